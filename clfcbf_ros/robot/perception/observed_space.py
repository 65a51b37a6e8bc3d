"""The space around the robot that the sensors have looked into lately."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.observed_grid import SIDE, ObservedGrid, last_look, mark
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.perception.fan import Fan, middle, reaches
from clfcbf_ros.robot.perception.observation import Observation

# A cell in view is marked again after half of this time (s).
_REFRESH = 1.0


class ObservedSpace:
    """When each cell was last in view.

    Args:
        reach: How far from a sensor cells are recorded.
        lifetime: How long a look counts.
        nearby: Within this distance of the robot, a look does not expire.
    """

    def __init__(self, reach: float, lifetime: float, nearby: float) -> None:
        self._reach, self._lifetime, self._nearby = reach, lifetime, nearby
        self.cell = max(0.05, reach / 60)
        self._grid = np.empty((SIDE, SIDE, 3))
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._grid.fill(-math.inf)
        self._oldest = -math.inf

    @property
    def grid(self) -> ObservedGrid:
        """The argument of `is_observed`."""
        return self._grid, self.cell, self._oldest

    def update(self, view: Observation, now: float, complete_since: float) -> None:
        """Take in a reading. Looks from before `complete_since` stop counting."""
        distances = middle(view.fan), self._reach, self._nearby
        _mark_visible(self.grid, view.fan, view.visible, distances, now)
        self._oldest = max(now - self._lifetime, min(complete_since, now - _REFRESH))

    def assume(self, pose: Pose, back: float, side: float, now: float) -> None:
        """Count a box as seen: from `back` behind the pose to `side` ahead of it and beside it."""
        _mark_box(self.grid, pose, back, side, now)


@compiled_lean
def _mark_visible(
    seen: ObservedGrid, fan: Fan, visible: Array, distances: tuple[Pose, float, float], now: float
) -> None:
    grid, cell, oldest = seen
    sensor, reach, nearby = distances
    first_column, first_row = math.floor(sensor[0] / cell), math.floor(sensor[1] / cell)
    span = int(reach / cell)
    for column in range(first_column - span, first_column + span + 1):
        x = (column + 0.5) * cell
        rows = min(span, int(math.sqrt(max(reach**2 - (x - sensor[0]) ** 2, 0.0)) / cell) + 1)
        for row in range(first_row - rows, first_row + rows + 1):
            y = (row + 0.5) * cell
            square = (x - sensor[0]) ** 2 + (y - sensor[1]) ** 2
            last = last_look(grid, column, row)
            if square > reach**2 or last > now - _REFRESH / 2:
                continue
            kept = square < nearby**2 and last > oldest
            # A cell with a return in it counts as seen: the return guards it.
            if kept or reaches(fan, visible, x, y, cell):
                mark(grid, column, row, now)


@compiled_lean
def _mark_box(seen: ObservedGrid, pose: Pose, back: float, side: float, now: float) -> None:
    grid, cell, _ = seen
    cos, sin, step = math.cos(pose[2]), math.sin(pose[2]), cell / 2
    for i in range(-int(back / step), int(side / step) + 1):
        for j in range(-int(side / step), int(side / step) + 1):
            x, y = pose[0] + step * (i * cos - j * sin), pose[1] + step * (i * sin + j * cos)
            mark(grid, math.floor(x / cell), math.floor(y / cell), now)
