"""The one way out from inside an obstacle.

There ḣ ≥ −αh needs an input that grows without bound towards the centre, and never quite arrives.
"""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import DEMAND, GAIN, GRADIENT, RATE, VALUE, curvature
from clfcbf_ros.control.shape.step import factor
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array

# The state is led this far past the boundary, so that it leaves in finite time: a fraction of an
# ellipsoid's radius, and else a length. Near the boundary it is the geometric mean of the depth and
# the second number, so that the input does not jump when noise takes the state across.
_PAST_BOUNDARY, _NEAR_BOUNDARY = 0.02, 0.002


@compiled_inline
def overshoot(depth: float) -> float:
    """Return how far past the boundary to aim, from this far inside."""
    return min(_PAST_BOUNDARY, math.sqrt(_NEAR_BOUNDARY * depth))


@compiled_lean
def lead_out(state: QPState, table: Array, i: int, is_bowl: bool) -> float:
    """Return the least ṙ to ask of barrier i, after putting ∇r and ∂r/∂t in its column.

    If h is a bowl, whose offset `find_offset` has just found, r = √(1 − h/h_min) is the radius in
    the ellipsoid that fits it, and the row is ṙ ≥ α(1.02 − r). Otherwise r = h, and the row is
    ḣ ≥ α(0.02‖∇h‖ − h).
    """
    n, m = states(state), inputs(state)
    h, square = table[VALUE, i], 0.0
    for j in range(n):
        square += table[GRADIENT + j, i] ** 2
    depth, size = -h, 0.0
    if is_bowl:
        depth, size = _use_radius(state, table, i)
    elif square > 0:
        size = -h / math.sqrt(square) + overshoot(-h / math.sqrt(square))
        depth = size * math.sqrt(square)
    drift, drift_rate, strength, authority, within_limits = 0.0, table[RATE, i], 0.0, 0.0, 0.0
    for j in range(n):
        drift += state.f[j] ** 2
        drift_rate += table[GRADIENT + j, i] * state.f[j]
    for k in range(m):
        input_rate = 0.0
        for j in range(n):
            input_rate += table[GRADIENT + j, i] * state.g[j, k]
            strength += state.g[j, k] ** 2
        authority += input_rate**2
        if input_rate != 0:
            within_limits += max(input_rate * state.lower[k], input_rate * state.upper[k])
    gain = min(table[GAIN, i] if table[GAIN, i] else table[DEMAND, i] / -h, 1 / state.dt)
    # Where the input hardly acts on r, ask only for what a plausible input can give.
    plausible = 10 * (math.sqrt(drift) + gain * size) * math.sqrt(authority / strength)
    if min(plausible, within_limits) < min(drift_rate, gain * depth - drift_rate):
        # The drift does more than the input could, as for a car that faces away. To ask for all
        # that the input can add would have the car brake, and stay where it is.
        return drift_rate / 2
    return min(gain * depth, drift_rate + max(-table[RATE, i], 0.0) + plausible)


@compiled_lean
def find_offset(state: QPState, table: Array, i: int) -> bool:
    """Solve ∇²h·ν = ∇h for the offset ν from the bowl's bottom. False if h is no bowl."""
    n, L, offset = states(state), state.shape_law.L, state.scratch[0]
    for j in range(n):
        for k in range(n):
            L[j, k] = table[curvature(n, j, k), i]
    if not factor(L, n):
        return False
    for j in range(n):
        entry = table[GRADIENT + j, i]
        for k in range(j):
            entry -= L[k, j] * offset[k]
        offset[j] = entry / L[j, j]
    for j in range(n - 1, -1, -1):
        for k in range(j + 1, n):
            offset[j] -= L[j, k] * offset[k]
        offset[j] /= L[j, j]
    return True


@compiled_lean
def _use_radius(state: QPState, table: Array, i: int) -> tuple[float, float]:
    """Put ∇r and ∂r/∂t in the column. Return how far r must rise, and the bowl's size there."""
    n, offset, rise = states(state), state.scratch[0], 0.0
    for j in range(n):
        rise += table[GRADIENT + j, i] * offset[j]
    scale = rise - 2 * table[VALUE, i]  # −2·h_min
    radius = math.sqrt(max(rise, 0.0) / scale)
    table[RATE, i] = table[RATE, i] / (scale * radius) if radius >= 1e-6 else 0.0
    if radius < 1e-6:  # At the centre any way is out: take one that the input can move along.
        towards_goal = 0.0
        for j in range(n):
            offset[j] = 0.0
            for k in range(inputs(state)):
                offset[j] += state.g[j, k] * math.cos(1.0 + k)
            towards_goal -= offset[j] * state.clf.gradient[j]
        for j in range(n):
            offset[j] *= math.copysign(1.0, towards_goal)
    square, length = 0.0, 0.0
    for j in range(n):
        slope = 0.0
        for k in range(n):
            slope += table[curvature(n, j, k), i] * offset[k] / scale
        table[GRADIENT + j, i] = slope
        square += slope * offset[j]
        length += offset[j] ** 2
    for j in range(n):
        table[GRADIENT + j, i] /= math.sqrt(square)
    # A filter may rest against a boundary for ever. Under a CLF, the state is on its way elsewhere.
    past = _PAST_BOUNDARY if state.clf.present else overshoot(1 - radius)
    return 1 + past - radius, math.sqrt(length / square)
