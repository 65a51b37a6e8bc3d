"""Ellipsoidal obstacles, and the larger ellipsoids that stand in for some of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from clfcbf_ros.analysis.shapes import ObstacleShape
from clfcbf_ros.control.barriers.base import (
    GRADIENT,
    INSIDE,
    RATE,
    REACH,
    VALUE,
    Barrier,
    curvature,
)
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.state import QPState, states
from clfcbf_ros.jit.compiler import compiled_inline, compiled_wide
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Obstacle, stack

# The parameters: a column's role, the column that covers it or −1, then n fields each of its centre
# now, its centre at time zero and its velocity.
_ROLE, _COVER, _CENTER = range(3)
# The columns come in this order.
_OBSTACLE, _STAND_IN, _ABSENT = range(3)


class Ellipsoids(Barrier):
    """h = ½((x − c)ᵀH_h(x − c) − 1), as in Reis and Aguiar.

    Args:
        obstacles: By the index under which a result names each.
        shapes: Their compatibilization. An enlarged barrier stands in for its members, except
            while the state is inside it.
    """

    convex = True

    def __init__(
        self,
        obstacles: Mapping[int, Obstacle],
        dimension: int,
        shapes: Sequence[ObstacleShape] = (),
    ) -> None:
        covers = [shape for shape in shapes if shape.enlarged]
        centers, self._hessians = stack(
            [*obstacles.values(), *(c.barrier for c in covers)], dimension
        )
        parameters = np.zeros((_CENTER + 3 * dimension, len(centers)))
        parameters[_COVER], parameters[_CENTER : _CENTER + 2 * dimension] = (
            -1,
            np.tile(centers, 2).T,
        )
        columns = {index: column for column, index in enumerate(obstacles)}
        for column, cover in enumerate(covers, len(obstacles)):
            parameters[_ROLE, column], parameters[_COVER, [columns[i] for i in cover.members]] = (
                _STAND_IN,
                column,
            )
        owners = [*obstacles, *(cover.members[0] for cover in covers)]
        super().__init__(Kernel(_evaluate, parameters), owners)
        self._centers, self._rows = centers, np.array(owners, dtype=int)
        self.moves = any(each.velocity is not None for each in obstacles.values())
        for column, each in enumerate(obstacles.values()):
            if each.velocity is not None:
                parameters[-dimension:, column] = each.velocity

    def attach(self, columns: Array) -> None:
        super().attach(columns)
        n = self._hessians.shape[1]
        columns[-n * n :] = self._hessians.reshape(-1, n * n).T

    def move(self, shifts: Array, velocities: Array) -> None:
        n, parameters = shifts.shape[1], self.kernel.parameters
        parameters[-2 * n : -n] = (self._centers + shifts[self._rows]).T
        parameters[-n:] = velocities[self._rows].T

    def place(self, column: int, center: Array, hessian: Array) -> None:
        """Put another still ellipsoid in a column."""
        self.kernel.parameters[_ROLE, column] = _OBSTACLE
        self.kernel.parameters[_CENTER : _CENTER + len(center), column] = center
        self.columns[-hessian.size :, column] = hessian.ravel()

    def remove_from(self, column: int) -> None:
        """Leave out the ellipsoids from this column on."""
        self.kernel.parameters[_ROLE, column:] = _ABSENT


@compiled_wide
def _evaluate(state: QPState, table: Array, parameters: Array, first: int) -> float:
    n, count = states(state), parameters.shape[1]
    value, rate = table[VALUE][first:], table[RATE][first:]
    for j in range(_CENTER, _CENTER + n * state.moving):  # x looks ahead, and so must the centres.
        for i in range(count):
            travel = (state.time + state.horizon) * parameters[j + 2 * n, i]
            parameters[j, i] = parameters[j + n, i] + travel
    for j in range(n):  # The innermost loops run over the barriers, so that they vectorise.
        gradient = table[GRADIENT + j][first:]
        for k in range(n):
            entry, center, x = (
                table[curvature(n, j, k)][first:],
                parameters[_CENTER + k],
                state.x[k],
            )
            for i in range(count):
                gradient[i] = (gradient[i] if k else 0.0) + entry[i] * (x - center[i])
        center, x = parameters[_CENTER + j], state.x[j]
        for i in range(count):
            value[i] = (value[i] if j else -0.5) + 0.5 * gradient[i] * (x - center[i])
    here = table[REACH][first:] if state.horizon else value
    for i in range(count if state.horizon else 0):
        here[i] = _face_segment(state, table, parameters, i, first + i)
    for i in range(count):
        rate[i] = 0.0
    for j in range(n * state.moving):
        for i in range(count):
            rate[i] -= table[GRADIENT + j, first + i] * parameters[_CENTER + 2 * n + j, i]
    lowest = math.inf
    for i in range(_choose_covers(state, parameters, value, rate)):
        lowest = min(lowest, here[i])
    return lowest


@compiled_inline
def _face_segment(state: QPState, table: Array, parameters: Array, i: int, column: int) -> float:
    """Replace h at x by its tangent plane at the segment's lowest point. Return h at the tail.

    With d from the tail to x, that point is x − bd, where b = ∇hᵀd / dᵀH_h d lies in [0, 1].
    """
    n, d, bend = states(state), state.scratch[0], state.scratch[1]
    for j in range(n):
        d[j] = state.x[j] - state.tail[j] - state.horizon * parameters[_CENTER + 2 * n + j, i]
    slope, square = 0.0, 0.0
    for j in range(n):
        bend[j] = 0.0
        for k in range(n):
            bend[j] += table[curvature(n, j, k), column] * d[k]
        slope += table[GRADIENT + j, column] * d[j]
        square += bend[j] * d[j]
    h = table[VALUE, column]
    if slope > 0:
        back = min(slope / square, 1.0)
        table[VALUE, column] = h - 0.5 * back * back * square
        for j in range(n):
            table[GRADIENT + j, column] -= back * bend[j]
    return float(h - slope + 0.5 * square)


@compiled_inline
def _choose_covers(state: QPState, parameters: Array, value: Array, rate: Array) -> int:
    """Switch off either a stand-in or its members. Return the number of real obstacles."""
    obstacles = count = parameters.shape[1]
    while obstacles and parameters[_ROLE, obstacles - 1] != _OBSTACLE:
        obstacles -= 1
        absent, inside = parameters[_ROLE, obstacles] == _ABSENT, value[obstacles] < INSIDE
        if inside and state.route.present:
            state.route.engaged = True
        if absent or inside or state.route.engaged:
            rate[obstacles] = math.inf
    for i in range(obstacles if obstacles < count else 0):
        if parameters[_COVER, i] >= 0 and rate[int(parameters[_COVER, i])] != math.inf:
            rate[i] = math.inf
    return obstacles
