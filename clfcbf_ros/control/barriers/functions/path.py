"""Safety between samples, for function barriers: h itself is followed along the held input's path.

The path is sampled at eight points. Where h may dip below zero between two of them, or may jump
there, that stretch is sampled at eight more, and so on. Where h does fall below zero, differences
in the input give a row that asks for the missing rise, and the QP is solved again.
"""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import GRADIENT, INSIDE, REACH, VALUE
from clfcbf_ros.control.barriers.functions.chains import BEFORE, DEGREE, SCALE, H
from clfcbf_ros.control.barriers.functions.kernels import (
    LINK_ROUTINE,
    SIGNALS,
    run_at,
    sample,
    steepness,
)
from clfcbf_ros.control.hold import ROUNDING, SHARE, give_up
from clfcbf_ros.control.solvers.active_set import INFEASIBLE, UNCERTIFIED
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.flow import FLOW_ROWS, POINTS, TOLERANCE, integrate

# A stretch is divided this often at most, and this often only to find where a switch lies. In all,
# a path gets this many divisions.
_DEPTH, _SWITCH_DEPTH, _DIVISIONS = 8, 5, 256
_MAX_SOLVES = 20
# The share of a coordinate that rounding may change.
_LAST_BITS = 4e-16
# The relative error of a rough path, and how many times its estimate the true error may be.
_ROUGH, _DOUBT = 1e-6, 100.0
# A row asks for this much more than the missing rise, since its slope is only an estimate.
_EXTRA = 1.2
# The input is changed by this share of its size, or of its last revision, to find that slope.
_NUDGE, _NUDGE_AGAIN = 0.01, 0.1

# The rows of the memory. For each barrier: the least h that is allowed, the least on the path and
# the sample at or after it, its last link at the end, the sample that a revision works on (0 for
# that link, −1 for none), and its value there. Then the last input that was tried, and a trial one.
_FLOOR, _LEAST, _WHERE, _LINK, _SAMPLE, _VALUE, _TRIED, _TRIAL = range(FLOW_ROWS, FLOW_ROWS + 8)
# For each level of division: its start time, its duration, and the next stretch to look at.
_BEGIN, _SPAN, _NEXT, _LEVELS = range(_TRIAL + 1, _TRIAL + 5)
# Each level has a state and the signals at each of its points, its start included.
_LEVEL_ROWS, _PATH, _SIGNALS = 2 * (POINTS + 1), _LEVELS, _LEVELS + POINTS + 1
PATH_ROWS, LEAST_WIDTH = _LEVELS + (_DEPTH + 1) * _LEVEL_ROWS, _DEPTH + 1


@compiled_lean
def check_path(state: QPState, table: Array, work: Array, first: int) -> float:
    """Follow the held input. For each barrier that it breaks, write a row for `add_input_rows`."""
    n, count, path, signals = states(state), table.shape[1], work[_PATH:], work[_SIGNALS:]
    for j in range(n):
        path[0, j] = state.x[j]
    if work[0, SIGNALS] > count:
        sample(work, n, _PATH, _SIGNALS, 1, state.time, 0.0)
    for i in range(count):
        h = signals[0, i] = work[_LEAST, i] = table[H, i]
        table[REACH, i], work[_FLOOR, i] = (
            -math.inf,
            min(h, 0.0) - _rounding(state, table, i, h) * table[SCALE, i],
        )
        if table[DEGREE, i] > 1 and state.inside and _is_outside_its_set(state, table, i):
            work[_FLOOR, i] = -math.inf  # It may have to go deeper before it can turn.
    # Mostly a rough path, in one step of the integrator, shows that nothing is near.
    error = _follow(state, work, state.u, 0, state.time, state.dt, _ROUGH)
    _last_links(state, work)
    if not _is_clear(table, work, _DOUBT * error):
        if not error <= work[0, TOLERANCE]:
            error = _follow(state, work, state.u, 0, state.time, state.dt, 0.0)
            _last_links(state, work)
        if math.isnan(error) or not _search(state, table, work):
            state.verdict = UNCERTIFIED
            return math.inf
    for j in range(n):
        state.path[POINTS - 1, j] = path[POINTS, j]
    broken = False
    for i in range(count):
        work[_SAMPLE, i] = -1
        if work[_LEAST, i] < work[_FLOOR, i]:
            point = int(work[_WHERE, i])
            work[_SAMPLE, i], work[_VALUE, i] = point, signals[point, i]
            table[REACH, i] = _target(table[H, i]) - work[_LEAST, i]
        elif table[DEGREE, i] > 1 and not work[_LINK, i] >= min(table[VALUE, i], 0.0):
            rounding = _rounding(state, table, i, 0.0) * steepness(state, table, i)
            if not work[_LINK, i] >= min(table[VALUE, i], 0.0) - rounding:
                work[_SAMPLE, i], work[_VALUE, i] = 0, work[_LINK, i]
                table[REACH, i] = _target(table[VALUE, i]) - work[_LINK, i]
        broken |= work[_SAMPLE, i] >= 0
    if broken and not _write_revisions(state, table, work):
        for i in range(count):
            table[REACH, i] = -math.inf
    return math.inf


