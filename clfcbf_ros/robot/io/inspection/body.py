"""Returns that stay in one place on the robot, and so are likely to be part of it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.footprint import Footprint, clearance
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.io.inspection.problem import Problem

_SECTORS = 720
# Nothing farther than this (m) from the outline is taken for a part of the robot.
_NEAR = 0.25
# A sector is steady if this share of the readings has a near return in it, within this spread (m).
_SHARE, _SPREAD, _LEAST_READINGS = 0.6, 0.025, 3
# A reading counts as taken elsewhere after a move of this much (m or rad).
_MOVE = 0.1
# A wall does not keep its place on a robot that has turned this far (rad). Beside one that drives
# this far (m) straight on it does, but it is then wider than this (rad).
_TURN, _DRIVE, _WIDE = 0.5, 1.0, math.radians(30)
# Steady sectors with no more than this many between them are one thing.
_JOIN = 6


class BodyReturns:
    """Keeps the mean and the spread of one sensor's nearest return in each direction.

    It keeps them twice: over all readings, and over those taken at different poses, in which only
    the robot itself stays in its place.
    """

    def __init__(self, robot: Robot) -> None:
        self._footprint, self._margin = Footprint(robot), robot.margin
        self._sums = np.zeros((2, 3, _SECTORS))
        self._readings = [0, 0]
        self._pose: Pose | None = None
        self._driven = self._yaw = self._least_yaw = self._most_yaw = 0.0

    def add(self, points: Array, pose: Pose | None) -> None:
        """Note a reading's returns, as x + iy in the robot's frame, and the robot's pose."""
        near = points[np.abs(points) < self._footprint.radius + _NEAR]
        rows = 2 if pose is not None and self._moves_to(pose) else 1
        for row in range(rows):
            self._readings[row] += 1
        if len(near):
            nearest = np.full(_SECTORS, np.inf)
            sectors = np.rint(np.angle(near) * (_SECTORS / math.tau)).astype(int) % _SECTORS
            np.minimum.at(nearest, sectors, np.abs(near))
            hit = np.isfinite(nearest)
            self._sums[:rows, :, hit] += nearest[hit] ** np.arange(3)[:, None]

    def problems(self, topic: str) -> Iterator[Problem]:
        """Yield at most one problem for what is inside the outline, and one for what is outside."""
        turned, driven = self._most_yaw - self._least_yaw >= _TURN, self._driven >= _DRIVE
        inside, outside = [], []
        for points in self._steady_things(row=int(turned or driven)):
            outline = self._footprint.corners, self._footprint.rounding
            gap = max(clearance(*outline, point.real, point.imag)[0] for point in points.tolist())
            middle = points[len(points) // 2]
            place = f"({middle.real:.2f}, {middle.imag:.2f})"
            is_wide = np.ptp(np.unwrap(np.angle(points))) > _WIDE
            if gap <= 0:
                inside.append(place)
            elif gap <= _NEAR and (turned or not is_wide):
                outside.append((gap, place))
        if inside:
            words = f"it sees the robot's own body at {_some(inside)}, and is blind behind that"
            yield Problem("body", topic, words, serious=False)
        if outside:
            gap = max(outside)[0]
            words = (
                f"returns stay at {_some([place for _, place in outside])}, up to {gap:.2f} m "
                "outside the outline"
            )
            if turned or driven:
                words += ", wherever the robot goes: widen the footprint to cover its own body"
            else:
                words += ": if they are the robot's own body, widen the footprint to cover them"
            yield Problem("body", topic, words, serious=(turned or driven) and gap > self._margin)

    def _moves_to(self, pose: Pose) -> bool:
        if self._pose is not None:
            distance, turn = math.dist(pose[:2], self._pose[:2]), wrap(pose[2] - self._pose[2])
            if max(distance, abs(turn)) < _MOVE:
                return False
            self._driven, self._yaw = self._driven + distance, self._yaw + turn
            self._least_yaw = min(self._least_yaw, self._yaw)
            self._most_yaw = max(self._most_yaw, self._yaw)
        self._pose = pose
        return True

    def _steady_things(self, row: int) -> list[Array]:
        """Return the points of each run of steady sectors."""
        hits, total, squares = self._sums[row]
        mean = total / np.maximum(hits, 1)
        is_tight = squares / np.maximum(hits, 1) - mean**2 < _SPREAD**2
        # Noise moves a thin post between neighbouring sectors.
        nearby = hits + np.roll(hits, 1) + np.roll(hits, -1)
        often = max(_SHARE * self._readings[row], _LEAST_READINGS)
        sectors = np.flatnonzero(is_tight & (hits >= often / 3) & (nearby >= often))
        if not len(sectors):
            return []
        runs = np.split(sectors, np.flatnonzero(np.diff(sectors) > _JOIN) + 1)
        if len(runs) > 1 and sectors[0] + _SECTORS - sectors[-1] <= _JOIN:
            runs[0] = np.concatenate([runs.pop(), runs[0]])
        return [mean[run] * np.exp(1j * math.tau / _SECTORS * run) for run in runs]


def _some(places: list[str]) -> str:
    return ", ".join(places[:4]) + (f" and {len(places) - 4} more" if len(places) > 4 else "")
