"""From a state to the rows of the QP: the barriers', then the CLF's, then the input limits."""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import DEMAND, GAIN, GRADIENT, INSIDE, RATE, VALUE
from clfcbf_ros.control.solvers.active_set import BOUND, FIRST, PRIORITY
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.control.way_out import find_offset, lead_out
from clfcbf_ros.jit.compiler import compiled_lean, compiled_wide
from clfcbf_ros.model.checks import Array

# A state that rests against an obstacle does so at this h, so that rounding leaves h positive.
# Far from the origin, where rounding is coarser, it is this share of the largest coordinate.
STANDOFF, RELATIVE_STANDOFF = 1e-11, 1e-13
# Under a drift that turns, it does so at this h. Nearer, the hold rows would act like friction.
_TURNING_STANDOFF = 1e-3

# Input limits never give way. Staying out for this period comes before the rate of approach.
HARD, HOLD_PRIORITY, RATE_PRIORITY = 0, 1, 2


@compiled_lean
def change_variables(state: QPState) -> None:
    """Write g and u_nom in the solver's variables z = Ru:  gR⁻¹  and  Ru_nom."""
    n, m = states(state), inputs(state)
    for k in range(m):
        state.solver.nominal[k] = state.nominal[k]
        for j in range(n):
            state.action[j, k] = state.g[j, k]
    for k in range(m if state.weighted else 0):
        state.solver.nominal[k] = 0.0
        for j in range(n):
            state.action[j, k] = 0.0
        for c in range(m):
            state.solver.nominal[k] += state.R[k, c] * state.nominal[c]
            for j in range(n):
                state.action[j, k] += state.g[j, c] * state.R_inverse[c, k]


@compiled_wide
def write_barrier_rows(state: QPState, table: Array, rows: Array) -> None:
    """Begin the QP with  ∇hᵢᵀ(f + gu) + ∂hᵢ/∂t ≥ −αhᵢ,  or the way out where hᵢ < 0."""
    n, m, count = states(state), inputs(state), table.shape[1]
    bound, value, rate, gain = rows[BOUND], table[VALUE], table[RATE], table[GAIN]
    standoff = STANDOFF
    for j in range(n):
        standoff = max(standoff, RELATIVE_STANDOFF * abs(state.x[j]))
    for i in range(count):
        bound[i] = table[DEMAND, i] - gain[i] * (value[i] - standoff) - rate[i]
    for i in range(count if state.divergence.kappa else 0):
        extra = min(gain[i] * state.divergence.kappa * value[i], 0.9 / state.dt - gain[i])
        bound[i] += gain[i] * _TURNING_STANDOFF - max(extra, 0.0) * value[i]
    state.inside |= state.min_barrier < INSIDE and not state.self_guarding
    for i in range(count if state.inside and not state.self_guarding else 0):
        if value[i] < INSIDE and rate[i] != math.inf:
            bound[i] = lead_out(state, table, i, find_offset(state, table, i)) - rate[i]
    for i in range(count):
        rows[PRIORITY, i] = RATE_PRIORITY
    for k in range(m + 1):
        for i in range(count):
            rows[FIRST + k, i] = 0.0
    for j in range(n):
        gradient, drift = table[GRADIENT + j], state.f[j]
        if drift != 0:
            for i in range(count):
                bound[i] -= gradient[i] * drift
        for k in range(m):
            coefficient, entry = rows[FIRST + k], state.action[j, k]
            if entry != 0:
                for i in range(count):
                    coefficient[i] += gradient[i] * entry
    state.rows = count


@compiled_lean
def add_clf_row(state: QPState, rows: Array) -> None:
    """Append  ∇Vᵀ(f + gu) + γ(V) ≤ δ.  Without a CLF the row is switched off."""
    clf, descent = state.clf, state.scratch[0]
    if not clf.present:
        add_row(state, rows, -math.inf, HARD)
        return
    for j in range(states(state)):
        descent[j] = -clf.gradient[j]
    row = add_rate_row(state, rows, descent, clf.demand, HARD)
    rows[FIRST + inputs(state), row] = 1 / math.sqrt(clf.p)


@compiled_lean
def add_limit_rows(state: QPState, rows: Array) -> None:
    """Append  lower ≤ u ≤ upper."""
    m = inputs(state)
    for k in range(m):
        for sign in (1.0, -1.0):
            bound = state.lower[k] if sign > 0 else -state.upper[k]
            if bound > -math.inf:
                row = add_row(state, rows, bound, HARD)
                for c in range(m):
                    rows[FIRST + c, row] = sign * state.R_inverse[k, c]


@compiled_lean
def add_rate_row(state: QPState, rows: Array, normal: Array, least: float, priority: int) -> int:
    """Append  normalᵀ(f + gu) ≥ least,  and return its index."""
    row = add_row(state, rows, least, priority)
    for j in range(states(state)):
        rows[BOUND, row] -= normal[j] * state.f[j]
        for k in range(inputs(state)):
            rows[FIRST + k, row] += normal[j] * state.action[j, k]
    return row


@compiled_lean
def add_row(state: QPState, rows: Array, bound: float, priority: int) -> int:
    """Append a row whose coefficients are zero, and return its index."""
    row = state.rows
    state.rows += 1
    rows[BOUND, row], rows[PRIORITY, row] = bound, priority
    for k in range(inputs(state) + 1):
        rows[FIRST + k, row] = 0.0
    return row


@compiled_lean
def limit_overshoot(state: QPState, rows: Array, clf_row: int) -> None:
    """Ask for less decrease where the held input would carry V̄ past its lowest point.

    This acts only when the period is too long for γ and p, where the state would else oscillate.
    """
    n, m = states(state), inputs(state)
    motion, authority, shortfall = state.scratch[0], 0.0, rows[BOUND, clf_row]
    for k in range(m):
        authority += rows[FIRST + k, clf_row] ** 2
        shortfall -= rows[FIRST + k, clf_row] * state.solver.nominal[k]
    for j in range(n):
        motion[j] = 0.0
        for k in range(m):
            motion[j] += state.action[j, k] * rows[FIRST + k, clf_row]
    curvature = 0.0
    for i in range(n):
        for j in range(n):
            curvature += motion[i] * state.shape_law.H[i, j] * motion[j]
    if curvature > 0:
        # The largest multiplier of the CLF's row with which one period does not overshoot.
        most = state.clf.demand * authority / (state.dt * curvature)
        rows[BOUND, clf_row] -= max(shortfall - most * (authority + 1 / state.clf.p), 0.0)
