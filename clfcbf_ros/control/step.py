"""One control step, compiled: build the QP, solve it, revise it until its input is safe to hold.

Where it needs Python, it returns a request. The caller serves that and calls it again.
"""

from __future__ import annotations

import math
from typing import Any

from clfcbf_ros.control import result
from clfcbf_ros.control.barriers.base import OWNER
from clfcbf_ros.control.clf import linear_feedback, quadratic_clf
from clfcbf_ros.control.divergence import is_diverging, pull_inward
from clfcbf_ros.control.general_clf import begin_step, cap_multiplier, finish_step
from clfcbf_ros.control.hold import add_input_rows, guard_hull, guard_path
from clfcbf_ros.control.kernel import run_kernel
from clfcbf_ros.control.rows import (
    add_clf_row,
    add_limit_rows,
    change_variables,
    limit_overshoot,
    write_barrier_rows,
)
from clfcbf_ros.control.shape.choice import choose_obstacle
from clfcbf_ros.control.shape.escape import pace
from clfcbf_ros.control.shape.step import advance_shape
from clfcbf_ros.control.solvers.active_set import INFEASIBLE, UNCERTIFIED, solve_qp, warm_start
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import MAX_MAGNITUDE, Array

# The requests: to run the last kernel counted, to solve the rows, and to sample the path.
NOTHING, KERNEL, SOLVER, SAMPLER = 0, -1, -2, -3


@compiled_lean
def enter(
    memory: Any,
    table: Array,
    rows: Array,
    targets: Array,
    points: Array,
    x: Array,
    nominal: Array,
    report: Array,
    served: int,
) -> int:
    """Take a step for Python, which copies and checks short vectors slowly. It fills `report`."""
    state: QPState = memory[0]
    if served == NOTHING:
        if len(x) != state.offers or len(nominal) != state.m:
            return result.INVALID_STATE
        for k in range(state.m):
            if not abs(nominal[k]) <= MAX_MAGNITUDE:
                return result.INVALID_STATE
        for k in range(state.m):
            state.nominal[k] = nominal[k]
        for j in range(state.offers):
            state.offered[j] = x[j]
    status = step(memory, table, rows, targets, points, served)
    for k in range(len(report)):
        report[k] = state.report[k]
    return status


@compiled_lean
def step(memory: Any, table: Array, rows: Array, targets: Array, points: Array, served: int) -> int:
    """Return the step's status, or a request. `served` is the last request, or else NOTHING."""
    state: QPState = memory[0]
    if served == NOTHING and not _begin(state):
        return result.INVALID_STATE
    if served in (NOTHING, KERNEL):
        while state.kernels_run < state.kernel_count:
            state.kernels_run += 1
            if not run_kernel(state, table, state.kernels_run - 1):
                return KERNEL
        if state.clf.quadratic and not state.route.steers:
            state.clf.demand = quadratic_clf(state, state.shape_law.H, state.clf.gradient)
            if state.linear:
                linear_feedback(state)
        elif state.clf.present and not state.clf.quadratic:
            begin_step(state)
        change_variables(state)
        write_barrier_rows(state, table, rows)
        add_clf_row(state, rows)
        add_limit_rows(state, rows)
        if state.clf.quadratic and not state.route.steers:
            if state.divergence.kappa:
                pull_inward(state)
            limit_overshoot(state, rows, table.shape[1])
    while True:
        if served not in (SOLVER, SAMPLER):
            state.verdict = (
                UNCERTIFIED if state.osqp_first else solve_qp(state.solver, rows, state.rows)
            )
            if state.verdict == UNCERTIFIED:
                return SOLVER
        if state.verdict == UNCERTIFIED:
            break
        sampled, served = served == SAMPLER, NOTHING
        if not sampled:
            _take_answer(state)
            if state.solves == 1 and state.clf.present:
                choose_obstacle(state, table, rows, targets[-1])
                paces = state.choice.has_targets and not state.route.steers
                if paces and pace(state, table, rows, targets):
                    continue
                if not state.clf.quadratic and cap_multiplier(state, rows, table.shape[1]):
                    continue
            if state.sampled and not run_kernel(state, table, state.kernel_count):
                return SAMPLER
        if state.self_guarding:
            if not add_input_rows(state, table, rows):
                break
        elif state.sampled:
            if not guard_path(state, table, rows):
                break
        elif not (len(points) and guard_hull(state, table, rows, points)):
            break
    status = _report(state, table)
    if state.choice.moves_shape:
        advance_shape(state.shape_law, targets[int(state.report[result.ACTIVE_OBSTACLE])])
    state.time += state.dt
    return status


@compiled_lean
def _begin(state: QPState) -> bool:
    """Take the offered state. False, with nothing changed, if it is not finite."""
    n = states(state)
    for j in range(state.offers):
        if not abs(state.offered[j]) <= MAX_MAGNITUDE:
            return False
    for j in range(n):
        state.x[j] = state.tail[j] = state.offered[j]
    for i in range(n if state.linear else 0):
        state.f[i] = 0.0
        for j in range(n):
            state.f[i] += state.A[i, j] * state.x[j]
    state.kernels_run, state.solves, state.hold.count = 0, 0, 0
    state.min_barrier, state.inside = math.inf, False
    return True


@compiled_lean
def _take_answer(state: QPState) -> None:
    """Write u = R⁻¹z. The limits are rows of the QP, so clipping removes only rounding error."""
    state.solves += 1
    warm_start(state.solver)
    for k in range(inputs(state)):
        u = 0.0
        for c in range(inputs(state)):
            u += state.R_inverse[k, c] * state.solver.z[c]
        state.u[k] = min(max(u, state.lower[k]), state.upper[k])


@compiled_lean
def _report(state: QPState, table: Array) -> int:
    """Write what `StepResult` reads, and return the status."""
    m, count, report, solver = inputs(state), table.shape[1], state.report, state.solver
    report[result.MIN_BARRIER], active = state.min_barrier, state.choice.active
    report[result.ACTIVE_OBSTACLE] = table[OWNER, active] if active >= 0 else -1.0
    report[result.SLACK] = report[result.CLF_MULTIPLIER] = report[result.ACTIVE_COUNT] = 0.0
    if state.verdict == UNCERTIFIED or state.hold.count < 0:
        return result.SOLVER_FAILED
    report[result.SLACK] = solver.z[m] / math.sqrt(state.clf.p)
    for k in range(m):
        report[result.INPUT + k] = state.u[k]
    slot = result.INPUT + m
    for a in range(solver.count):
        row = solver.active[a]
        added = row - (state.rows - state.hold.count)
        if row == count:
            report[result.CLF_MULTIPLIER] = solver.multipliers[a]
        elif row < count or added >= 0:
            report[slot] = table[OWNER, row if row < count else state.hold.barrier[added]]
            report[slot + 1] = solver.multipliers[a]
            report[result.ACTIVE_COUNT] += 1
            slot += 2
    if state.clf.present and not state.clf.quadratic:
        finish_step(state)
    diverging = state.divergence.watched and is_diverging(state)
    if state.verdict == INFEASIBLE:
        return result.INFEASIBLE
    if state.inside:
        return result.RECOVERING
    return result.NO_ROUTE if state.route.no_way else result.DIVERGING if diverging else result.OK
