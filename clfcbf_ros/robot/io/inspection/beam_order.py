"""Which way in time a lidar's beams are listed, which its messages do not say.

While the robot turns, the wrong order bends each scan. So two scans of the same place are laid on
each other under either order, and the one under which they fit gets a vote.
"""

from __future__ import annotations

from collections import Counter, deque
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.robot.perception.sweep import poses_during

# Of a scan, so many returns are used at least and at most.
_FEWEST, _MOST = 20, 400
# Scans are kept this far (s) apart, and each is compared with the oldest of so many.
_APART, _KEPT = 0.18, 5
# A smaller turn (rad) during both sweeps tells nothing.
_LEAST_TURN = 0.02
# A return that is farther (m) from the other scan is of something that only one of them saw.
_UNMATCHED = 0.2
# An order gets the vote if its misfit is below this share of the other's, and by this much (m).
_BETTER, _CLEARLY = 0.8, 0.004
# The verdict needs so many votes, and this share of all. After enough, the work stops.
_QUORUM, _MAJORITY, _ENOUGH = 4, 0.8, 50


class _Sweep(NamedTuple):
    """Returns as x + iy on the robot, and each one's place in the list, from 0 to 1."""

    stamp: float
    duration: float
    returns: Array
    shares: Array


class BeamOrder:
    """Takes in scans and, through `history`, the odometry, in bounded memory."""

    def __init__(self, history: PoseHistory) -> None:
        self._history, self._votes = history, Counter[bool]()
        self._waiting: deque[_Sweep] = deque(maxlen=2 * _KEPT)
        self._placed: deque[tuple[float, Array]] = deque(maxlen=_KEPT)
        self._stamp = 0.0

    @property
    def latest_first(self) -> bool | None:
        """The verdict; None while the robot has not turned enough to tell."""
        for order, votes in self._votes.items():
            if votes >= max(_QUORUM, _MAJORITY * self._votes.total()):
                return order
        return None

    def add(self, stamp: float, duration: float, returns: Array, shares: Array) -> None:
        """Note a scan that took `duration`. The other arguments are those of `_Sweep`."""
        if self._votes.total() >= _ENOUGH:
            return
        if stamp and len(returns) >= _FEWEST and abs(stamp - self._stamp) >= _APART:
            some, self._stamp = slice(None, None, 1 + len(returns) // _MOST), stamp
            self._waiting.append(_Sweep(stamp, duration, returns[some], shares[some]))
        history, waiting = self._history, self._waiting
        while waiting and history.stamp and history.covers(waiting[0].stamp + waiting[0].duration):
            sweep = waiting.popleft()
            if history.at(sweep.stamp - sweep.duration) is not None:
                self._compare(*self._place(sweep))

    def _place(self, sweep: _Sweep) -> tuple[float, Array]:
        """Return the turn, and the returns by order and by which end of the sweep is stamped."""
        points, turn = np.empty((2, 2, len(sweep.returns)), complex), 0.0
        for at_end in (0, 1):
            start = sweep.stamp - at_end * sweep.duration
            x, y, yaw = poses_during(self._history, start, sweep.duration).T
            yaw, steps = np.unwrap(yaw), np.linspace(0, 1, len(yaw))
            turn = max(turn, float(np.ptp(yaw)))
            for order, shares in enumerate((sweep.shares, 1 - sweep.shares)):
                heading = np.exp(1j * np.interp(shares, steps, yaw))
                points[order, at_end] = np.interp(shares, steps, x + 1j * y)
                points[order, at_end] += heading * sweep.returns
        return turn, np.stack([points.real, points.imag], axis=-1)

    def _compare(self, turn: float, points: Array) -> None:
        if self._placed and max(turn, self._placed[0][0]) >= _LEAST_TURN:
            # The stamp's meaning may be set wrongly too, so each order gets the better of the two.
            usual, reverse = (
                min(map(_misfit, now, before))
                for now, before in zip(points, self._placed[0][1], strict=True)
            )
            better, worse = sorted((usual, reverse))
            if better < min(_BETTER * worse, worse - _CLEARLY):
                self._votes[reverse < usual] += 1
        self._placed.append((turn, points))


def _misfit(points: Array, others: Array) -> float:
    distances, _ = KDTree(others).query(points, distance_upper_bound=_UNMATCHED)
    return float(np.minimum(distances, _UNMATCHED).mean())
