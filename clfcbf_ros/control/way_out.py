"""The one way out from inside an obstacle.

There ḣ ≥ −αh needs an input that grows without bound towards the centre, and never quite arrives.
"""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import DEMAND, GAIN, GRADIENT, RATE, VALUE, curvature
from clfcbf_ros.control.shape.step import factor
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

# The state is led this far past the boundary, so that it leaves in finite time: a fraction of an
# ellipsoid's radius, and else a length.
_PAST_BOUNDARY = 0.02


@compiled_lean
def lead_out(state: QPState, table: Array, i: int) -> float:
    """Return the least ṙ to ask of barrier i, after putting ∇r and ∂r/∂t in its column.

    If h is a bowl, r = √(1 − h/h_min) is the radius in the ellipsoid that fits it, and the row is
    ṙ ≥ α(1.02 − r). Otherwise r = h, and the row is ḣ ≥ α(0.02‖∇h‖ − h).
    """
    n, m = states(state), inputs(state)
    h, square = table[VALUE, i], 0.0
    for j in range(n):
        square += table[GRADIENT + j, i] ** 2
    depth = _PAST_BOUNDARY * math.sqrt(square) - h
    size = depth / math.sqrt(square) if square > 0 else 0.0
    if _find_offset(state, table, i):
        depth, size = _use_radius(state, table, i)
    drift, drift_rate, strength, authority = 0.0, max(table[RATE, i], 0.0), 0.0, 0.0
    for j in range(n):
        drift += state.f[j] ** 2
        drift_rate += table[GRADIENT + j, i] * state.f[j]
    for k in range(m):
        input_rate = 0.0
        for j in range(n):
            input_rate += table[GRADIENT + j, i] * state.g[j, k]
            strength += state.g[j, k] ** 2
        authority += input_rate**2
    gain = min(table[GAIN, i] if table[GAIN, i] else table[DEMAND, i] / -h, 1 / state.dt)
    # Where the input hardly acts on r, ask only for what a plausible input can give.
    plausible = 10 * (math.sqrt(drift) + gain * size) / math.sqrt(strength)
    return min(gain * depth, drift_rate + math.sqrt(authority) * plausible)


@compiled_lean
def _find_offset(state: QPState, table: Array, i: int) -> bool:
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
    return 1 + _PAST_BOUNDARY - radius, math.sqrt(length / square)
