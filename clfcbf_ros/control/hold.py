"""Safety between samples: rows that are added when the held input would enter an obstacle.

Where the plain QP's input is safe for the whole period, it stands unchanged.
"""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.control.barriers.base import (
    CONVEX,
    GRADIENT,
    INSIDE,
    RATE,
    REACH,
    SAMPLES,
    VALUE,
    curvature,
)
from clfcbf_ros.control.rows import HOLD_PRIORITY, add_rate_row, add_row
from clfcbf_ros.control.solvers.active_set import FIRST, INFEASIBLE, SOLVED, UNCERTIFIED
from clfcbf_ros.control.state import MAX_HOLD_ROWS, PATH_POINTS, QPState, inputs, states
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean, compiled_wide
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import LinearPlant

# A hold row lets one period use up this share of h, and leaves the rest against rounding.
SHARE = 0.9
ROUNDING = 1e-13
_MAX_PIECES = 64
_MAX_SOLVES = 12


def control_points(plant: LinearPlant, dt: float, alpha: float, moving: bool) -> Array:
    """Return Cₖ and τₖ such that the held path lies in the hull of (x, 0) and all (x + Cₖẋ, τₖ).

    The path is x + Φ(t)ẋ. Each piece of Φ equals its Taylor polynomial to rounding, and a
    polynomial lies in the hull of its Bernstein coefficients. None are needed if A = −kI, α·dt ≤ 1
    and no barrier moves: the path is then straight and no faster than at its start.

    Each item holds Cₖ, and below it a row that is all τₖ.
    """
    A, n = plant.A, plant.state_dim
    if not A.any() or (not moving and A[0, 0] < 0 and np.array_equal(A, A[0, 0] * np.eye(n))):
        return np.vstack([plant.flow(dt), np.full(n, dt)])[None][: int(alpha * dt > 1)]
    speed = float(np.linalg.norm(A, 2))
    pieces = math.ceil(speed * dt)
    if pieces > _MAX_PIECES:
        raise ScenarioError(
            f"the period {dt:g} s is too long for so fast a plant: use at most "
            f"{_MAX_PIECES / speed:.3g} s",
            "simulation.dt",
        )
    span = dt / pieces
    degree = next(d for d in range(1, 30) if (speed * span) ** d / math.factorial(d + 1) < 1e-15)
    terms = [span * np.eye(n)]
    for power in range(2, degree + 1):
        terms.append(terms[-1] @ A * span / power)
    orders = range(1, degree + 1)
    blend = np.array([[math.comb(j, k) / math.comb(degree, k) for k in orders] for j in orders])
    local = np.tensordot(blend, np.array(terms), 1)
    starts = [plant.flow(piece * span) for piece in range(pieces)]
    points = np.concatenate([start + (np.eye(n) + A @ start) @ local for start in starts])
    times = np.linspace(0, dt, len(points) + 1)[1:, None, None]
    return np.concatenate([points, times * np.ones(n)], axis=1)


@compiled_wide
def guard_hull(state: QPState, table: Array, rows: Array, points: Array) -> bool:
    """Add a row for each obstacle that a linear plant may enter. True if the QP has changed.

    h is convex, so the path is safe if  h + ∇hᵀCₖẋ + τₖ∂h/∂t ≥ 0  for every control point k,
    which is linear in u.
    """
    n, count, hold, before = states(state), table.shape[1], state.hold, state.hold.count
    velocity, normal, reach = state.scratch[0], state.scratch[1], table[REACH]
    _write_velocity(state, velocity)
    for point in range(len(points) - 1, -1, -1):
        time = points[point, n, 0]
        for i in range(count):
            reach[i] = max(table[VALUE, i], 0.0) + time * table[RATE, i]
        for j in range(n):
            gradient, move = table[GRADIENT + j], 0.0
            for k in range(n):
                move += points[point, j, k] * velocity[k]
            for i in range(count):
                reach[i] += gradient[i] * move
        for i in range(count):
            skip = reach[i] >= -ROUNDING or table[VALUE, i] < INSIDE
            for row in range(0 if skip else hold.count):
                skip |= hold.barrier[row] == i and (row >= before or hold.point[row] == point)
            if not skip:
                for k in range(n):
                    normal[k] = 0.0
                    for j in range(n):
                        normal[k] += table[GRADIENT + j, i] * points[point, j, k] / state.dt
                least = -(SHARE * max(table[VALUE, i], 0.0) + time * table[RATE, i]) / state.dt
                _add_hold_row(state, rows, least, i, point)
    return hold.count > before


