"""The escape: how fast the state moves along the obstacle that the shape serves."""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import OWNER, RATE, VALUE, curvature
from clfcbf_ros.control.shape.choice import multiplier, speeds
from clfcbf_ros.control.solvers.active_set import BOUND, FIRST
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

# The push builds up over this time (s) once H is within this share of its target, and fades out
# towards this h, which is at twice the obstacle's size.
_RAMP, _SETTLED, _NEAR = 0.25, 0.05, 1.5
# The most that it amplifies, and its bias as a share of the speed that it aims for.
_MAX_GAIN, _TIE_BREAK = 20.0, 1e-3


@compiled_lean
def pace(state: QPState, table: Array, rows: Array, targets: Array) -> bool:
    """Scale the motion along the active obstacle. True if the QP has changed.

    Where the state is slow, a push amplifies the motion that the QP already has. It hastens the
    state past an unstable equilibrium, or the place of a removed one, but cannot carry it out of
    a stable one. A small fixed bias breaks the tie on an axis of symmetry. Where one period would
    overshoot, the motion is scaled down instead. Neither changes a barrier's row.
    """
    n, m, choice = states(state), inputs(state), state.choice
    i, clf_row, motion = choice.active, table.shape[1], state.scratch[0]
    if i < 0 or state.clf.demand == 0 or m < n:
        choice.stalled = max(choice.stalled - state.dt, 0.0)
        return False
    speed, free_speed = speeds(state, motion)
    if table[RATE, i] < 0 and multiplier(state, i) > 0:
        speed = _keep_tangent(state, rows, motion)  # Being driven back is no progress.
    wanted = choice.escape * free_speed
    stalled = speed < wanted and _is_settled(state, targets[int(table[OWNER, i])])
    nearness = min(max(1 - table[VALUE, i] / _NEAR, 0.0), 1.0)
    ramp = nearness * choice.stalled / _RAMP if stalled else 0.0
    choice.stalled = min(max(choice.stalled + (state.dt if stalled else -state.dt), 0.0), _RAMP)
    for k in range(m if ramp else 0):
        motion[k] += _TIE_BREAK * wanted * math.cos(1.0 + 2.0 * k * k)
    sliding = _keep_tangent(state, rows, motion) if multiplier(state, i) > 0 else speed
    if sliding == 0:
        return False
    gain = ramp * min((wanted - speed) / sliding, _MAX_GAIN)
    overshoot = state.dt * _stiffness(state, table, motion, sliding)
    if (1 + gain) * overshoot > 1:
        gain = 1 / overshoot - 1
    if gain < 0:  # The CLF's row would undo this, so the QP only filters the slower input.
        rows[BOUND, clf_row] = -math.inf
        for k in range(m):
            state.solver.nominal[k] = state.solver.z[k]
    for k in range(m):
        state.solver.nominal[k] += gain * motion[k]
    return bool(gain != 0)


@compiled_lean
def _is_settled(state: QPState, target: Array) -> bool:
    n = states(state)
    error, size = 0.0, 0.0
    for i in range(n):
        for j in range(n):
            error += (state.shape_law.H[i, j] - target[i, j]) ** 2
            size += target[i, j] ** 2
    return error <= _SETTLED**2 * size


@compiled_lean
def _keep_tangent(state: QPState, rows: Array, motion: Array) -> float:
    """Remove from `motion` the part that changes the active barrier; return the rest's size."""
    m = inputs(state)
    normal, along, square = 0.0, 0.0, 0.0
    for k in range(m):
        normal += rows[FIRST + k, state.choice.active] ** 2
        along += rows[FIRST + k, state.choice.active] * motion[k]
    if normal == 0:
        return 0.0
    for k in range(m):
        motion[k] -= along / normal * rows[FIRST + k, state.choice.active]
        square += motion[k] ** 2
    return math.sqrt(square)


@compiled_lean
def _stiffness(state: QPState, table: Array, motion: Array, size: float) -> float:
    """Return the rate at which the closed loop undoes a displacement along `motion`."""
    n, m = states(state), inputs(state)
    way, length, bend, bulge, decay = state.scratch[1], 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        way[j] = 0.0
        for k in range(m):
            way[j] += state.action[j, k] * motion[k] / size
        length += way[j] ** 2
    for i in range(n):
        for j in range(n):
            bend += way[i] * state.shape_law.H[i, j] * way[j]
            bulge += way[i] * table[curvature(n, i, j), state.choice.active] * way[j]
            decay -= way[i] * state.shape_law.A[i, j] * way[j]
    clf_multiplier = math.sqrt(state.clf.p) * state.solver.z[m]
    pull = clf_multiplier / state.clf.demand * bend + max(decay, 0.0) / length
    return float(pull - multiplier(state, state.choice.active) * bulge)
