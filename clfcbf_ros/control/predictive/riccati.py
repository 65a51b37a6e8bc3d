"""One stage of the Riccati recursion, with limits on the input."""

from __future__ import annotations

import math
from typing import NamedTuple

from clfcbf_ros.control.predictive.plan import DURATION, Model, Plan
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

# To `track`, an error of one resolution costs this much of a whole input.
_TRACKING = 2e-3


class Quadratic(NamedTuple):
    """A cost near a plan, in the change of the state, or of the state and then the input."""

    hessian: Array
    gradient: Array


class Workspace(NamedTuple):
    """The memory of a sweep: the cost to go, that of a stage, its two Jacobians, and scratch."""

    value: Quadratic
    stage: Quadratic
    dynamics: Array
    slopes: Array
    scratch: Array


@compiled_lean
def track(model: Model, plan: Plan, workspace: Workspace) -> None:
    """Give the plan the gains of an LQR that tracks its states, with no thought for the limits."""
    n, m, free = model.n, model.m, len(plan.gains) - plan.ending.stages
    value, stage, dynamics, _, scratch = workspace
    clear(value)
    for k in range(free - 1, -1, -1):
        share = plan.stages[k, DURATION] / model.stage_time
        for i in range(n):
            value.hessian[i, i] += share * _TRACKING / model.resolution[i] ** 2
        call(model.stage_jacobian, plan.stages[k], model.parameters, dynamics)
        pull_back(value, dynamics, stage, scratch)
        for j in range(m):
            stage.hessian[n + j, n + j] += share
            scratch[-1, j], scratch[-2, j] = -math.inf, math.inf
        eliminate_input(stage, scratch[-1], scratch[-2], scratch[-3], plan.gains[k], value, scratch)


@compiled_lean
def clear(value: Quadratic) -> None:
    """Set a cost to zero."""
    for i in range(len(value.gradient)):
        value.gradient[i] = 0.0
        for other in range(len(value.gradient)):
            value.hessian[i, other] = 0.0


@compiled_lean
def pull_back(value: Quadratic, dynamics: Array, stage: Quadratic, scratch: Array) -> None:
    """Write the cost of a stage's last state as a cost of its first state and its input.

    `dynamics[a, i]` is the derivative of the last state i by the first state or input a.
    """
    size, n = dynamics.shape
    product = scratch[0]
    for a in range(size):
        slope = 0.0
        for i in range(n):
            product[i] = 0.0
        for i in range(n):
            entry = dynamics[a, i]
            if not math.isfinite(entry):
                dynamics[a, i] = 0.0  # A kink, such as that of √|v| at rest, has no slope.
            elif entry != 0:
                slope += entry * value.gradient[i]
                for other in range(n):
                    product[other] += entry * value.hessian[i, other]
        stage.gradient[a] = slope
        for b in range(a + 1):
            total = 0.0
            for i in range(n):
                total += product[i] * dynamics[b, i]
            stage.hessian[a, b] = stage.hessian[b, a] = total


@compiled_lean
def add_square(stage: Quadratic, direction: Array, curvature: float, slope: float) -> None:
    """Add a cost that has this curvature and slope along `direction`, if that is finite."""
    for a in range(len(direction)):
        if not math.isfinite(direction[a]):
            return
    for a in range(len(direction)):
        if direction[a] != 0:
            stage.gradient[a] += slope * direction[a]
            for b in range(len(direction)):
                stage.hessian[a, b] += curvature * direction[a] * direction[b]


@compiled_lean
def eliminate_input(
    stage: Quadratic,
    lower: Array,
    upper: Array,
    step: Array,
    gain: Array,
    value: Quadratic,
    scratch: Array,
) -> None:
    """Minimise over the input's `step`, within the bounds. Write its `gain` and the `value` left.

    It uses all but the last three rows of `scratch`.
    """
    m, n = gain.shape
    hessian, gradient = stage
    side = scratch[m]  # −1 or 1 for an input that is held at a bound, and zero for a free one.
    for j in range(m):
        pushed = gradient[n + j]
        side[j] = -1.0 if lower[j] >= 0 <= pushed else 1.0 if upper[j] <= 0 >= pushed else 0.0
    for _ in range(2 * m + 1):
        _solve_free(stage, side, lower, upper, step, gain, scratch)
        if not _change_side(stage, side, lower, upper, step):
            break
    for i in range(n):
        slope = gradient[i]
        for j in range(m):
            slope += hessian[n + j, i] * step[j]
        value.gradient[i] = slope
        for other in range(i + 1):
            total = hessian[i, other]
            for j in range(m):
                total += hessian[n + j, i] * gain[j, other]
            value.hessian[i, other] = value.hessian[other, i] = total


@compiled_lean
def _solve_free(
    stage: Quadratic, side: Array, lower: Array, upper: Array, step: Array, gain: Array, rows: Array
) -> None:
    """Solve for the free inputs by Gauss-Jordan elimination, with the others at their bounds."""
    m, n = gain.shape
    last = n + m
    for j in range(m):
        for a in range(last):
            rows[j, a] = stage.hessian[n + j, a] if side[j] == 0 else 1.0 * (a == n + j)
        bound = lower[j] if side[j] < 0 else upper[j]
        rows[j, last] = stage.gradient[n + j] if side[j] == 0 else -bound
    for j in range(m):
        pivot = rows[j, n + j]
        scale = 1 / pivot if pivot > 0 else 0.0  # Rounding can use up a small curvature.
        for a in range(last + 1):
            rows[j, a] *= scale
        for other in range(m):
            factor = rows[other, n + j]
            if other != j and factor != 0:
                for a in range(last + 1):
                    rows[other, a] -= factor * rows[j, a]
    for j in range(m):
        step[j] = -rows[j, last]
        for i in range(n):
            gain[j, i] = -rows[j, i]


@compiled_lean
def _change_side(stage: Quadratic, side: Array, lower: Array, upper: Array, step: Array) -> bool:
    """Hold the input that is farthest past a bound, or else free one. Return whether any was."""
    m = len(step)
    n = len(stage.gradient) - m
    worst, which = 1e-12, -1
    for j in range(m):
        excess = max(lower[j] - step[j], step[j] - upper[j])
        if side[j] == 0 and excess > worst:
            worst, which = excess, j
    if which >= 0:
        side[which] = 1.0 if step[which] > upper[which] else -1.0
        return True
    for j in range(m):
        slope = stage.gradient[n + j]
        for other in range(m):
            slope += stage.hessian[n + j, n + other] * step[other]
        if lower[j] < upper[j] and side[j] * slope > worst:
            worst, which = side[j] * slope, j
    if which >= 0:
        side[which] = 0.0
    return which >= 0
