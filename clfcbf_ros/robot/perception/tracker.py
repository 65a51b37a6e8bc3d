"""Follow the things that move, from scan to scan."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.dynamic_obstacles import (
    DOUBT,
    ID,
    NO_DYNAMIC_OBSTACLES,
    RADIUS,
    VX,
    VY,
    X,
    Y,
)
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.perception import tracks
from clfcbf_ros.robot.perception.changes import MOVER, NOBODY, ScanHistory
from clfcbf_ros.robot.perception.observation import Mask
from clfcbf_ros.robot.perception.scan import Scan
from clfcbf_ros.robot.perception.segments import Records, find_segments
from clfcbf_ros.robot.perception.tracks import FREE, MOVING, TRACK, Track

CAPACITY = 128
# Returns that may yet turn out to be a walker's trail are kept for this long (s).
_TRAIL = 4.0
# A stamp that is this much (s) earlier or later than expected belongs to a clock that has jumped.
_EARLY, _LATE = 0.5, 5.0


class Tracker:
    """Keeps a track for each thing that is not known to be still, and offers those that move.

    Args:
        horizon: Nothing farther from the lidar is followed.
    """

    def __init__(self, horizon: float) -> None:
        self._horizon, self._last_id = horizon, 0
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._table = np.zeros(CAPACITY, TRACK)
        self._moving = self._table[:0]
        self._histories: dict[str, ScanHistory] = defaultdict(ScanHistory)
        self._trail: Array = np.zeros((0, 4))  # Rows of x, y, time and owner.
        self._clock = _ScanClock()

    def update(self, lidar: str, scan: Scan, now: float, stamp: float | None) -> tuple[Mask, Array]:
        """Take in a scan of the named lidar.

        Returns:
            For each return, whether it is of something that moves. And the returns of earlier
            scans, as rows of (x, y), that have now proved to be.
        """
        history, table, origin = self._histories[lidar], self._table, complex(*scan.sensor[:2])
        dt, time = self._clock.advance(lidar, now, stamp), self._clock.time
        polar = history.add(scan, time, self._horizon)
        points = np.ascontiguousarray(scan.returns).view(complex)[:, 0]
        segments, labels = find_segments(points, polar, history.depths, origin, self._horizon)
        owners = np.full(len(segments) + 1, NOBODY)  # The last entry is for label −1.
        tracks.predict(table, dt)
        tracks.update(table, segments, self._match(segments), owners, time, abs(history.turn_rate))
        tracks.begin(table, segments, owners, time)
        tracks.retire(table, history.depths, origin, time, dt)

        states = table["state"]
        moving = states == MOVING
        for row in np.flatnonzero(moving & (table["id"] == 0)):
            table["id"][row] = self._last_id = self._last_id + 1
        self._moving = table[moving]
        names = np.arange(CAPACITY + 2)
        names[MOVER], names[NOBODY] = MOVER, NOBODY
        names[:CAPACITY][states == FREE], names[:CAPACITY][moving] = NOBODY, MOVER
        owners = names[owners][labels]
        for each in self._histories.values():
            each.rename(names)
        history.settle(scan.returns, polar[1], owners)
        return owners == MOVER, self._sort_trail(scan.returns, owners)

    def dynamic_obstacles(self, now: float, stamp: float | None) -> Array:
        """Return the moving tracks as they are by now, as a table."""
        return (
            self._discs(self._clock.age(now, stamp)) if len(self._moving) else NO_DYNAMIC_OBSTACLES
        )

    def _discs(self, ahead: float) -> Array:
        moving = self._moving
        velocity = moving["velocity"]
        position = moving["position"] + ahead * velocity
        motion = position.real, position.imag, velocity.real, velocity.imag
        return np.column_stack([*motion, moving["radius"], np.sqrt(moving["pp"]), moving["id"]])

    def tracks(self) -> tuple[Track, ...]:
        """Return the moving tracks, as of the newest scan."""
        return tuple(
            Track(
                id=int(disc[ID]),
                position=disc[[X, Y]],
                velocity=disc[[VX, VY]],
                radius=float(disc[RADIUS]),
                position_std=float(disc[DOUBT]),
                velocity_std=float(np.sqrt(row["vv"])),
                unseen=float(self._clock.time - row["seen"]),
            )
            for row, disc in zip(self._moving, self._discs(0.0), strict=True)
        )

    def _match(self, segments: Records) -> Indices:
        """Return each track's two segments, or −1, by the assignment of greatest likelihood."""
        rows, matches = np.flatnonzero(self._table["state"]), np.full((CAPACITY, 2), -1)
        costs = np.zeros((len(segments), 2 * len(rows)))
        tracks.match_costs(self._table, rows, segments, costs)
        found, columns = linear_sum_assignment(costs)
        fits = costs[found, columns] < 0
        matches[rows[columns[fits] // 2], columns[fits] % 2] = found[fits]
        return matches

    def _sort_trail(self, returns: Array, owners: Indices) -> Array:
        """Note the returns of tracks that do not move yet, and give up those of proven ones."""
        old, owned = self._trail, owners >= 0
        new = np.empty((np.count_nonzero(owned), 4))
        new[:, :2], new[:, 2], new[:, 3] = returns[owned], self._clock.time, owners[owned]
        rows = old[:, 3].astype(np.int64)
        proven, alive = self._table["proven"][rows], self._table["state"][rows] != FREE
        kept = alive & ~proven & (old[:, 2] > self._clock.time - _TRAIL)
        self._trail = np.concatenate([old.compress(kept, axis=0), new])
        return old.compress(proven, axis=0)[:, :2]


class _ScanClock:
    """The time of the newest scan: by the stamps while they make sense, and else by the periods."""

    def __init__(self) -> None:
        self.time = self._now = 0.0
        self._offset = math.nan
        self._stamps: dict[str, float | None] = {}

    def advance(self, lidar: str, now: float, stamp: float | None) -> float:
        """Move on to a scan, and return by how much."""
        step = max(now - self._now, 0.0)
        if stamp is not None:
            stamped = stamp - self._offset - self.time
            if -_EARLY < stamped < step + _LATE and stamp != self._stamps.get(lidar):
                step = max(stamped, 0.0)
            else:
                self._offset = stamp - self.time - step
        step = round(step, 6)  # So that a run is the same with stamps and without.
        self.time, self._now, self._stamps[lidar] = self.time + step, now, stamp
        return step

    def age(self, now: float, stamp: float | None) -> float:
        """Return how long ago the newest scan was made."""
        stamped = math.nan if stamp is None else stamp - self._offset - self.time
        return stamped if now - self._now < stamped < _LATE else now - self._now
