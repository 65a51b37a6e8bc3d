"""One lidar's scans, from the readings that a driver sends to what they prove."""

from __future__ import annotations

import math
from dataclasses import dataclass
from operator import length_hint
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import StateError
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Lidar
from clfcbf_ros.robot.base.footprint import Footprint, Indices
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.perception import beams
from clfcbf_ros.robot.perception.beams import (
    BODY,
    COVERED,
    FAR,
    NO_ECHO,
    RETURN,
    TOO_CLOSE,
    BeamClassifier,
    EchoWatch,
)
from clfcbf_ros.robot.perception.fan import Fan, is_all_round, locate, middle
from clfcbf_ros.robot.perception.observation import (
    HIDDEN,
    HIT,
    PASSES,
    SAME,
    SILENT,
    THINNEST,
    THROUGH,
    Observation,
    Sight,
    UnusableReadingError,
)

# Real planar lidars have up to about 10,000 beams.
MAX_BEAMS = 100_000

# A beam that is invalid, or ends on a post of the robot, cannot close its direction. It stands
# for this much room (m) around the robot, which keeps the speed down.
_BENEFIT_OF_DOUBT = 0.5
# Behind any wider (rad) part of the robot, the lidar is blind.
_WIDEST_POST = math.radians(60)
_FACING = math.cos(math.radians(60))


class Readings(NamedTuple):
    """The fields of a LaserScan that describe its beams."""

    ranges: Array
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float

    @classmethod
    def checked(cls, ranges: ArrayLike, *fields: float) -> Readings:
        """Return a copy, or raise StateError if these are not numbers, or far too many."""
        count = ranges.size if isinstance(ranges, np.ndarray) else length_hint(ranges)
        if count > MAX_BEAMS:
            raise StateError(f"a scan has {count:,} beams, but the limit is {MAX_BEAMS:,}")
        try:
            readings = cls(np.array(ranges, dtype=float), *map(float, fields))
        except (TypeError, ValueError, OverflowError):
            raise StateError("a scan's ranges, angles and limits must be numbers") from None
        if readings.ranges.ndim != 1:
            shape = readings.ranges.shape
            raise StateError(f"a scan's ranges must be one list, not of shape {shape}")
        return readings

    @property
    def is_described(self) -> bool:
        """Whether there are beams, with angles and range limits that make sense."""
        angles = math.isfinite(self.angle_min) and 1e-9 < abs(self.angle_increment) <= math.pi
        return len(self.ranges) >= 2 and angles and 0 <= self.range_min < self.range_max

    def untrimmed(self) -> Readings:
        """Return the whole turn, with no echo where the driver has cut beams off.

        A turn begins at the angle 0, or at −π if the scan has negative angles.
        """
        ranges, first, increment = self[:3]
        step, whole = abs(increment), math.ceil(math.tau / abs(increment) - 0.5)
        if not len(ranges) < whole <= MAX_BEAMS:
            return self
        lowest, missing = min(first, first + increment * (len(ranges) - 1)), whole - len(ranges)
        below = min(max(int((lowest + math.pi * (lowest < 0)) / step + 1e-3), 0), missing)
        before = below if increment > 0 else missing - below
        padded = np.pad(ranges, (before, missing - before), constant_values=math.nan)
        return self._replace(ranges=padded, angle_min=first - before * increment)


@dataclass(frozen=True, eq=False)
class Scan(Observation):
    """A lidar's view. Its beams, and so its returns, are in counter-clockwise order.

    Attributes:
        depths: For each beam, the range of its echo: inf for none, and 0 if it did not get out.
        rows: For each beam, the row of its return, or −1.
        range_min, range_max: The nearest and the farthest that an echo is sure to come from.
    """

    depths: Array
    rows: Indices
    range_min: float
    range_max: float

    @property
    def sensor(self) -> Pose:
        """The lidar's position, and the direction of its first beam, halfway through the sweep."""
        return middle(self.fan)

    @property
    def increment(self) -> float:
        """The angle from each beam to the next."""
        return self.fan[1]

    def look(self, points: Array, heights: Array) -> Sight:
        sight = Sight.blank(len(points))
        _look(self.fan, self.depths, self.rows, (self.range_min, self.range_max), points, *sight)
        return sight


class ScanReader:
    """Interprets one lidar's scans, and learns from them which beams end on the robot."""

    SAMPLE = Readings(np.array([math.inf, 50, 50, 50]), 0.0, 1.0, 0.0, 100.0)

    def __init__(self, lidar: Lidar, robot: Robot, footprint: Footprint) -> None:
        x, y, self._yaw = lidar.pose.tolist()
        self._lidar, self._mount = lidar, (x, y)
        self._sense = -1 if lidar.upside_down else 1
        self._doubtful = footprint.radius + math.hypot(x, y) + _BENEFIT_OF_DOUBT
        self._classifier = BeamClassifier(footprint, self._mount, robot.margin)
        self._watch = EchoWatch(lidar)

    def read(self, readings: Readings, sweep: Array) -> Scan:
        """Return what a scan shows, or raise UnusableReadingError.

        Args:
            sweep: The robot's poses at even steps of time through the sweep, or one for all.
        """
        if not readings.is_described:
            words = "the last scan is empty, or its angles or range limits are invalid"
            raise UnusableReadingError(words)
        lidar = self._lidar
        ranges, first, increment, least, most = readings.untrimmed() if lidar.trimmed else readings
        count = len(ranges)
        if lidar.latest_first:
            sweep = sweep[::-1].copy()
        first, increment = self._sense * first, self._sense * increment
        if increment < 0:
            first, increment = first + increment * (count - 1), -increment
            ranges, sweep = ranges[::-1].copy(), sweep[::-1].copy()
        # Rounded, so that either order of the beams gives the very same points.
        first, most = round(first, 9) + self._yaw, beams.LAST_RANGE * most

        directions = beams.directions(first, increment, count)
        kinds, gaps = self._classifier.classify(ranges, (first, increment), (least, most))
        poses = np.empty((count if len(sweep) > 1 else 1, 3))
        _follow(sweep, (*self._mount, first), poses)
        lengths, points = np.empty((2, count)), np.empty((2, count, 2))
        rows, limits = np.empty(count, np.int64), (most, self._doubtful)
        found, too_close, covered = _place(
            ranges, directions, kinds, poses, first, limits, lengths, points, rows
        )
        _blind_wide_shadows(kinds, _WIDEST_POST / increment, lengths[1])
        widths, returned = np.empty(found), rows >= 0
        beams.measure_runs(ranges, rows, increment, points[0], widths)
        self._watch.check(kinds, ranges[returned], widths, increment, most)
        return Scan(
            returns=points[0, :found],
            heights=np.zeros(found),
            widths=widths,
            unsure=self._classifier.unsure(gaps[returned], widths),
            fan=(poses, increment, count),
            visible=lengths[1],
            too_close=points[1, :too_close],
            covered=covered,
            depths=lengths[0],
            rows=rows,
            range_min=max(least, lidar.blind_range),
            range_max=most,
        )


