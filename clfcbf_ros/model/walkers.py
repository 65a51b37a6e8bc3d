"""The people of a simulated world. They keep to their way, whatever the robot does."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.files.schema import FLAG, VECTOR, Settings, number, rows, setting

# A shin's radius, how far it is from the body's middle, how far it swings, and two steps (m).
_SHIN, _HIP, _SWING, _STRIDE = 0.06, 0.1, 0.24, 1.4
_FASTEST = 10.0


def legs(centers: ArrayLike, headings: ArrayLike, walked: ArrayLike) -> Array:
    """Return two discs (x, y, radius) for each person: the shins, which swing in turn.

    Args:
        centers: The bodies' positions, as complex numbers.
        headings: Their directions, as complex numbers of size 1.
        walked: How far each has come, which sets the phase of the gait.
    """
    swing = _SWING * np.sin(np.asarray(walked) * math.tau / _STRIDE)
    offsets = np.asarray(headings) * (swing + 1j * _HIP)
    shins = np.ravel([centers + offsets, centers - offsets])
    return np.column_stack([shins.real, shins.imag, np.full(len(shins), _SHIN)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Walker(Settings):
    """Goes from `start` at a `velocity` for ever, or through `waypoints` at a `speed`."""

    start: Array | None = setting(None, VECTOR, "Where a straight line begins.")
    velocity: Array | None = setting(None, VECTOR, "Along that line, for ever.")
    waypoints: Array | None = setting(None, rows(2, "[x, y]"), "Instead, points to walk through.")
    speed: float | None = setting(None, number(0, _FASTEST), "Along the waypoints.")
    loop: bool = setting(False, FLAG, "Go on from the last waypoint to the first, and never stop.")
    wait: float = setting(0.0, number(0), "How long it stands before it sets off.")
    radius: float = setting(0.25, number(0.01, 5), "Of its body, which the robot must not touch.")
    legs: bool = setting(False, FLAG, "The lidar sees two swinging shins, and not the body.")

    def __post_init__(self) -> None:
        ways = "start", "velocity", "waypoints", "speed"
        given = tuple(key for key in ways if getattr(self, key) is not None)
        if given not in (ways[:2], ways[2:]):
            raise ScenarioError("needs either start and velocity, or waypoints and speed")
        super().__post_init__()
        if self.waypoints is not None:
            if not len(self.waypoints):
                raise ScenarioError("needs at least one point", "waypoints")
            return
        for key in given:
            if len(getattr(self, key)) != 2:
                raise ScenarioError("must be [x, y]", key)
        if self._way[2] > _FASTEST:
            raise ScenarioError(f"must be at most {_FASTEST:g} m/s", "velocity")
        if self.loop:
            raise ScenarioError("goes with waypoints, not with a velocity", "loop")

    def position(self, time: float) -> Array:
        """Return where it is at a time."""
        center = self._place(time)[0]
        return np.array([center.real, center.imag])

    def discs(self, time: float) -> Array:
        """Return what a lidar sees of it at a time, as rows of x, y and radius."""
        center, heading, walked = self._place(time)
        if self.legs:
            return legs(center, heading, walked)
        return np.array([[center.real, center.imag, self.radius]])

    @cached_property
    def _way(self) -> tuple[list[complex], list[float], float]:
        """The corners, the distance to each, and the speed."""
        if self.waypoints is None:
            start, velocity = (complex(*np.asarray(pair)) for pair in (self.start, self.velocity))
            return [start, start + velocity], [0.0, math.inf], abs(velocity)
        points = [complex(x, y) for x, y in self.waypoints]
        points += points[: self.loop or len(points) == 1]
        lengths = accumulate((abs(b - a) for a, b in pairwise(points)), initial=0.0)
        return points, list(lengths), self.speed or 0.0

    def _place(self, time: float) -> tuple[complex, complex, float]:
        points, lengths, speed = self._way
        walked = along = speed * max(time - self.wait, 0.0)
        if self.loop and lengths[-1] > 0:
            along %= lengths[-1]
        else:
            walked = along = min(walked, lengths[-1])
        k = min(bisect_right(lengths, along), len(points) - 1) - 1
        heading = cmath.rect(1.0, cmath.phase(points[k + 1] - points[k]))
        return points[k] + (along - lengths[k]) * heading, heading, walked
