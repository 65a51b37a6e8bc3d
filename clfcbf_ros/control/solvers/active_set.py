"""An exact solver for the small QP  min ½‖z − nominal‖²  subject to  aᵢᵀz ≥ bᵢ.

It is the dual active-set method of Goldfarb and Idnani (Mathematical Programming 27, 1983) for an
identity Hessian. The constraints stand side by side in a table,
``rows[field, i]``, so that loops over them vectorise::

    rows, qp = new_rows(variables=2, capacity=1), new_qp(variables=2)
    rows[BOUND, 0], rows[FIRST:, 0] = 1, (1, 1)      # z₀ + z₁ ≥ 1
    status = solve_qp(qp[0], rows, 1)                # SOLVED, and qp[0].z[:2] is (0.5, 0.5)

A bound of −inf switches a row off.
"""

from __future__ import annotations

import math
from typing import Annotated, Any

import numpy as np

from clfcbf_ros.control.sizes import PLANAR, ROOMY, Integers, Struct, in_use
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean, compiled_wide
from clfcbf_ros.model.checks import Array

# The table's fields. The caller sets BOUND, PRIORITY and the coefficients from FIRST on.
# PRIORITY 0 never gives way; in a conflict, a larger one gives way before a smaller one.
# RELAXED is by how much the row had to give way.
BOUND, PRIORITY, RELAXED, _OPEN, _SHORTFALL, FIRST = range(6)

# SOLVED: z is the optimum. INFEASIBLE: z breaks the rows least. UNCERTIFIED: do not use z.
SOLVED, INFEASIBLE, UNCERTIFIED = range(3)

_ROUNDING = 1e-13
_DEPENDENT = 1e-11
_CERTIFIED = 1e-10
_MAX_CONFLICTS = 8
# In the field _OPEN: 1 for a row that may still give way, this for one in the last conflict.
_BINDING = 2


_Variables = Annotated[Array, lambda room: room + 1]
_PerRow = Annotated[Array, lambda room: room + 2]
_Rows = Annotated[Integers, lambda room: room + 2]
_Factor = Annotated[Array, lambda room: (room + 2, room + 1)]


class SolverState(Struct):
    """The solver's memory. It has room for a plant's inputs and the CLF's slack."""

    variables: int
    nominal: _Variables
    z: _Variables
    count: int  # of the active rows
    active: _Rows
    multipliers: _PerRow
    guesses: int  # of rows that are tried first
    guessed: _Rows
    basis: _Factor  # orthonormal, spanning the active rows
    triangle: _Factor  # each active row in that basis
    weights: _PerRow  # the entering row as a sum of the active ones
    gap: float  # by how much the last conflict misses


def new_qp(variables: int) -> Any:
    """Return a one-element array that holds the solver's memory."""
    qp = SolverState.boxed(PLANAR if variables == PLANAR + 1 else ROOMY)
    qp["variables"] = variables
    return qp


def new_rows(variables: int, capacity: int) -> Array:
    """Return a table with room for `capacity` constraints."""
    return np.zeros((FIRST + variables, capacity))


@compiled_inline
def _size(qp: SolverState) -> int:
    return in_use(qp.z, qp.variables)


@compiled_lean
def _norm(qp: SolverState, rows: Array, i: int) -> float:
    square = 0.0
    for j in range(_size(qp)):
        square += rows[FIRST + j, i] ** 2
    return math.sqrt(square)


@compiled_lean
def _shortfall(qp: SolverState, rows: Array, i: int) -> float:
    shortfall = rows[BOUND, i] - rows[RELAXED, i]
    for j in range(_size(qp)):
        shortfall -= rows[FIRST + j, i] * qp.z[j]
    return shortfall


@compiled_lean
def _magnitude(qp: SolverState) -> float:
    """Return the size of the numbers that z was computed from, which sets its rounding error."""
    total = 0.0
    for j in range(_size(qp)):
        total += abs(qp.z[j]) + abs(qp.nominal[j])
    return total


@compiled_lean
def _violation(qp: SolverState, rows: Array, i: int) -> float:
    """Return the distance from z to a row's half-space: 0 within rounding, NaN if not finite."""
    shortfall = _shortfall(qp, rows, i)
    if shortfall <= 0:
        return 0.0
    norm = _norm(qp, rows, i)
    if not math.isfinite(shortfall + norm):
        return math.nan
    rounding = _ROUNDING * (abs(rows[BOUND, i]) + norm * _magnitude(qp))
    return shortfall / norm if shortfall > rounding else 0.0