@compiled_inline
def _rounding(state: QPState, table: Array, i: int, h: float) -> float:
    """Return the length under which a fall of a row is rounding. Only h ≈ 0 needs it exactly."""
    length = ROUNDING
    for j in range(states(state) if h < 1e-3 * table[SCALE, i] else 0):
        if table[GRADIENT + j, i] != 0:
            length = max(length, _LAST_BITS * abs(state.x[j]))
    return length


@compiled_inline
def _target(start: float) -> float:
    """Return the value that a revision aims at, for a link that begins at `start`."""
    return min(start, (1 - SHARE) * start)


@compiled_lean
def _is_outside_its_set(state: QPState, table: Array, i: int) -> bool:
    scale = table[SCALE, i]
    too_fast = table[VALUE, i] < INSIDE * max(scale, steepness(state, table, i))
    return bool(too_fast or table[BEFORE, i] < INSIDE * scale)


@compiled_lean
def _follow(
    state: QPState, work: Array, u: Array, level: int, begin: float, span: float, tolerance: float
) -> float:
    """Write a level's states and signals after its first. Return their error, as `integrate`."""
    n, first = states(state), level * _LEVEL_ROWS + 1
    work[_BEGIN, level], work[_SPAN, level], work[_NEXT, level] = begin, span, 0
    path = work[_PATH + first :]
    error = integrate(work, work[_PATH + first - 1], u, n, begin, span, path, tolerance)
    if not math.isnan(error):
        sample(
            work, n, _PATH + first, _SIGNALS + first, POINTS, begin + span / POINTS, span / POINTS
        )
    return error


@compiled_lean
def _last_links(state: QPState, work: Array) -> None:
    if work[0, LINK_ROUTINE]:
        end = work[_PATH + POINTS]
        run_at(work, LINK_ROUTINE, end, states(state), state.time + state.dt, work[_LINK])


@compiled_lean
def _search(state: QPState, table: Array, work: Array) -> bool:
    """Find each barrier's least h on the path. False if the path or an h is not a number."""
    count, width, level, divisions = table.shape[1], int(work[0, SIGNALS]), 0, 0
    while level >= 0:
        k, signals = int(work[_NEXT, level]), work[_SIGNALS + level * _LEVEL_ROWS :]
        if k == POINTS:
            level -= 1
            continue
        work[_NEXT, level] += 1
        may_divide, divide = level < _DEPTH and divisions < _DIVISIONS, False
        for i in range(count):
            least = signals[k + 1, i]
            if math.isnan(least):
                return False
            bound = _lower_bound(signals, k, i, 1.0, level == 0)
            if bound < work[_FLOOR, i] <= min(least, work[_LEAST, i]):
                divide = True
                least = bound if divisions == _DIVISIONS else least  # It has to be believed then.
            if least < work[_LEAST, i]:
                work[_LEAST, i], work[_WHERE, i] = least, work[_NEXT, 0]
        for i in range(count, width if level < _SWITCH_DEPTH and 2 * divisions < _DIVISIONS else 0):
            divide |= _lower_bound(signals, k, i, math.copysign(1.0, signals[k, i]), False) < 0
        if divide and may_divide:
            span, below = work[_SPAN, level] / POINTS, (level + 1) * _LEVEL_ROWS
            for j in range(states(state)):
                work[_PATH + below, j] = work[_PATH + below - _LEVEL_ROWS + k, j]
            for i in range(width):
                work[_SIGNALS + below, i] = signals[k, i]
            begin = work[_BEGIN, level] + k * span
            if math.isnan(_follow(state, work, state.u, level + 1, begin, span, 0.0)):
                return False
            level, divisions = level + 1, divisions + 1
    return True