@compiled_wide
def guard_path(state: QPState, table: Array, rows: Array) -> bool:
    """Ask for more ḣ of each barrier that the sampled path breaks. True if the QP has changed.

    If the path is not finite, or still unsafe after many tries, the verdict says so instead.
    """
    n, count, before, reach = states(state), table.shape[1], state.hold.count, table[REACH]
    velocity, normal = state.scratch[0], state.scratch[1]
    _write_velocity(state, velocity)
    for i in range(count):
        reach[i] = table[VALUE, i] - 2 * state.dt * abs(table[RATE, i])
    for j in range(n):
        if not math.isfinite(state.path[PATH_POINTS - 1, j]):
            state.verdict = UNCERTIFIED
            return False
        span = 0.0
        for point in range(PATH_POINTS):
            span = max(span, abs(state.path[point, j] - state.x[j]))
        for i in range(count):
            reach[i] -= 2 * span * abs(table[GRADIENT + j, i])
    for i in range(count):
        out_of_reach = reach[i] > 0 and table[CONVEX, i] != 0
        if out_of_reach or table[VALUE, i] < INSIDE or table[RATE, i] == math.inf:
            continue
        if table[CONVEX, i]:
            _bound_along_path(state, table, i)
        extra = _missing_rate(state, table, i)
        if extra == 0:
            continue
        if not math.isfinite(extra) or state.solves >= _MAX_SOLVES:
            give_up(state)
            state.verdict = state.verdict if math.isfinite(extra) else UNCERTIFIED
            return False
        least = 1.2 * extra
        for j in range(n):
            normal[j] = table[GRADIENT + j, i]
            least += normal[j] * velocity[j]
        _add_hold_row(state, rows, least, i, -1)
    return state.hold.count > before


@compiled_lean
def add_input_rows(state: QPState, table: Array, rows: Array) -> bool:
    """Add each row  aᵀu ≥ b  that a sampler has asked for. True if the QP has changed.

    b is in the field REACH, or −inf for no row, and a is in the fields after the gradient.
    """
    m, first, before = inputs(state), GRADIENT + states(state), state.hold.count
    for i in range(table.shape[1] if state.verdict != UNCERTIFIED else 0):
        if table[REACH, i] > -math.inf and _count_hold_row(state, i, -1):
            row = add_row(state, rows, table[REACH, i], HOLD_PRIORITY)
            for k in range(m):
                for c in range(m):
                    rows[FIRST + c, row] += table[first + k, i] * state.R_inverse[k, c]
    return state.hold.count > before


@compiled_inline
def give_up(state: QPState) -> None:
    """No revision has made the path safe. Stop, if the plant can, and else report that."""
    stops = state.can_stop and state.verdict == SOLVED
    state.verdict = UNCERTIFIED if stops else INFEASIBLE


@compiled_lean
def _bound_along_path(state: QPState, table: Array, i: int) -> None:
    """Write  h + ∇hᵀd + t·∂h/∂t + ½dᵀ∇²h d  as the samples, where d is the path's displacement.

    The last term holds only for a point among barriers at rest.
    """
    n = states(state)
    for point in range(PATH_POINTS):
        x = state.path[point]
        h = table[VALUE, i] + (point + 1) * state.dt / PATH_POINTS * table[RATE, i]
        for j in range(n):
            slope = table[GRADIENT + j, i]
            for k in range(0 if state.moving or state.horizon else n):
                slope += 0.5 * table[curvature(n, j, k), i] * (x[k] - state.x[k])
            h += slope * (x[j] - state.x[j])
        table[SAMPLES + point, i] = h


@compiled_lean
def _missing_rate(state: QPState, table: Array, i: int) -> float:
    """Return how much faster h must rise to stay safe along the path, or NaN for a bad sample.

    Between two samples, h is taken to dip by at most what its curvature explains, twice over,
    and no faster than it fell between the two before: a sudden rise further on is no dip.
    Next to the start the QP's own row bounds the slope, so there only the sample is checked.
    """
    start = earlier = table[VALUE, i]
    dip, total = 0.0, table[SAMPLES, i]
    for field in range(SAMPLES + 1, SAMPLES + PATH_POINTS):
        dip = max(dip, (earlier - 2 * table[field - 1, i] + table[field, i]) / 4)
        earlier, total = table[field - 1, i], total + table[field, i]
    missing, unsafe = 0.0, False
    for point in range(PATH_POINTS):
        lowest = table[SAMPLES + point, i]
        if point:
            last = table[SAMPLES + point - 1, i]
            onward = 2 * last - (table[SAMPLES + point - 2, i] if point > 1 else start)
            lowest = min(lowest, last, max(min(lowest, last) - dip, onward))
        unsafe |= lowest < min(start, 0.0) - ROUNDING
        time = (point + 1) * state.dt / PATH_POINTS
        missing = max(missing, ((1 - SHARE) * max(start, 0.0) - lowest) / time)
    return math.nan if math.isnan(total) else missing if unsafe else 0.0


@compiled_lean
def _write_velocity(state: QPState, velocity: Array) -> None:
    """Write ẋ = f + gu."""
    for j in range(states(state)):
        velocity[j] = state.f[j]
        for k in range(inputs(state)):
            velocity[j] += state.action[j, k] * state.solver.z[k]


@compiled_lean
def _add_hold_row(state: QPState, rows: Array, least: float, barrier: int, point: int) -> None:
    """Append  normalᵀẋ ≥ least,  with the normal in the second scratch vector, if there is room."""
    if _count_hold_row(state, barrier, point):
        add_rate_row(state, rows, state.scratch[1], least, HOLD_PRIORITY)


@compiled_inline
def _count_hold_row(state: QPState, barrier: int, point: int) -> bool:
    """Note whose the next row is. False if there is no room for it."""
    hold = state.hold
    if hold.count < 0 or hold.count == MAX_HOLD_ROWS:
        hold.count = -1
        return False
    hold.barrier[hold.count], hold.point[hold.count] = barrier, point
    hold.count += 1
    return True