@compiled_wide
def _most_violated(qp: SolverState, rows: Array, count: int) -> int:
    """Return the row whose half-space is farthest from z, −1 if all hold, or −2 on a NaN."""
    shortfalls = rows[_SHORTFALL]
    for i in range(count):
        shortfalls[i] = rows[BOUND, i] - rows[RELAXED, i]
    for j in range(_size(qp)):
        z = qp.z[j]
        for i in range(count):
            shortfalls[i] -= rows[FIRST + j, i] * z
    for a in range(qp.count):
        shortfalls[qp.active[a]] = _violation(qp, rows, qp.active[a])
    broken = 0
    for i in range(count):  # Counting vectorises, and searching does not.
        broken += not shortfalls[i] <= 0
    worst, farthest = -1, 0.0
    for i in range(count if broken else 0):
        if not shortfalls[i] <= 0:
            distance = _violation(qp, rows, i)
            if math.isnan(distance):
                return -2
            if distance > farthest:
                worst, farthest = i, distance
    return worst


@compiled_lean
def _orthogonalize(qp: SolverState, rows: Array, k: int) -> float:
    """Split active row k into its part along the first k basis vectors and the rest.

    The rest, normalised, becomes basis vector k, and its length is returned.
    """
    size = _size(qp)
    for j in range(size):
        qp.basis[k, j] = rows[FIRST + j, qp.active[k]]
    for a in range(k):
        qp.triangle[k, a] = 0.0
    for _ in range(2):  # The second pass removes the rounding error of the first.
        for a in range(k):
            along = 0.0
            for j in range(size):
                along += qp.basis[a, j] * qp.basis[k, j]
            for j in range(size):
                qp.basis[k, j] -= along * qp.basis[a, j]
            qp.triangle[k, a] += along
    square = 0.0
    for j in range(size):
        square += qp.basis[k, j] ** 2
    length = math.sqrt(square)
    if k < size and length > 0:
        qp.triangle[k, k] = length
        for j in range(size):
            qp.basis[k, j] /= length
        return length
    return 0.0


@compiled_inline
def _enter(qp: SolverState, rows: Array, row: int) -> bool:
    """Make `row` active, releasing others on the way. False if it conflicts with them."""
    norm = _norm(qp, rows, row)
    multiplier = 0.0
    while True:
        k = qp.count
        qp.active[k] = row
        length = _orthogonalize(qp, rows, k)
        qp.gap = _shortfall(qp, rows, row)
        independent = length > _DEPENDENT * norm
        step = qp.gap / length**2 if independent else math.inf
        leaving = -1
        for a in range(k - 1, -1, -1):
            weight = qp.triangle[k, a]
            for b in range(a + 1, k):
                weight -= qp.triangle[b, a] * qp.weights[b]
            weight /= qp.triangle[a, a]
            qp.weights[a] = weight
            blocks = weight > 0 and qp.multipliers[a] < step * weight
            if blocks and weight * _norm(qp, rows, qp.active[a]) > _ROUNDING * norm:
                step, leaving = qp.multipliers[a] / weight, a
        if leaving < 0 and not independent:
            return False
        if independent:
            for j in range(_size(qp)):
                qp.z[j] += step * length * qp.basis[k, j]
        for a in range(k):
            qp.multipliers[a] = max(0.0, qp.multipliers[a] - step * qp.weights[a])
        multiplier += step
        if leaving < 0:
            qp.multipliers[k] = multiplier
            qp.count += 1
            return True
        qp.count -= 1
        for a in range(leaving, qp.count):
            qp.active[a], qp.multipliers[a] = qp.active[a + 1], qp.multipliers[a + 1]
            _orthogonalize(qp, rows, a)


@compiled_inline
def _is_optimal(qp: SolverState, rows: Array) -> bool:
    """Check stationarity, dual feasibility and complementarity against the rows themselves."""
    magnitude = _magnitude(qp)
    total = magnitude
    for a in range(qp.count):
        i = qp.active[a]
        norm = _norm(qp, rows, i)
        total += qp.multipliers[a] * norm
        tight = abs(_shortfall(qp, rows, i)) <= _CERTIFIED * (
            abs(rows[BOUND, i]) + norm * magnitude
        )
        if not (tight and qp.multipliers[a] >= 0):
            return False
    for j in range(_size(qp)):
        residual = qp.z[j] - qp.nominal[j]
        for a in range(qp.count):
            residual -= qp.multipliers[a] * rows[FIRST + j, qp.active[a]]
        if not abs(residual) <= _CERTIFIED * total:
            return False
    return math.isfinite(total)


