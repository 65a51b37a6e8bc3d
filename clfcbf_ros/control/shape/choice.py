"""Which obstacle the shape serves."""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import SERVED, VALUE
from clfcbf_ros.control.clf import quadratic_clf
from clfcbf_ros.control.solvers.active_set import BOUND, FIRST
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

# For how long (s) another choice must be better before the shape follows it: at first, and at most.
_DWELL, _MAX_BACKOFF = 0.25, 16.0
# Below this share of its free speed, the state counts as blocked by another obstacle.
_BLOCKED = 0.25


@compiled_lean
def choose_obstacle(state: QPState, table: Array, rows: Array, reference: Array) -> None:
    """Set state.choice.active, the barrier that the shape serves.

    It is the nearest in the QP's active set, and stays so for as long as the reference CLF would
    run into its constraint, unless another blocks the state. Each return to an obstacle
    doubles the wait before the next change. Both rules keep two shapes from undoing each other's
    progress.
    """
    m, choice = inputs(state), state.choice
    best, lowest = -1, math.inf
    for a in range(state.solver.count):
        i = state.solver.active[a]
        if i < table.shape[1] and table[VALUE, i] < lowest:
            best, lowest = i, table[VALUE, i]
    if best >= 0 or choice.active >= 0:
        _find_free_input(state, reference)
    if choice.active >= 0 and best != choice.active:
        shortfall = rows[BOUND, choice.active]
        for k in range(m):
            shortfall -= rows[FIRST + k, choice.active] * choice.free[k]
        speed, free_speed = speeds(state, state.scratch[0])
        blocked = best >= 0 and speed < _BLOCKED * free_speed
        if multiplier(state, choice.active) > 0 or (shortfall > 0 and not blocked):
            best = choice.active
    choice.quiet = 0.0 if best == choice.active else choice.quiet + state.dt
    dwell = max(_DWELL, 2 * state.dt) + choice.backoff
    if choice.active < 0 or choice.quiet > dwell:
        choice.active, choice.quiet = best, 0.0
        if best < 0:
            choice.backoff = max(choice.backoff - state.dt, 0.0)
        elif table[SERVED, best]:
            choice.backoff = min(choice.backoff + dwell, _MAX_BACKOFF)
        else:
            table[SERVED, best] = True


@compiled_lean
def _find_free_input(state: QPState, reference: Array) -> None:
    """Set choice.free to the QP's input for the reference CLF, with no obstacles and no limits."""
    n, m = states(state), inputs(state)
    free, gradient, shortfall, authority = state.choice.free, state.scratch[0], 0.0, 1 / state.clf.p
    demand = quadratic_clf(state, reference, gradient)
    for j in range(n):
        shortfall += gradient[j] * state.f[j]
    for k in range(m):
        free[k] = 0.0
        for j in range(n):
            free[k] += gradient[j] * state.action[j, k]
        shortfall += free[k] * state.solver.nominal[k]
        authority += free[k] ** 2
    pull = max(shortfall + demand, 0.0) / authority
    for k in range(m):
        free[k] = state.solver.nominal[k] - pull * free[k]


@compiled_lean
def multiplier(state: QPState, barrier: int) -> float:
    """Return a barrier's KKT multiplier, which is positive if it binds."""
    for a in range(state.solver.count):
        if state.solver.active[a] == barrier:
            return float(state.solver.multipliers[a])
    return 0.0


@compiled_lean
def speeds(state: QPState, motion: Array) -> tuple[float, float]:
    """Write the state's velocity, as the input that would cause it, into `motion`.

    Returns its size, and that of the velocity under state.choice.free.
    """
    n, m = states(state), inputs(state)
    speed, free_speed = 0.0, 0.0
    for k in range(m):
        drift = 0.0
        for j in range(n):
            drift += state.g_inverse[k, j] * state.f[j]
        motion[k] = drift + state.solver.z[k]
        speed += motion[k] ** 2
        free_speed += (drift + state.choice.free[k]) ** 2
    return math.sqrt(speed), math.sqrt(free_speed)
