"""The exact test and the nearest compatible Hessian in closed form, for a fully actuated plane.

With an invertible G, the rate of an equilibrium has the sign of tᵀ(λH_h − N)t, where t is the
boundary's tangent and N = pH − G⁻¹A. Along the curve of solutions that sign changes only at folds,
where two equilibria meet, and there are at most three, so their radii decide compatibility for
every growth at once. A fold at a given boundary point is two linear conditions on H: a line in
the space of Hessians. The nearest compatible H is thus a search over one angle.

A symmetric 2 × 2 matrix is held as (m₁₁, √2·m₁₂, m₂₂), so that lengths are Frobenius norms.
"""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.analysis.settings import ACCEPT, AIM, FLOOR
from clfcbf_ros.jit.compiler import compiled, compiled_nogil
from clfcbf_ros.model.checks import Array

Pair = tuple[float, float]
Triple = tuple[float, float, float]
Square = tuple[float, float, float, float]
# The obstacle's two semi-axis vectors; its centre from the goal; −G⁻¹A/p; A + σI; margin; floor.
Problem = tuple[Pair, Pair, Pair, Square, Square, float, float]

NONE_FOUND, UNCHANGED, CHANGED = -1, 0, 1

_ROOT2 = math.sqrt(2)
_ANGLES = 192


@compiled
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _sum(a: Triple, t: float, b: Triple) -> Triple:
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@compiled
def _form(u: Pair, v: Pair, K: Square) -> tuple[Triple, float]:
    """Return uᵀ(H + K)v as coefficients of H and a constant."""
    mixed = (u[0] * v[1] + u[1] * v[0]) / _ROOT2
    constant = u[0] * (K[0] * v[0] + K[1] * v[1]) + u[1] * (K[2] * v[0] + K[3] * v[1])
    return (u[0] * v[0], mixed, u[1] * v[1]), constant


@compiled
def _entry(u: Pair, v: Pair, K: Square, H: Triple) -> float:
    weights, constant = _form(u, v, K)
    return _dot(weights, H) + constant


@compiled
def _fold(s: float, c: float, m: float, a: float, k: float, w: Pair) -> Pair:
    """Return λ and q at the fold in the direction (c, s), for N = [[m + a, −k], [k, m − a]]."""
    length = math.hypot(s, c)
    s, c = s / length, c / length
    along, across = k - 2 * a * s * c, 2 * a * (c * c - s * s)
    pull = along * (c * w[1] - s * w[0]) + across * (c * w[0] + s * w[1])
    size = along * along + across * across
    return m - across / 2, (pull / size) ** 2 if size > 0 else math.inf


@compiled
def _is_compatible(H: Triple, problem: Problem) -> bool:
    """Tell whether no stable stretch of the curve of solutions has 1 ≤ q ≤ margin."""
    u, v, offset, K, _, margin, _ = problem
    n11, n12, n21, n22 = (
        _entry(u, u, K, H),
        _entry(u, v, K, H),
        _entry(v, u, K, H),
        _entry(v, v, K, H),
    )
    m, k, a = (n11 + n22) / 2, (n21 - n12) / 2, math.hypot(n11 - n22, n12 + n21) / 2
    turn = math.atan2(n12 + n21, n11 - n22) / 2
    x, y = _entry(u, offset, K, H), _entry(v, offset, K, H)
    w = (math.cos(turn) * x + math.sin(turn) * y, math.cos(turn) * y - math.sin(turn) * x)
    if a == 0 and k == 0:
        return True
    # Folds lie in the directions (c, s) with e₃s³ + e₂s²c + e₁sc² + e₀c³ = 0.
    e3, e2, e1, e0 = k * w[1] - 2 * a * w[0], k * w[0], k * w[1], k * w[0] - 2 * a * w[1]
    swapped = abs(e2 + e0) > abs(e3 + e1)
    if swapped:
        e3, e2, e1, e0 = e0, e1, e2, e3
    root, step = 0.0, math.copysign(0.5, e3 + e1)
    for _ in range(54):
        root += -step if ((e3 * root + e2) * root + e1) * root + e0 > 0 else step
        step /= 2
    f1 = e2 + root * e3
    f0 = e1 + root * f1
    first = _fold(1.0, root, m, a, k, w) if swapped else _fold(root, 1.0, m, a, k, w)
    most, discriminant = margin * ACCEPT, f1 * f1 - 4 * e3 * f0
    if discriminant <= 0:
        return first[0] <= 0 or first[1] > most
    half = -(f1 + math.copysign(math.sqrt(discriminant), f1)) / 2
    second = _fold(e3, half, m, a, k, w) if swapped else _fold(half, e3, m, a, k, w)
    third = _fold(half, f0, m, a, k, w) if swapped else _fold(f0, half, m, a, k, w)
    if second[0] < first[0]:
        first, second = second, first
    if third[0] < second[0]:
        second, third = third, second
    if second[0] < first[0]:
        first, second = second, first
    # The curve starts at the goal. It is stable up to the first fold, and between the others.
    if first[0] > 0 and not first[1] > most:
        return False
    if second[0] <= 0:
        return third[0] <= 0 or third[1] > most
    if second[1] > most and third[1] > most:
        return True
    has_pole = a >= abs(k) and second[0] <= m - math.sqrt(a * a - k * k) <= third[0]
    return not has_pole and second[1] * ACCEPT < 1 and third[1] * ACCEPT < 1