@compiled_lean
def _attempt(qp: SolverState, rows: Array, count: int, guesses: int) -> int:
    """Solve the rows as they are relaxed now. INFEASIBLE leaves the conflict in `qp`."""
    size = _size(qp)
    qp.count = 0
    for j in range(size):
        qp.z[j] = qp.nominal[j]
    for turn in range(guesses + 50 + 20 * size):
        row = qp.guessed[turn] if turn < guesses else _most_violated(qp, rows, count)
        if turn < guesses and not (row < count and _violation(qp, rows, row) > 0):
            continue
        if row < 0:
            return SOLVED if row == -1 and _is_optimal(qp, rows) else UNCERTIFIED
        if not _enter(qp, rows, row):
            qp.weights[qp.count] = -1.0
            return INFEASIBLE
    return UNCERTIFIED


@compiled_lean
def _relax_open_rows(qp: SolverState, rows: Array, count: int, settle: bool) -> int:
    """Relax the open rows by the least common amount that makes the QP feasible.

    A conflict is a positive sum of rows that reads 0 ≥ gap, so it gives a lower bound on that
    amount, and following the bounds ends at the least one. With `settle`, only the rows of the
    last conflict keep it, and they close. Returns INFEASIBLE if it was more than rounding.
    """
    verdict = SOLVED
    for i in range(count):
        if rows[_OPEN, i]:
            rows[RELAXED, i] = 0.0
    for _ in range(100):
        status = _attempt(qp, rows, count, 0)
        if status == UNCERTIFIED:
            return UNCERTIFIED
        if status == SOLVED:
            for i in range(count):
                if settle and rows[_OPEN, i] == _BINDING:
                    rows[_OPEN, i] = 0
            return verdict
        share, relaxable, scale, magnitude = 0.0, 0.0, 0.0, _magnitude(qp)
        for a in range(qp.count + 1):
            i, weight = qp.active[a], max(-qp.weights[a], 0.0)
            scale += weight * (abs(rows[BOUND, i]) + _norm(qp, rows, i) * magnitude)
            share += weight if rows[_OPEN, i] else 0.0
            relaxable += weight if rows[PRIORITY, i] else 0.0
        if qp.gap <= _CERTIFIED * scale and relaxable > 0:  # The rows meet, but for rounding.
            for a in range(qp.count + 1):
                i = qp.active[a]
                if rows[PRIORITY, i]:  # By a few of its last bits at least, or nothing changes.
                    last_bits = 1e-15 * (abs(rows[BOUND, i]) + _norm(qp, rows, i) * magnitude)
                    rows[RELAXED, i] += 2 * qp.gap / relaxable + last_bits
            continue
        if share == 0:
            return UNCERTIFIED
        verdict = INFEASIBLE
        for i in range(count):
            if rows[_OPEN, i]:
                rows[_OPEN, i] = 1
                rows[RELAXED, i] += qp.gap / share
        for a in range(qp.count + 1):
            if rows[_OPEN, qp.active[a]] and -qp.weights[a] > _DEPENDENT * share:
                rows[_OPEN, qp.active[a]] = _BINDING
    return UNCERTIFIED


@compiled_lean
def _least_violation(qp: SolverState, rows: Array, count: int) -> int:
    """Admit the rows by priority, minimising the largest violation, then the next largest."""
    last = 0
    for i in range(count):
        last = max(last, int(rows[PRIORITY, i]))
    verdict = SOLVED if last else UNCERTIFIED
    for priority in range(1, last + 1):
        for i in range(count):
            rows[_OPEN, i] = rows[PRIORITY, i] == priority
            if rows[PRIORITY, i] > priority:
                rows[RELAXED, i] = math.inf
        for conflict in range(_MAX_CONFLICTS + 1):
            status = _relax_open_rows(qp, rows, count, conflict < _MAX_CONFLICTS)
            if status == UNCERTIFIED:
                return UNCERTIFIED
            if status == SOLVED:
                break
            verdict = INFEASIBLE
    return verdict


@compiled_lean
def solve_qp(qp: SolverState, rows: Array, count: int) -> int:
    """Solve the first `count` rows into qp.z, qp.active and qp.multipliers; return the status."""
    for i in range(count):
        rows[RELAXED, i] = 0.0
    status = _attempt(qp, rows, count, qp.guesses)
    if status == UNCERTIFIED and qp.guesses:
        status = _attempt(qp, rows, count, 0)
    return _least_violation(qp, rows, count) if status == INFEASIBLE else status


@compiled_lean
def warm_start(qp: SolverState) -> None:
    """Let the next solve try the rows that are active now first.

    The method may take violated rows in any order, so this changes only the answer's rounding. A
    right guess saves all passes over the table but the last, which proves it.
    """
    qp.guesses = qp.count
    for a in range(qp.count):
        qp.guessed[a] = qp.active[a]
