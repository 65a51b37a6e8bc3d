"""One period of the shape law, compiled: the CLF's Hessian H = LᵀL moves towards a target."""

from __future__ import annotations

import math

from clfcbf_ros.control.sizes import Matrix, Struct, in_use
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.scenario import Scenario

# H lands on a target that is this near, relatively; the slack would otherwise keep it off for ever.
_ARRIVED = 1e-4


class ShapeState(Struct):
    """The shape law's settings, the Hessian H that it moves, and room to work in."""

    n: int
    p: float
    gamma: float
    dt: float
    has_drift: bool
    A: Matrix  # the drift of the CLF condition
    H: Matrix
    L: Matrix
    slope: Matrix
    candidate: Matrix
    test: Matrix


def configure_shape(shape: ShapeState, scenario: Scenario) -> None:
    """Write a scenario's settings into the record, and leave its Hessian alone."""
    n, A = scenario.dimension, scenario.nominal.closed_loop
    shape.n, shape.dt = n, scenario.simulation.dt
    shape.p, shape.gamma = scenario.shape.p, scenario.shape.gamma
    shape.has_drift = A is not None and bool(A.any())
    shape.A[:n, :n] = 0.0 if A is None else A


@compiled_lean
def factor(M: Array, n: int) -> bool:
    """Overwrite M's upper triangle with L, where M = LᵀL. False if M is not positive definite."""
    for i in range(n):
        for j in range(i, n):
            entry = M[i, j]
            for k in range(i):
                entry -= M[k, i] * M[k, j]
            if j == i and not entry > 0:
                return False
            M[i, j] = math.sqrt(entry) if j == i else entry / M[i, i]
    return True


@compiled_lean
def _is_clf(shape: ShapeState) -> bool:
    """Tell whether shape.test is positive definite and meets the CLF condition. Uses shape.L."""
    n, M, A = in_use(shape.H, shape.n), shape.test, shape.A
    if shape.has_drift:
        for i in range(n):
            for j in range(i, n):
                entry = 0.0
                for k in range(n):
                    entry -= M[i, k] * A[k, j] + A[k, i] * M[k, j]
                shape.L[i, j] = entry
        if not factor(shape.L, n):
            return False
    return factor(M, n)


@compiled_lean
def advance_shape(shape: ShapeState, target: Array) -> None:
    """Move shape.H for one period, by  min ‖L̇‖² + pδ²  subject to  V̇ + γV ≤ δ.

    This is the shape QP of Reis and Aguiar, with V = ½‖LᵀL − target‖². Its one constraint gives

        L̇ = −pγV∇V/(1 + p‖∇V‖²).

    That path is curved. Where one step along it would overshoot, fall behind, or near the edge of
    the matrices that are positive definite and meet the CLF condition, H instead takes the same
    decrease of V along the straight line, which stays in that convex set.
    """
    n, H, L, slope = in_use(shape.H, shape.n), shape.H, shape.L, shape.slope
    error, size, square = 0.0, 0.0, 0.0
    for i in range(n):
        for j in range(n):
            error += (H[i, j] - target[i, j]) ** 2
            size += target[i, j] ** 2
            square += H[i, j] ** 2
            L[i, j] = H[i, j]
    if error <= _ARRIVED**2 * size or not factor(L, n):
        for i in range(n):
            for j in range(n):
                H[i, j] = target[i, j]
        return
    steepness = 0.0
    for i in range(n):
        for j in range(i, n):
            entry = 0.0
            for k in range(i, n):
                entry += 2 * L[i, k] * (H[k, j] - target[k, j])
            slope[i, j] = entry
            steepness += entry**2
    rate = shape.gamma * shape.p * steepness / (1 + shape.p * steepness)
    shrink = math.exp(-rate * shape.dt / 2)  # of ‖H − target‖; exact for any period
    step = (1 - shrink) * error / steepness
    curved_error = 0.0
    for i in range(n):
        for j in range(n):
            entry = 0.0
            for k in range(min(i, j) + 1):
                entry += (L[k, i] - step * slope[k, i]) * (L[k, j] - step * slope[k, j])
            shape.candidate[i, j] = entry
            curved_error += (entry - target[i, j]) ** 2
            H[i, j] = target[i, j] + shrink * (H[i, j] - target[i, j])
            shape.test[i, j] = entry - shrink * H[i, j]
    steady = 4 * math.sqrt(square) * step <= 1  # V's curvature in L is about 4‖H‖ at most.
    if steady and curved_error <= shrink * error and _is_clf(shape):
        for i in range(n):
            for j in range(n):
                H[i, j] = shape.candidate[i, j]