@compiled
def _decay(H: Triple, A: Square) -> Triple:
    """Return −(HA + AᵀH)."""
    h11, h12, h22 = H[0], H[1] / _ROOT2, H[2]
    mixed = h11 * A[1] + h12 * (A[0] + A[3]) + h22 * A[2]
    return -2 * (h11 * A[0] + h12 * A[2]), -_ROOT2 * mixed, -2 * (h12 * A[1] + h22 * A[3])


@compiled
def _is_semidefinite(S: Triple) -> bool:
    return S[0] + S[2] >= 0 and 2 * S[0] * S[2] - S[1] ** 2 >= -1e-13 * (S[0] + S[2]) ** 2


@compiled
def _singular_at(S: Triple, D: Triple) -> Pair:
    """Return the t with det(S + tD) = 0, as NaN where there is none."""
    a, c = 2 * D[0] * D[2] - D[1] ** 2, 2 * S[0] * S[2] - S[1] ** 2
    b = S[0] * D[2] + S[2] * D[0] - S[1] * D[1]
    if b * b < a * c:
        return math.nan, math.nan
    half = -(b + math.copysign(math.sqrt(b * b - a * c), b))
    return half / a, c / half


@compiled
def _candidate(angle: float, radius: float, R: Triple, problem: Problem) -> tuple[float, Triple]:
    """Return the distance of the nearest acceptable H with a fold at this point, and that H."""
    u, v, offset, K, A, _, floor = problem
    # Halfway between even steps in the normal's direction and even steps on the unit circle.
    c = math.cos(angle) * math.sqrt(math.hypot(u[0], u[1]))
    s = math.sin(angle) * math.sqrt(math.hypot(v[0], v[1]))
    c, s = c / math.hypot(c, s), s / math.hypot(c, s)
    out = (c * u[0] + s * v[0], c * u[1] + s * v[1])
    tangent = (c * v[0] - s * u[0], c * v[1] - s * u[1])
    point = (offset[0] / radius + out[0], offset[1] / radius + out[1])
    rest, rest_constant = _form(tangent, point, K)
    bend, bend_constant = _form(tangent, tangent, K)
    push, push_constant = _form(out, point, K)
    fold, overlap = _sum(bend, -1.0, push), _dot(_sum(bend, -1.0, push), rest) / _dot(rest, rest)
    fold = _sum(fold, -overlap, rest)
    fold_constant = bend_constant - push_constant - overlap * rest_constant
    H = _sum(R, -(_dot(rest, R) + rest_constant) / _dot(rest, rest), rest)
    H = _sum(H, -(_dot(fold, H) + fold_constant) / _dot(fold, fold), fold)
    line = (
        rest[1] * fold[2] - rest[2] * fold[1],
        rest[2] * fold[0] - rest[0] * fold[2],
        rest[0] * fold[1] - rest[1] * fold[0],
    )
    excess, decay, decay_line = _sum(H, -floor, (1.0, 0.0, 1.0)), _decay(H, A), _decay(line, A)
    slide = math.inf
    for t in (0.0, *_singular_at(excess, line), *_singular_at(decay, decay_line)):
        if (
            abs(t) < abs(slide)
            and _is_semidefinite(_sum(excess, t, line))
            and _is_semidefinite(_sum(decay, t, decay_line))
        ):
            slide = t
    H = _sum(H, slide, line)
    change = _sum(H, -1.0, R)
    definite = H[0] > 0 and 2 * H[0] * H[2] - H[1] ** 2 > 1e-13 * (H[0] + H[2]) ** 2
    if math.isfinite(slide) and definite and _is_compatible(H, problem):
        return _dot(change, change), H
    return math.inf, R