@compiled_inline
def _is_clear(table: Array, work: Array, error: float) -> bool:
    """Tell whether the path surely keeps each row, though its states may be off by `error`.

    That is so if each signal stays farther from its limit than it moves between two samples.
    """
    count, signals, doubts = table.shape[1], work[_SIGNALS:], int(math.isnan(error))
    for i in range(int(work[0, SIGNALS])):
        floor, sign = error, math.copysign(1.0, signals[0, i])
        if i < count:
            floor, sign = work[_FLOOR, i] + error * table[SCALE, i], 1.0
            doubts += table[DEGREE, i] > 1 and not work[_LINK, i] >= table[VALUE, i] / 2 > 0
        least, stride, total = sign * signals[0, i], 0.0, 0.0
        for k in range(POINTS):
            least, total = min(least, sign * signals[k + 1, i]), total + signals[k + 1, i]
            stride = max(stride, abs(signals[k + 1, i] - signals[k, i]))
        doubts += not (least - stride >= floor and total == total)
    return doubts == 0


@compiled_lean
def _lower_bound(signals: Array, k: int, i: int, sign: float, from_state: bool) -> float:
    """Return how low sign·signal may be between samples k and k + 1, by its slopes either side.

    At a smooth dip or a kink it stays above both slopes' lines. At a jump it follows one of them.
    From the state itself, the QP's row lets h fall by its own size in a period at most.
    """
    a, b = sign * signals[k, i], sign * signals[k + 1, i]
    left = a - sign * signals[k - 1, i] if k > 0 else math.nan
    right = sign * signals[k + 2, i] - b if k < POINTS - 1 else left
    if k == 0:
        left = -abs(a) / POINTS if from_state else right
    onward, back = a + min(left, 0.0), b - max(right, 0.0)
    bends = min(left, right) <= b - a <= max(left, right)
    return min(a, b, max(onward, back) if bends else min(onward, back))


@compiled_lean
def _write_revisions(state: QPState, table: Array, work: Array) -> bool:
    """Turn each missing rise in REACH into a row on u. False, with a verdict, if none will help."""
    n, m, count, u = states(state), inputs(state), table.shape[1], work[_TRIAL]
    has_moved = state.hold.count == 0
    for k in range(m):
        has_moved |= abs(state.u[k] - work[_TRIED, k]) > 1e-12 * abs(state.u[k])
    if state.verdict == INFEASIBLE and not has_moved:
        return False
    if state.solves >= _MAX_SOLVES:
        give_up(state)
        return False
    for i in range(count):
        table[REACH, i] *= _EXTRA / state.dt
    for k in range(m):
        u[k] = state.u[k]
    for k in range(m):
        size = (state.upper[k] - state.lower[k]) / 2
        size = max(abs(u[k]), size if 0 < size < math.inf else 1.0)
        nudge = _NUDGE_AGAIN * (work[_TRIED, k] - u[k]) if state.hold.count > 0 else 0.0
        if not 1e-6 * size < abs(nudge) < _NUDGE * size:
            nudge = _NUDGE * size
        work[_TRIED, k], u[k] = u[k], u[k] + nudge
        error = _follow(state, work, u, 0, state.time, state.dt, 0.0)
        _last_links(state, work)
        u[k] = state.u[k]
        for i in range(count):
            point = int(work[_SAMPLE, i])
            if point >= 0:
                value = work[_SIGNALS + point, i] if point else work[_LINK, i]
                change = value - work[_VALUE, i]
                if not math.isfinite(error + change):
                    state.verdict = UNCERTIFIED
                    return False
                is_rounding = abs(change) < 1e-15 * (abs(value) + table[SCALE, i])
                table[GRADIENT + n + k, i] = 0.0 if is_rounding else change / (nudge * state.dt)
                table[REACH, i] += table[GRADIENT + n + k, i] * u[k]
    return True
