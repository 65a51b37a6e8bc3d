"""The grid of looks that the sensors write and the stop check reads."""

from __future__ import annotations

import math

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.twist import Pose

# The grid wraps round, so each entry also names the cell that it stands for now.
SIDE = 256
_COLUMN, _ROW, _TIME = range(3)

# The grid, the size of a cell, and the time of the oldest look that counts.
ObservedGrid = tuple[Array, float, float]


@compiled_lean
def last_look(grid: Array, column: int, row: int) -> float:
    """Return when a cell was last in view."""
    i, j = column & (SIDE - 1), row & (SIDE - 1)
    current = grid[i, j, _COLUMN] == column and grid[i, j, _ROW] == row
    return grid[i, j, _TIME] if current else -math.inf


@compiled_lean
def mark(grid: Array, column: int, row: int, now: float) -> None:
    """Note that a cell is in view."""
    i, j = column & (SIDE - 1), row & (SIDE - 1)
    grid[i, j, _COLUMN], grid[i, j, _ROW], grid[i, j, _TIME] = column, row, now


@compiled_lean
def is_observed(seen: ObservedGrid, x: float, y: float) -> bool:
    """Tell whether the lidar has lately looked at a point."""
    grid, cell, oldest = seen
    return last_look(grid, math.floor(x / cell), math.floor(y / cell)) > oldest


@compiled_lean
def _edge_is_observed(pose: Pose, edge: Array, seen: ObservedGrid) -> bool:
    """Tell whether it has looked at all these points of a robot at `pose`."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(edge)):
        x, y = edge[i, 0], edge[i, 1]
        if not is_observed(seen, pose[0] + cos * x - sin * y, pose[1] + sin * x + cos * y):
            return False
    return True


@compiled_lean
def leads_into_observed(
    pose: Pose, ahead: float, left: float, edges: tuple[Array, ...], seen: ObservedGrid
) -> bool:
    """Tell whether it has looked beyond those `leading_edges` that lead in this direction."""
    return (not ahead or _edge_is_observed(pose, edges[int(ahead < 0)], seen)) and (
        not left or _edge_is_observed(pose, edges[2 + int(left < 0)], seen)
    )
