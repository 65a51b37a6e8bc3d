"""What one reading of any sensor shows. Each kind of sensor has a subclass of Observation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.perception.fan import Fan

Mask = NDArray[np.bool_]

# What a reading says of a place: nothing, since it is out of view or behind something; an echo
# came from there; no echo came from that direction; an echo came from beyond it.
HIDDEN, HIT, SILENT, THROUGH = range(4)

# An echo from within this distance (m) of a place is from that place.
SAME = 0.05
# To disprove a return, every beam within this distance (m) of it has to pass it by as much.
PASSES = 0.02
# The thinnest thing (m) that must not be lost between two beams.
THINNEST = 0.01
# Returns above one another are kept apart in layers of this height (m).
LAYER = 0.25


class UnusableReadingError(Exception):
    """The sensor cannot be driven on until its next good reading. The message says why."""


class Sight(NamedTuple):
    """What a reading says of some places.

    Attributes:
        verdicts: HIDDEN, HIT, SILENT or THROUGH for each.
        matches: For a HIT, the rows of up to two returns that came from there; otherwise −1.
        chances: The chance that a beam would have met the thinnest thing, had it stood there.
    """

    verdicts: Indices
    matches: Indices
    chances: Array

    @classmethod
    def blank(cls, count: int) -> Sight:
        """Return the sight of places that are all hidden."""
        return cls(np.zeros(count, np.int64), np.full((count, 2), -1), np.ones(count))


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """One reading, in the frame of the poses.

    Attributes:
        returns: Rows of (x, y): what it met, apart from the robot and the floor.
        heights: Of the returns above the floor; zero for a planar sensor.
        widths: For each return, the extent of the run of returns that it is in; 0 if it is alone.
        unsure: The returns that may yet turn out to be the robot itself.
        fan: Its beams in the plane.
        visible: For each of those, how far the robot may drive on the strength of it.
        too_close: Points on the outline that stand for something too close to measure.
        covered: Whether something sits on the sensor, ahead of it and behind it.
    """

    returns: Array
    heights: Array
    widths: Array
    unsure: Mask
    fan: Fan
    visible: Array
    too_close: Array
    covered: tuple[bool, bool]

    @abstractmethod
    def look(self, points: Array, heights: Array) -> Sight:
        """Return what this reading says of places where the same sensor has had returns."""
