"""A search for a path through the space that the returns leave free, a piece at a time.

Space that has never been seen counts as free. This first stage is A* on a grid of the axle's
positions. It rules out only what no heading could pass, and prefers room to turn; where there is
none, `hybrid_search` has the last word. It is compiled here, and not taken from SciPy, because it
has to pause: no control step waits for a whole search.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.perception.site import OPEN_FLOOR, Floor
from clfcbf_ros.robot.planning.heap import pop, push
from clfcbf_ros.robot.planning.polyline import clearance_along, resample

# The work of one piece at an effort of 1, which is under a millisecond.
_CELLS_STAMPED = 600_000
_CELLS_EXPANDED = 4_000
# The most cells of a grid: over the returns, and over a whole site.
_MOST_CELLS = 500_000, 4_000_000
# The grid has no more than this many cells across the room to pass, and across that to turn.
_PASSING_CELLS, _TURNING_CELLS = 4, 12
# The search ends this many cells from the goal.
_AT_GOAL = 1.5
# The path is smoothed in at most this many rounds, and about this many moves of a point.
_MOST_ROUNDS, _MOST_MOVES = 30, 3000

# The cost of a metre, over that of one in the open: at no room to turn, and at no room at all.
_TIGHT_COST = 0.3
_SQUEEZE_COST = 12.0
# That of a metre far from the former path.
_STRANGE_COST = 1.25
# What a metre costs more where the map is unknown, and off the map.
_UNKNOWN_COST, _OFF_MAP_COST = 3.0, 20.0
# The heuristic's weight.
_GREED = 1.1
# How hard the returns push on the path as it is pulled straight.
_PUSH = 1.5
# A path that is pulled taut keeps this share of the ample room.
_TAUT_ROOM = 0.85

# This many of the tightest places on a path are measured exactly, at these offsets across it.
_PINCHES, _ACROSS = 6, np.linspace(-0.3, 0.3, 25)

_RUNNING, _NO_WAY = -1, -2
_CLOSED = 16

# The number of rows in a column of the grid, the size of a cell, and the centre of cell 0.
Grid = tuple[int, float, float, float]
# One entry for each cell, of the smallest type that serves.
Cells = NDArray[Any]


@dataclass(frozen=True)
class Clearances:
    """Distances from the robot's centre to a return.

    Attributes:
        standing: The least at which a goal can be reached.
        touching: That at which its side touches.
        passing: The least at which the robot fits past.
        turning: The least at which it can turn as sharply as it likes.
        ample: That beyond which more is no better.
    """

    standing: float
    touching: float
    passing: float
    turning: float
    ample: float


class GridSearch:
    """A search from `start` to `goal` among rows of (x, y). Each stage names the next.

    A path near the `former` one is preferred, so that the robot does not dither between two.
    Given the `floor` of a whole site, the grid may be larger, and the path is pulled taut.

    Attributes:
        path: Rows of (x, y) once the search is over; None if there is no path.
    """

    def __init__(
        self,
        points: Array,
        start: Array,
        goal: Array,
        room: Clearances,
        effort: float = 1.0,
        former: Array | None = None,
        floor: Floor | None = None,
    ) -> None:
        self._points, self._start, self._goal, self._former = points, start, goal, former
        self._room, self._effort, self._whole_site = room, effort, floor is not None
        self._floor = floor or OPEN_FLOOR
        self._stage: Callable[[], Any] | None = self._lay_grid
        self.path: Array | None = None

    def advance(self) -> bool:
        """Do one piece of work, and tell whether the search is over."""
        self._stage = self._stage and self._stage()
        return self._stage is None

    def _lay_grid(self) -> Any:
        room, goal, points = self._room, self._goal, self._points
        border = room.ample + room.turning
        xs, ys = np.append(points[:, 0], self._start[0]), np.append(points[:, 1], self._start[1])
        low, high = np.array([xs.min(), ys.min()]) - border, np.array([xs.max(), ys.max()]) + border
        # Beyond the returns all is free, so a far goal is served by a path to the edge facing it.
        low = np.minimum(low, np.maximum(goal - border, low - 2 * border))
        high = np.maximum(high, np.minimum(goal + border, high + 2 * border))
        coarse = math.sqrt(float(np.prod(high - low)) / _MOST_CELLS[self._whole_site])
        cell = max(room.passing / _PASSING_CELLS, room.turning / _TURNING_CELLS, coarse)
        low = np.floor(low / cell) * cell
        columns, rows = (np.ceil((high - low) / cell).astype(int) + 1).tolist()
        self._grid: Grid = rows, cell, float(low[0]), float(low[1])
        self._nearness, self._unstamped = np.zeros(columns * rows, np.float32), points
        self._batch = max(1, int(self._effort * _CELLS_STAMPED / (2 * room.ample / cell + 1) ** 2))
        return self._stamp_returns() if len(points) else self._open()

    def _stamp_returns(self) -> Any:
        _stamp(self._unstamped[: self._batch], self._grid, self._room.ample, self._nearness)
        self._unstamped = self._unstamped[self._batch :]
        return self._stamp_returns if len(self._unstamped) else self._open

    def _open(self) -> Any:
        room, size, (rows, cell, *low) = self._room, len(self._nearness), self._grid
        familiar = np.full(size, self._former is None, np.float32)
        if self._former is not None:
            _stamp(
                resample(self._former, room.turning)[: self._batch],
                self._grid,
                room.ample,
                familiar,
            )
        costs, self._moves = np.zeros(size, np.float32), np.zeros(size, np.uint8)
        keys, cells = np.empty(size), np.empty(size, np.int32)
        column, row = np.rint((self._start - low) / cell).astype(int)
        keys[0], cells[0], self._queued = 0.0, column * rows + row, 1
        costs[cells[0]] = cell
        self._arrays = self._nearness, familiar, costs, self._moves, keys, cells
        # A robot that is short at one end can stand nearer to a wall than it can pass it.
        ends = np.array([self._start, self._goal])
        at_start, at_goal = clearance_along(ends, self._points, room.ample).tolist()
        short = max(room.passing - at_goal, 0.0) if at_goal >= room.standing else 0.0
        across, up = ((self._goal - low) / cell).tolist()
        # The middle of a gap may lie between two cells, so `_pinches` has to judge the narrowest.
        passing = (room.passing if at_start >= room.passing else room.touching) - cell / 2
        # A place no narrower than the one that the robot is in is no reason to go a long way round.
        narrow = min(max(at_start, room.passing + cell), room.turning)
        end = across, up, _AT_GOAL + short / cell
        self._aims = end, (passing, room.turning, room.ample, narrow)
        return self._expand_cells()

    def _expand_cells(self) -> Any:
        work = math.ceil(self._effort * _CELLS_EXPANDED)
        self._queued, self._end = _expand(
            *self._arrays, self._queued, self._grid, self._floor, *self._aims, work
        )
        return self._expand_cells if self._end == _RUNNING else self._trace_back

    def _trace_back(self) -> Any:
        if self._end == _NO_WAY:
            return None
        trail, goal, cell = np.empty((len(self._nearness), 2)), self._goal, self._grid[1]
        path = trail[: _trace(self._moves, self._end, self._grid, trail)][::-1]
        rest = (path[1:-1], goal[None]) if math.dist(path[-1], goal) <= 2 * cell else (path[1:],)
        path = resample(np.concatenate([self._start[None], *rest]), 2 * cell)
        if self._whole_site:
            _pull_taut(path, self._nearness, self._grid, self._floor, self._room.ample)
            path = resample(path, 2 * cell)
        _smooth(path, self._nearness, self._grid, self._room.ample)
        return partial(self._check, np.concatenate([path, goal[None]]))

    def _check(self, path: Array) -> Any:
        plugs = _pinches(path, self._points, self._room)
        self._points = np.concatenate([self._points, plugs])
        self.path = None if len(plugs) else path
        return self._lay_grid if len(plugs) else None


def _pinches(path: Array, points: Array, room: Clearances) -> Array:
    """Return the middles of gaps on the path that the grid let it through, but are too narrow."""
    path = resample(path[:-1], room.passing / _PASSING_CELLS)
    ends = np.minimum(*(np.hypot(*(path - end).T) for end in path[[0, -1]])) < room.turning
    wide = 2 * room.passing - room.touching
    rooms = clearance_along(path, points, wide)
    # The robot has to leave the place where it is, however narrow.
    rooms[ends | np.logical_and.accumulate(rooms < wide - 1e-9)] = math.inf
    worst = np.argsort(rooms)[:_PINCHES]
    worst = worst[rooms[worst] < room.passing - 1e-9]
    along = (path[worst + 1] - path[worst - 1]).view(complex)
    across = 1j * along / abs(along) * _ACROSS * room.passing
    lines = (path[worst].view(complex) + across).view(float).reshape(-1, len(_ACROSS), 2)
    return path[worst][
        [clearance_along(line, points, room.ample).max() < room.passing for line in lines]
    ]


@compiled_lean
def _stamp(points: Array, grid: Grid, ample: float, nearness: Cells) -> None:
    """Raise each cell's nearness, ample² − distance², to that of these points."""
    rows, cell, x0, y0 = grid
    span = int(ample / cell) + 1
    for k in range(len(points)):
        x, y = points[k, 0] - x0, points[k, 1] - y0
        column, first = int(x / cell + 0.5), max(int(y / cell + 0.5) - span, 0)
        count = min(2 * span + 1, rows - first)
        below, step = np.float32(first * cell - y), np.float32(cell)
        for i in range(max(column - span, 0), min(column + span + 1, len(nearness) // rows)):
            rest = np.float32(ample**2 - (i * cell - x) ** 2)
            line = nearness[i * rows + first :]
            for j in range(count):
                dy = below + np.float32(j) * step
                line[j] = max(line[j], rest - dy * dy)


@compiled_lean
def _doubt(floor: Floor, x: float, y: float) -> float:
    """Return what a metre at a point costs more, because the map does not vouch for it."""
    at, (rows, columns) = (complex(x, y) - floor.corner) * floor.scale, floor.cells.shape
    if not (0 <= at.real < columns and 0 <= at.imag < rows):
        return _OFF_MAP_COST
    return _UNKNOWN_COST if floor.cells[int(at.imag), int(at.real)] < 0 else 0.0


@compiled_lean
def _expand(
    nearness: Cells,
    familiar: Cells,
    costs: Cells,
    moves: Cells,
    keys: Array,
    cells: Cells,
    queued: int,
    grid: Grid,
    floor: Floor,
    target: tuple[float, float, float],
    limits: tuple[float, float, float, float],
    work: int,
) -> tuple[int, int]:
    """Go on with A*. Return the queue's length, and the last cell or _RUNNING or _NO_WAY.

    `target` is the goal's column and row, and how many cells from it the path may end.
    A cost of zero marks a cell not reached yet. `moves` stores one more than the move into a cell.
    """
    rows, cell, x0, y0 = grid
    columns = len(nearness) // rows
    passing, turning, ample, narrow = limits
    for _ in range(work):
        if queued == 0:
            return 0, _NO_WAY
        queued -= 1
        here = pop(keys, cells, queued)
        if moves[here] & _CLOSED:
            continue
        moves[here] |= _CLOSED
        column, row = here // rows, here % rows
        if (column - target[0]) ** 2 + (row - target[1]) ** 2 <= target[2] ** 2:
            return queued, here
        exits = (column == 0 > target[0]) or (column == columns - 1 < target[0])
        if exits or (row == 0 > target[1]) or (row == rows - 1 < target[1]):
            return queued, here
        doubt = _doubt(floor, x0 + column * cell, y0 + row * cell)
        for move in range(9):
            i, j = column + move // 3 - 1, row + move % 3 - 1
            there = i * rows + j
            if not (0 <= i < columns and 0 <= j < rows) or moves[there] & _CLOSED:
                continue
            weight = doubt + (1.0 if familiar[there] > 0 else _STRANGE_COST)
            if nearness[there] > 0:
                room = math.sqrt(max(ample**2 - nearness[there], 0.0))
                # A robot that starts too near to something may move away from it.
                if room < passing and nearness[there] >= nearness[here]:
                    continue
                weight += _TIGHT_COST * ((ample - room) / (ample - turning)) ** 2
                if room < narrow:
                    weight += _SQUEEZE_COST * (narrow - room) / (turning - passing + cell)
            cost = costs[here] + weight * cell * (1.0 if move % 2 else math.sqrt(2))
            if (costs[there] == 0 or cost < costs[there] - 1e-4) and queued < len(keys):
                costs[there], moves[there] = cost, move + 1
                estimate = cell * math.sqrt((i - target[0]) ** 2 + (j - target[1]) ** 2)
                push(keys, cells, queued, cost + _GREED * estimate, there)
                queued += 1
    return queued, _RUNNING


@compiled_lean
def _trace(moves: Cells, end: int, grid: Grid, trail: Array) -> int:
    """Write the path from `end` back to the start, and return its length."""
    rows, cell, x0, y0 = grid
    count = 0
    while True:
        trail[count, 0], trail[count, 1] = x0 + end // rows * cell, y0 + end % rows * cell
        count += 1
        move = int(moves[end] & (_CLOSED - 1)) - 1
        if move < 0:
            return count
        end -= (move // 3 - 1) * rows + move % 3 - 1


@compiled_lean
def _room_at(nearness: Cells, grid: Grid, ample: float, x: float, y: float) -> float:
    """Interpolate the distance to the nearest return."""
    rows, cell, x0, y0 = grid
    u, w = (x - x0) / cell, (y - y0) / cell
    i, j = min(max(int(u), 0), len(nearness) // rows - 2), min(max(int(w), 0), rows - 2)
    room = 0.0
    for corner in range(4):
        di, dj = corner // 2, corner % 2
        distance = math.sqrt(max(ample**2 - nearness[(i + di) * rows + j + dj], 0.0))
        room += distance * (1 - abs(u - i - di)) * (1 - abs(w - j - dj))
    return room


@compiled_lean
def _pull_taut(path: Array, nearness: Cells, grid: Grid, floor: Floor, ample: float) -> None:
    """Replace ever longer pieces by their chords, where no point loses room by that.

    A grid's eight directions make a long way up to 8% longer, which smoothing is too local to mend.
    """
    span, last = 4, len(path) - 1
    while span < 2 * last:
        for first in range(0, last - 1, max(span // 8, 1)):
            count = min(span, last - first)
            x, y = path[first, 0], path[first, 1]
            dx, dy = (path[first + count, 0] - x) / count, (path[first + count, 1] - y) / count
            clear = True
            for k in range(1, count):
                old, new = (path[first + k, 0], path[first + k, 1]), (x + k * dx, y + k * dy)
                had = min(_room_at(nearness, grid, ample, *old), _TAUT_ROOM * ample)
                tighter = _room_at(nearness, grid, ample, *new) < had - 1e-6
                if tighter or _doubt(floor, *new) > _doubt(floor, *old):
                    clear = False
                    break
            for k in range(1, count if clear else 0):
                path[first + k, 0], path[first + k, 1] = x + k * dx, y + k * dy
        span += span // 2


@compiled_lean
def _smooth(path: Array, nearness: Cells, grid: Grid, ample: float) -> None:
    """Pull the path straight, like a band that the returns push back on."""
    step = grid[1] / 2
    for sweep in range(2 * min(_MOST_ROUNDS, 1 + _MOST_MOVES // len(path))):
        # Every other point, so that none has to wait for its neighbour's new place.
        for k in range(1 + sweep % 2, len(path) - 1, 2):
            x = (path[k - 1, 0] + 2 * path[k, 0] + path[k + 1, 0]) / 4
            y = (path[k - 1, 1] + 2 * path[k, 1] + path[k + 1, 1]) / 4
            dx, dy = path[k + 1, 0] - path[k - 1, 0], path[k + 1, 1] - path[k - 1, 1]
            length = math.sqrt(dx * dx + dy * dy) + 1e-12
            nx, ny = -step * dy / length, step * dx / length
            left = _room_at(nearness, grid, ample, x + nx, y + ny)
            right = _room_at(nearness, grid, ample, x - nx, y - ny)
            force = (left - right) / (2 * step) * (1 - (left + right) / (2 * ample))
            path[k, 0], path[k, 1] = x + _PUSH * force * nx, y + _PUSH * force * ny
