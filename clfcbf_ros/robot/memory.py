"""The returns of recent scans, kept until the lidar sees through them or they grow old."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.compiled import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.footprint import Footprint, Pose, clearance, to_frame
from clfcbf_ros.robot.scan import Scan, between_beams

# Remembered returns are thinned to one in each cell of this size (m).
SPACING = 0.02
CAPACITY = 20_000
# A beam has to pass a return by this much (m) to disprove it.
_SEEN_THROUGH = 0.02
_TABLE_BITS = 16


class ReturnMemory:
    """Every return of the last scan, followed by older ones, the newest first.

    Args:
        horizon: Returns beyond it are not recorded.
        lifetime: The age at which a return that is out of view is forgotten.
        nearby: Within this distance of the robot, age alone forgets nothing.

    Attributes:
        complete_since: No return from after this time was dropped for lack of room.
    """

    def __init__(
        self, footprint: Footprint, horizon: float, lifetime: float, nearby: float
    ) -> None:
        self._footprint = footprint
        self.horizon, self._lifetime, self._nearby = horizon, lifetime, nearby
        self._cells = np.zeros(1 << _TABLE_BITS, np.int64)
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self.points: Array = np.zeros((0, 2))
        self._times: Array = np.zeros(0)
        self.complete_since = -math.inf

    def assume(self, points: Array, now: float) -> None:
        """Remember points that were never measured, until a scan disproves them."""
        self.points = np.concatenate([points, self.points])
        self._times = np.concatenate([np.full(len(points), now), self._times])

    def update(self, scan: Scan, pose: Pose, now: float) -> None:
        """Take in a scan that was made with the robot at `pose`."""
        offsets = scan.returns - scan.sensor[:2]
        fresh = scan.returns[np.einsum("ij,ij->i", offsets, offsets) <= self.horizon**2]
        points = np.concatenate([fresh, self.points])
        times = np.concatenate([np.full(len(fresh), now), self._times])
        self._cells.fill(0)
        count = _sift(
            points,
            times,
            len(fresh),
            self._cells,
            (scan.sensor, scan.increment, scan.range_min, self.horizon),
            scan.empty,
            (pose, self._footprint.rounding, self._nearby, now - self._lifetime),
            self._footprint.corners,
        )
        if count > CAPACITY + len(fresh):
            count = CAPACITY + len(fresh)
            self.complete_since = float(times[count])
        self.points, self._times = points[:count], times[:count]


@compiled_lean
def _sift(
    points: Array,
    times: Array,
    fresh: int,
    cells: Array,
    view: tuple[Pose, float, float, float],
    empty: Array,
    robot: tuple[Pose, float, float, float],
    corners: Array,
) -> int:
    """Move the points worth keeping to the front, in order, and count them."""
    sensor, increment, range_min, horizon = view
    pose, rounding, nearby, oldest = robot
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    kept = 0
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        cell = (math.floor(x / SPACING) << 32) + math.floor(y / SPACING) + (1 << 31)
        slot = ((cell >> 32) * 40503 + cell) & ((1 << _TABLE_BITS) - 1)
        if i >= fresh:
            if cells[slot] == cell:
                continue
            distance = math.sqrt((x - sensor[0]) ** 2 + (y - sensor[1]) ** 2)
            if distance > nearby:
                if times[i] < oldest or distance > 2.5 * horizon:
                    continue
            else:
                ahead, left = to_frame(pose, cos, sin, x, y)
                if clearance(corners, rounding, ahead, left)[0] <= 0:
                    continue
            in_range = range_min <= distance <= horizon
            if (
                in_range
                and between_beams(empty, sensor, increment, x, y) > distance + _SEEN_THROUGH
            ):
                continue
        cells[slot] = cell
        points[kept, 0], points[kept, 1], times[kept] = x, y, times[i]
        kept += 1
    return kept
