"""The compiled part of function barriers: their rows, and the memory that they work in."""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import (
    DEMAND,
    GRADIENT,
    INSIDE,
    VALUE,
    curvature,
)
from clfcbf_ros.control.barriers.functions.chains import BEFORE, MAY_BE_BOWL, SCALE, SLOPE, H
from clfcbf_ros.control.state import QPState, states
from clfcbf_ros.control.way_out import find_offset, lead_out, overshoot
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.flow import PARAMETERS, SETTINGS, Z

# The integrator's memory goes on. Its first row also holds the addresses of three routines of
# z = (x, t): one writes the table, one the traced rows' h and then their switching functions, and
# one the last links. A fourth writes the other rows' h. Each is 0 if there is nothing to write.
# Last comes the number of all signals: those h and switching functions.
TABLE_ROUTINE, SIGNAL_ROUTINE, LINK_ROUTINE, CALLED_ROUTINE, SIGNALS, WIDTH = range(
    SETTINGS, SETTINGS + 6
)

# A state that is too fast for its gains sheds the excess over this many periods at least. Near the
# boundary, noise in the measured state would otherwise become kicks.
_BRAKING_PERIODS = 8.0
# For the differences of ∇h that give ∇²h.
_STEP = 1e-5


@compiled_inline
def run_at(work: Array, routine: int, x: Array, n: int, t: float, out: Array) -> None:
    """Run one of the routines at a state and a time."""
    z = work[Z]
    for j in range(n):
        z[j] = x[j]
    z[n] = t
    call(int(work[0, routine]), z, int(work[0, PARAMETERS]), out)


@compiled_lean
def sample(
    work: Array, n: int, source: int, target: int, count: int, t: float, spacing: float
) -> None:
    """Write the signals of `count` states in the memory's rows `source` on, into `target` on.

    The first state is at time t. Python is called once for all of them.
    """
    for k in range(count if work[0, SIGNAL_ROUTINE] else 0):
        run_at(work, SIGNAL_ROUTINE, work[source + k], n, t + k * spacing, work[target + k])
    if work[0, CALLED_ROUTINE]:
        work[Z, 0], work[Z, 1], work[Z, 2] = count, t, spacing
        call(int(work[0, CALLED_ROUTINE]), work[Z], work[source], work[target])


@compiled_inline
def steepness(state: QPState, table: Array, i: int) -> float:
    """Return ‖∇ψ‖ of a row's last link."""
    square = 0.0
    for j in range(states(state)):
        square += table[GRADIENT + j, i] ** 2
    return math.sqrt(square)


@compiled_lean
def write_rows(state: QPState, table: Array, work: Array, first: int) -> float:
    """Write each row, with the way out where one of its links is negative. Return the lowest h."""
    run_at(work, TABLE_ROUTINE, state.x, states(state), state.time, table)
    lowest, bowls = math.inf, False
    for i in range(table.shape[1]):
        lowest = min(lowest, table[H, i])
        bowls |= table[MAY_BE_BOWL, i] != 0 and table[H, i] < INSIDE * table[SCALE, i]
    if bowls:
        _write_curvature(state, table, work)
    for i in range(table.shape[1]):
        if min(table[VALUE, i], table[BEFORE, i]) < 0:
            _recover(state, table, work, i)
    return lowest


@compiled_lean
def _recover(state: QPState, table: Array, work: Array, i: int) -> None:
    """Ask a row for the rate that brings its links back above zero, if one is truly below."""
    last, before, scale = table[VALUE, i], table[BEFORE, i], table[SCALE, i]
    slope = steepness(state, table, i)
    if last < INSIDE * max(scale, slope):
        state.inside = True
        is_bowl = table[MAY_BE_BOWL, i] != 0 and _is_bowl(state, table, work, i)
        table[DEMAND, i] = lead_out(state, table, i, is_bowl)
        if 0 < before < math.inf:
            # Too fast for its gains, but not yet past the boundary: brake in the room that is left.
            table[DEMAND, i] -= last * min(-2 * last / before, 1 / (_BRAKING_PERIODS * state.dt))
    if before < INSIDE * scale:  # Aim past the boundary, or that link would only tend to zero.
        state.inside = True
        depth = -before / scale if scale > 0 else math.inf
        table[DEMAND, i] += table[SLOPE, i] * slope * overshoot(depth)


@compiled_lean
def _write_curvature(state: QPState, table: Array, work: Array) -> None:
    """Write ∇²h of each row that may be a bowl, by central differences."""
    n, count, x, size = states(state), table.shape[1], state.scratch[2], 0.0
    spare, width = work[len(work) - GRADIENT - n :], work.shape[1]  # It takes a whole table.
    for j in range(n):
        x[j], size = state.x[j], max(size, abs(state.x[j]))
    step = _STEP * (1 + size)
    for j in range(n):
        for way in (1.0, -1.0):
            x[j] = state.x[j] + way * step
            run_at(work, TABLE_ROUTINE, x, n, state.time, spare)
            for i in range(count):
                for k in range(n if table[MAY_BE_BOWL, i] else 0):
                    so_far = table[curvature(n, j, k), i] if way < 0 else 0.0
                    place = (GRADIENT + k) * count + i
                    change = way * spare[place // width, place % width] / (2 * step)
                    table[curvature(n, j, k), i] = so_far + change
        x[j] = state.x[j]


@compiled_lean
def _is_bowl(state: QPState, table: Array, work: Array, i: int) -> bool:
    """Tell whether ∇²h is positive definite, and h no higher at the bottom that this predicts."""
    if not find_offset(state, table, i):
        return False
    n = states(state)
    bottom = len(work) - GRADIENT - n - 2
    for j in range(n):
        work[bottom, j] = state.x[j] - state.scratch[0, j]
    sample(work, n, bottom, bottom + 1, 1, state.time, 0.0)
    return bool(work[bottom + 1, i] <= table[H, i])
