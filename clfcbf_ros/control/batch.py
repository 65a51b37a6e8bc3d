"""Many states through one filter, in compiled code."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.result import INPUT, SOLVER_FAILED, STATUSES, BatchResult
from clfcbf_ros.control.step import NOTHING, step
from clfcbf_ros.control.traced import TracedQP
from clfcbf_ros.errors import StateError
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import MAX_MAGNITUDE, Array


def step_many(qp: TracedQP, x: ArrayLike, u_nominal: ArrayLike, t: ArrayLike) -> BatchResult:
    """Return a step's result for each row, and leave the QP as it was.

    Args:
        t: The time of all rows, or of each.
    """
    state, n, m = qp.state, qp.model.n, qp.model.m
    states = _checked(x, (None, n), "states")
    nominal = _checked(u_nominal, (len(states), m), "nominal inputs")
    times = _checked(t if np.ndim(t) else np.full(len(states), t), (len(states),), "times")
    reports, codes = np.zeros((len(states), qp.report_size)), np.zeros(len(states), np.int64)
    before = state.time, state.x.copy(), state.solver.guesses, state.solver.guessed.copy()
    try:
        row = 0
        while row < len(states):
            if qp.tracer.trusted():
                row = _run(*qp.arrays, states, nominal, times, reports, codes, row)
            if row < len(states):  # It needs the other solver, or a function has to be called.
                state.time = times[row]
                result = qp.step(states[row], nominal[row])
                reports[row], codes[row] = result._report, STATUSES.index(result.status)
                reports[row, INPUT : INPUT + m] = result.u
                row += 1
    finally:
        state.time, state.x, state.solver.guesses, state.solver.guessed = before
    return BatchResult(reports, codes, m)


def _checked(given: ArrayLike, shape: tuple[int | None, ...], name: str) -> Array:
    """Return a finite, writable, contiguous copy. None in `shape` allows any length."""
    try:
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise StateError(f"the {name} must be an array of numbers, not {given!r}") from None
    if array.ndim != len(shape) or any(
        w not in (None, a) for a, w in zip(array.shape, shape, strict=True)
    ):
        wanted = " × ".join("any number" if length is None else str(length) for length in shape)
        raise StateError(f"the {name} must be {wanted}, one row each, not shape {array.shape}")
    if len(bad := np.argwhere(~(np.abs(array) <= MAX_MAGNITUDE))):
        raise StateError(f"the {name} must be finite, but row {bad[0, 0]} is {array[bad[0, 0]]}")
    return array


@compiled_lean
def _run(
    memory: Any,
    table: Array,
    rows: Array,
    targets: Array,
    points: Array,
    states: Array,
    nominal: Array,
    times: Array,
    reports: Array,
    codes: Any,
    first: int,
) -> int:
    """Step from row `first` on. Return the row that needs Python, or else the number of rows."""
    state = memory[0]
    for row in range(first, len(states)):
        for j in range(states.shape[1]):
            state.offered[j] = states[row, j]
        for k in range(nominal.shape[1]):
            state.nominal[k] = nominal[row, k]
        state.time = times[row]
        codes[row] = step(memory, table, rows, targets, points, NOTHING)
        if codes[row] < 0 or codes[row] == SOLVER_FAILED:
            return row
        for k in range(reports.shape[1]):
            reports[row, k] = state.report[k]
    return len(states)
