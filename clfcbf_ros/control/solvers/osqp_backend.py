"""OSQP on the same rows as the active-set solver, with every answer checked."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from clfcbf_ros.control.solvers.active_set import (
    BOUND,
    FIRST,
    INFEASIBLE,
    PRIORITY,
    RELAXED,
    SOLVED,
    UNCERTIFIED,
    SolverState,
)
from clfcbf_ros.model.checks import Array

_TOLERANCE = 1e-9
_SETTINGS = {"eps_abs": 1e-11, "eps_rel": 1e-11, "adaptive_rho_interval": 25}

# One solve gets this many iterations, or fewer if those would visit more coefficients than this.
_MAX_ITERATIONS, _MAX_WORK = 20_000, 20_000_000
_CALLS_IN_A_STEP = 12


class Budget:
    """The calls of OSQP and of the linear programs' solver that one control step has left."""

    def __init__(self, calls: float = _CALLS_IN_A_STEP) -> None:
        self._left = calls

    def allows_a_call(self) -> bool:
        """Use one up, if there is one."""
        self._left -= 1
        return self._left >= 0


def load() -> None:
    """Import the solvers, so that no step has to wait for them."""
    _solve(np.ones((1, 1)), np.ones(1), np.zeros(1), Budget())


def solve_osqp(qp: SolverState, rows: Array, count: int, budget: Budget | None = None) -> int:
    """Do what `solve_qp` does, with OSQP. Conflicts are relaxed by linear programs.

    The answer is UNCERTIFIED if the budget runs out. By default it has no end.
    """
    budget = budget or Budget(np.inf)
    size = qp.variables
    kept = np.flatnonzero(rows[BOUND, :count] != -np.inf)
    A, b = rows[FIRST : FIRST + size, kept].T, rows[BOUND, kept]
    nominal = qp.nominal[:size]
    if not all(np.isfinite(part).all() for part in (A, b, nominal)):
        return UNCERTIFIED
    relaxed = np.zeros(len(b))
    answer = _solve(A, b, nominal, budget)
    if answer is None:
        relaxed = _least_relaxation(A, b, rows[PRIORITY, kept], budget)
        answer = _solve(A, b - relaxed, nominal, budget) if np.isfinite(relaxed).all() else None
    if answer is None:
        return UNCERTIFIED
    qp.z[:size], multipliers = answer
    active = np.flatnonzero(multipliers)
    qp.count = len(active)
    qp.active[: qp.count], qp.multipliers[: qp.count] = kept[active], multipliers[active]
    rows[RELAXED, :count] = 0
    rows[RELAXED, kept] = relaxed
    return INFEASIBLE if relaxed.any() else SOLVED


def _solve(A: Array, b: Array, nominal: Array, budget: Budget) -> tuple[Array, Array] | None:
    """Return z and the multipliers, or None if they do not meet the KKT conditions."""
    import osqp
    from scipy.optimize import nnls

    norms = np.linalg.norm(A, axis=1)
    norms[norms == 0] = 1
    A, b = A / norms[:, None], b / norms
    demand = b - A @ nominal
    scale = demand.max(initial=0)
    if scale == 0:
        return nominal.copy(), np.zeros(len(b))
    if not budget.allows_a_call():
        return None
    # A new solver each time: OSQP carries a failure over into its next solve.
    solver = osqp.OSQP()
    solver.setup(
        sparse.identity(len(nominal), format="csc"),
        np.zeros(len(nominal)),
        sparse.csc_matrix(A),
        demand / scale,
        np.full(len(b), np.inf),
        verbose=False,
        max_iter=min(_MAX_ITERATIONS, max(_MAX_WORK // A.size, 50)),
        **_SETTINGS,
    )
    result = solver.solve(raise_error=False)
    if "infeasible" in result.info.status or not np.isfinite(result.x).all():
        return None
    # Polish on the rows that OSQP found active. Its own polishing prints to standard output.
    near = np.flatnonzero(-result.y > 1e-9 * np.abs(result.y).max())
    if not len(near):
        return None
    move = np.linalg.lstsq(A[near], demand[near], rcond=None)[0]
    try:
        weights, residual = nnls(A[near].T, move)
    except RuntimeError:  # It has run out of iterations.
        return None
    multipliers = np.zeros(len(b))
    multipliers[near] = weights
    slack = A @ move - demand
    tolerance = _TOLERANCE * (np.abs(b) + np.abs(move).sum() + np.abs(nominal).sum())
    optimal = (
        np.all(slack >= -tolerance)
        and np.all((slack <= tolerance) | (multipliers == 0))
        and residual <= _TOLERANCE * np.abs(move).sum()
        and np.count_nonzero(weights) <= len(nominal)
    )
    return (nominal + move, multipliers / norms) if optimal else None


def _least_relaxation(A: Array, b: Array, priorities: Array, budget: Budget) -> Array:
    """Return how far each row gives way, in the order that the active-set solver uses."""
    from scipy.optimize import linprog

    relaxed = np.zeros(len(b))
    cost = np.append(np.zeros(A.shape[1]), 1)
    bounds = [(None, None)] * A.shape[1] + [(0, None)]
    for priority in np.unique(priorities[priorities > 0]):
        admitted, still_open = priorities <= priority, priorities == priority
        while still_open.any():
            if not budget.allows_a_call():
                return np.full(len(b), np.nan)
            table = -np.column_stack([A, still_open])[admitted]
            # SciPy 1.8's default method gives no multipliers.
            options = {"bounds": bounds, "method": "highs", "options": {"maxiter": _MAX_ITERATIONS}}
            found = linprog(cost, table, (relaxed - b)[admitted], **options)
            if not found.success:
                return np.full(len(b), np.nan)
            binding = np.zeros(len(b), dtype=bool)
            binding[admitted] = found.ineqlin.marginals < -1e-9
            binding &= still_open
            if found.fun <= 0 or not binding.any():
                break
            relaxed[binding] = found.fun * (1 + _TOLERANCE)
            still_open &= ~binding
    return relaxed
