"""A sonar's or an infrared ranger's readings: one distance, to somewhere in a cone.

Each is read as a scan whose beams fill the cone and all have that distance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Lidar, Ranger
from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.perception.beams import LAST_RANGE
from clfcbf_ros.robot.perception.fan import middle
from clfcbf_ros.robot.perception.observation import SAME, Observation, Sight, UnusableReadingError
from clfcbf_ros.robot.perception.obstacle_layer import SPACING
from clfcbf_ros.robot.perception.scan import Readings, Scan, ScanReader

# A narrower cone (rad), such as that of a driver that leaves it at zero, is taken to be this wide.
_NARROWEST = 0.04
# Two sensors' ranges to one thing differ by up to this share, beside SAME.
_NOISE = 0.03


class Distance(NamedTuple):
    """The fields of a Range."""

    range: float
    field_of_view: float
    min_range: float
    max_range: float

    @classmethod
    def checked(cls, *values: float) -> Distance:
        """Return them as floats, or raise StateError."""
        try:
            return cls(*map(float, values))
        except (TypeError, ValueError, OverflowError):
            raise StateError("a range, its field of view and its limits must be numbers") from None

    @property
    def is_blank(self) -> bool:
        """Whether it may as well come from a sensor that has failed."""
        return self.range == 0 or math.isnan(self.range)

    def fault(self) -> str:
        """Return words if the fields that describe the sensor make no sense."""
        if not 0 <= self.field_of_view <= math.pi:
            return f"the field_of_view is {self.field_of_view:g}, but must be in radians"
        if not 0 <= self.min_range <= self.max_range or not self.max_range:
            return f"the range limits {self.min_range:g} and {self.max_range:g} are invalid"
        return ""


@dataclass(frozen=True, eq=False)
class Echo(Observation):
    """A ranger's view. Its returns are an arc across the cone."""

    scan: Scan

    def look(self, points: Array, heights: Array) -> Sight:
        return self.scan.look(points, heights)

    def could_be(self, points: Array) -> bool:
        """Tell whether the echo could have come from one of these rows of (x, y)."""
        (x, y, first), (_, increment, count) = middle(self.fan), self.fan
        half, distance = increment * (count - 1) / 2, self.scan.depths[count // 2]
        offsets = (points[:, 0] - x + 1j * (points[:, 1] - y)) * np.exp(-1j * (first + half))
        offsets = offsets[np.abs(np.abs(offsets) - distance) < SAME + _NOISE * distance]
        return bool((np.abs(np.angle(offsets)) <= half).any())


class RangeReader:
    """Interprets one ranger's readings."""

    SAMPLE = Distance(50.0, 0.5, 0.0, 100.0)

    def __init__(self, ranger: Ranger, robot: Robot, footprint: Footprint) -> None:
        self._ranger = ranger
        self._scans = ScanReader(Lidar(topic=ranger.topic, pose=ranger.pose), robot, footprint)

    def read(self, reading: Distance, poses: Array) -> Echo:
        """Return what a reading shows, or raise UnusableReadingError. `poses` has the robot's."""
        ranger, (distance, cone, least, most) = self._ranger, reading
        if words := reading.fault():
            raise UnusableReadingError(words)
        if reading.is_blank and not ranger.open_floor:
            raise UnusableReadingError(
                f"the last range is {distance:g}: the sensor has failed, or else its driver writes "
                f"that for no echo; for such a driver, set {ranger.key('open_floor')}: true"
            )
        if least == most:  # It only tells whether something is within that distance.
            most = (most + SPACING) / LAST_RANGE
        if reading.is_blank:
            distance = math.inf
        elif distance < least:
            distance = -math.inf
        cone = max(cone, _NARROWEST)
        gaps = 1 + math.ceil(cone * ranger.range_max / SPACING)
        beams = Readings(np.full(gaps + 1, distance), -cone / 2, cone / gaps, least, most)
        try:
            scan = self._scans.read(beams, poses)
        except UnusableReadingError:
            words = "the last range ends inside the robot, or the sensor is covered"
            raise UnusableReadingError(words) from None
        parts = {field.name: getattr(scan, field.name) for field in fields(Observation)}
        parts["visible"] = np.minimum(scan.visible, ranger.range_max)
        if distance > ranger.range_max:
            scan.rows[:] = -1
            parts.update(
                {key: parts[key][:0] for key in ("returns", "heights", "widths", "unsure")}
            )
        return Echo(**parts, scan=scan)
