"""A guess at how long the way to the goal is: shortest paths on a grid, blind to the dynamics.

The grid spans the two or three states in which the obstacles lie. It only orders the search, so a
wall that it misses costs time and nothing else.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from clfcbf_ros.control.predictive.plan import Model
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled, compiled_lean
from clfcbf_ros.model.checks import Array

if TYPE_CHECKING:
    from clfcbf_ros.control.predictive.scaled import Scaled

# The cells along each axis, by the number of axes.
_SIDES = {2: 56, 3: 16}
# How many times as long the way is through a cell that an obstacle touches, or fills.
_TOUCHED, _FILLED = 3.0, 60.0


class Distances(NamedTuple):
    """The stages to the goal from each cell.

    Attributes:
        axes: The state along each axis of the grid. There may be none.
        low, size: Where the first cell is along each, and how long a cell is.
        stages: A value for each cell, with the last axis running fastest.
    """

    axes: NDArray[np.int64]
    low: Array
    size: Array
    side: int
    stages: Array


class Grid:
    """The grid of one model, for goals of the first `sought` states."""

    def __init__(self, scaled: Scaled, sought: int) -> None:
        reads = scaled.reads()[scaled.n :]
        still = ~reads[:, -1]
        shaped = reads[still & (reads.sum(axis=1) > 1), :-1].any(axis=0)
        self._axes = np.flatnonzero(shaped)[: max(_SIDES)]
        if len(self._axes) < min(_SIDES) or self._axes[0] >= sought:
            self._axes = self._axes[:0]
        self._rows = still & ~np.delete(reads[:, :-1], self._axes, axis=1).any(axis=1)
        count, self._side = len(self._axes), _SIDES.get(len(self._axes), 1)
        self._cells = np.array([*itertools.product(range(self._side), repeat=count)], int)
        self._moves = np.array([*itertools.product((-1, 0, 1), repeat=count)], int)
        targets = np.clip(self._cells[:, None] + self._moves, 0, self._side - 1)
        self._neighbours = (targets @ self._side ** np.arange(count)[::-1]).astype(np.int32)
        self.work = 60 * self._neighbours.size

    def distances(self, model: Model, root: Array, goal: Array) -> Distances:
        """Return the distances to a goal, over the range of states and as far as the root."""
        axes, cells = self._axes, self._cells
        if not len(axes):
            return Distances(axes, np.zeros(0), np.zeros(0), 1, np.zeros(1))
        aimed = axes < len(goal)
        ends = np.array([root[axes], root[axes], -np.ones(len(axes)), np.ones(len(axes))])
        ends[0, aimed] = goal[axes[aimed]]
        low, size = ends.min(axis=0), np.ptp(ends, axis=0) / (self._side - 1)
        stages = np.zeros((len(cells), model.n + model.m + 2))
        stages[:, : model.n] = root
        stages[:, axes] = low + cells * size
        lowest = _lowest(model, stages, self._rows)
        touching = np.mean(size / model.resolution[axes]) / 2
        slowness = np.where(lowest > touching, 1.0, np.where(lowest > 0, _TOUCHED, _FILLED))
        lengths = np.linalg.norm(self._moves * size / model.travel[axes], axis=1)
        weights = (slowness[self._neighbours] * lengths).ravel()
        starts = np.arange(0, len(weights) + 1, len(lengths), dtype=np.int32)
        graph = csr_matrix((weights, self._neighbours.ravel(), starts), (len(cells),) * 2)
        there = (cells == np.rint((ends[0] - low) / size))[:, aimed].all(axis=1)
        found = dijkstra(graph, indices=np.flatnonzero(there), min_only=True)
        return Distances(axes, low, size, self._side, found)


@compiled
def _lowest(model: Model, stages: Array, rows: NDArray[np.bool_]) -> Array:
    """Return the lowest of some barriers at the start of each stage, in margins."""
    lowest, values = np.empty(len(stages)), np.zeros(model.n + 2 * model.q)
    for k in range(len(stages)):
        lowest[k] = np.inf
        call(model.stage, stages[k], model.parameters, values)
        for b in range(model.q):
            if rows[b]:
                lowest[k] = min(lowest[k], values[model.n + model.q + b] / model.margins[b])
    return lowest


@compiled_lean
def grid_stages(distances: Distances, x: Array) -> float:
    """Return the distance from the cell that is nearest to a state."""
    cell = 0
    for a in range(len(distances.axes)):
        along = (x[distances.axes[a]] - distances.low[a]) / distances.size[a]
        cell = cell * distances.side + int(min(max(along + 0.5, 0.0), distances.side - 1.0))
    return float(distances.stages[cell])