@compiled_lean
def _follow(sweep: Array, mount: Pose, poses: Array) -> None:
    """Fill in the lidar's pose for each beam, between the robot's poses in `sweep`."""
    last = len(sweep) - 1
    for i in range(len(poses)):
        at = last * i / max(len(poses) - 1, 1)
        a, b, share = int(at), min(int(at) + 1, last), at - int(at)
        turn = (sweep[b, 2] - sweep[a, 2] + math.pi) % math.tau - math.pi
        yaw = sweep[a, 2] + share * turn
        cos, sin = math.cos(yaw), math.sin(yaw)
        x = sweep[a, 0] + share * (sweep[b, 0] - sweep[a, 0])
        y = sweep[a, 1] + share * (sweep[b, 1] - sweep[a, 1])
        poses[i, 0] = x + cos * mount[0] - sin * mount[1]
        poses[i, 1] = y + sin * mount[0] + cos * mount[1]
        poses[i, 2] = yaw + mount[2]


@compiled_lean
def _place(
    ranges: Array,
    directions: Array,
    kinds: Indices,
    poses: Array,
    first: float,
    limits: tuple[float, float],
    lengths: Array,
    points: Array,
    rows: Indices,
) -> tuple[int, int, tuple[bool, bool]]:
    """Write a Scan's `depths` and `visible` to `lengths`, and its two sets of points to `points`.

    Returns the sizes of those sets, and the Scan's `covered`.
    """
    most, doubtful = limits
    returns, too_close, ahead, behind, origin, turn = 0, 0, False, False, 0j, 0j
    for i in range(len(ranges)):
        if i < len(poses):
            origin = complex(poses[i, 0], poses[i, 1])
            turn = complex(math.cos(poses[i, 2] - first), math.sin(poses[i, 2] - first))
        kind, end = kinds[i], origin + turn * directions[i] * ranges[i]
        lengths[0, i], lengths[1, i], rows[i] = 0.0, doubtful, -1
        if kind == RETURN:
            lengths[0, i], lengths[1, i], rows[i] = ranges[i], ranges[i], returns
            points[0, returns, 0], points[0, returns, 1] = end.real, end.imag
            returns += 1
        elif kind in (FAR, NO_ECHO):
            lengths[0, i], lengths[1, i] = math.inf, most
        elif kind == TOO_CLOSE:
            points[1, too_close, 0], points[1, too_close, 1] = end.real, end.imag
            too_close += 1
        elif kind == COVERED:
            ahead = ahead or directions[i].real > _FACING
            behind = behind or directions[i].real < -_FACING
    return returns, too_close, (ahead, behind)


@compiled_lean
def _blind_wide_shadows(kinds: Indices, widest: float, visible: Array) -> None:
    """Zero `visible` along each run of more than `widest` beams that end on the robot."""
    count, run = len(kinds), 0
    for i in range(2 * count):  # Twice round, for a run across the seam.
        if kinds[i if i < count else i - count] in (BODY, COVERED):
            run += 1
        else:
            if run > widest:
                for j in range(i - run, i):
                    visible[j % count] = 0.0
            run = 0


@compiled_lean
def _look(
    fan: Fan,
    depths: Array,
    rows: Indices,
    limits: tuple[float, float],
    points: Array,
    verdicts: Indices,
    matches: Indices,
    chances: Array,
) -> None:
    _, increment, count = fan
    all_round = is_all_round(fan)
    for i in range(len(points)):
        before, distance = locate(fan, points[i, 0], points[i, 1])
        if before < 0 or not limits[0] <= distance <= limits[1]:
            continue
        chances[i] = min(THINNEST / (distance * increment), 1.0)
        extra, verdict = int(min(PASSES / (distance * increment), count / 2)), THROUGH
        for beam in range(before - extra, before + extra + 2):
            if 0 <= beam < count or all_round:
                depth = depths[beam - count if beam >= count else beam]
                if depth <= distance + PASSES:
                    verdict = HIDDEN
                    break
                if depth == math.inf:
                    verdict = SILENT
        for side in range(2 if verdict == HIDDEN else 0):
            beam = before + side if before + side < count else 0
            if abs(depths[beam] - distance) < SAME:
                verdict, matches[i, side] = HIT, rows[beam]
        verdicts[i] = verdict