@compiled_nogil
def planar_search(
    reference: Array,
    offset: Array,
    barrier: Array,
    shift: Array,
    drift: Array,
    margin: float,
    result: Array,
) -> int:
    """Write the nearest compatible Hessian to `result`; return UNCHANGED, CHANGED or NONE_FOUND.

    Args:
        offset: The obstacle's centre less the goal.
        barrier: The obstacle's Hessian.
        shift: −G⁻¹A/p, which is zero for a driftless plant.
        drift: The A for which the result must have HA + AᵀH ⪯ 0.
    """
    R = (reference[0, 0], _ROOT2 * reference[0, 1], reference[1, 1])
    for i in range(2):
        for j in range(2):
            result[i, j] = reference[i, j]
    x, y, b11, b12, b22 = offset[0], offset[1], barrier[0, 0], barrier[0, 1], barrier[1, 1]
    goal_level = b11 * x * x + 2 * b12 * x * y + b22 * y * y
    if not goal_level >= 1:
        return NONE_FOUND
    turn = math.atan2(2 * b12, b11 - b22) / 2
    stiffest = (b11 + b22 + math.hypot(b11 - b22, 2 * b12)) / 2
    short, long = 1 / math.sqrt(stiffest), math.sqrt(stiffest / (b11 * b22 - b12 * b12))
    largest = (R[0] + R[2] + math.hypot(R[0] - R[2], _ROOT2 * R[1])) / 2
    K = (shift[0, 0], shift[0, 1], shift[1, 0], shift[1, 1])
    margin = min(margin, goal_level)
    problem = (
        (short * math.cos(turn), short * math.sin(turn)),
        (-long * math.sin(turn), long * math.cos(turn)),
        (x, y),
        K,
        (drift[0, 0], drift[0, 1], drift[1, 0], drift[1, 1]),
        margin,
        FLOOR * (R[0] * R[2] - R[1] ** 2 / 2) / largest,
    )
    if _is_compatible(R, problem):
        return UNCHANGED
    least, best, spacing = math.inf, R, 2 * math.pi / _ANGLES
    # Only a drift that turns the flow can hide a whole stable stretch inside the obstacle.
    for side in range(1 if K[1] == K[2] else 2):
        radius = math.sqrt(margin * AIM if side == 0 else 1 / AIM)
        before, here = math.inf, math.inf
        for index in range(-1, _ANGLES + 1):
            after = _candidate(index * spacing, radius, R, problem)[0]
            if index > 0 and here < before and here <= after:
                angle, step, distance = (index - 1) * spacing, spacing, math.inf
                for _ in range(24):
                    middle = angle
                    for trial in (middle, middle - step / 2, middle + step / 2):
                        value, H = _candidate(trial, radius, R, problem)
                        if value < distance:
                            angle, distance = trial, value
                        if value < least * (1 - 1e-12):
                            least, best = value, H
                    step /= 2
            before, here = here, after
    if least == math.inf:
        return NONE_FOUND
    result[0, 0], result[1, 1] = best[0], best[2]
    result[0, 1] = result[1, 0] = best[1] / _ROOT2
    return CHANGED


def nearest_planar_hessian(
    reference: Array, center: Array, hessian: Array, goal: Array, margin: float
) -> Array:
    """Return the nearest Hessian compatible with one ellipse, for a driftless planar plant.

    The reference comes back where it is compatible already, or where the goal is in the ellipse.
    The arguments are not checked: both matrices must be positive definite.
    """
    result, zero = np.empty((2, 2)), np.zeros((2, 2))
    offset = np.subtract(center, goal, dtype=float)
    reference, hessian = np.array(reference, float, order="C"), np.array(hessian, float, order="C")
    planar_search(reference, offset, hessian, zero, zero, float(margin), result)
    return result
