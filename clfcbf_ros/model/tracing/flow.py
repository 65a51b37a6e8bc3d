"""The path of a traced plant under a held input, compiled.

It is the Runge–Kutta pair of orders 5 and 4 with its continuous output, as SciPy's RK45 has it:
Dormand and Prince, "A family of embedded Runge–Kutta formulae", 1980.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import RK45

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.tracing.tape import LANES, input_row, output_row, run, scratch_row

_STAGES = 7
# The weights of the rates in each stage, in the error, and in each power of the continuous output.
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 2))), np.pad(RK45.B, (0, 1)), RK45.E, RK45.P.T])
_WEIGHTS = np.ascontiguousarray(_WEIGHTS)
_ERROR, _OUTPUT = _STAGES, _STAGES + 1
_RELATIVE, _ABSOLUTE = 1e-11, 1e-12
_MAX_STEPS = 10_000


@compiled_lean
def integrate(tape: Array, x: Array, u: Array, n: int, dt: float, path: Array) -> bool:
    """Write the states at dt/8, 2·dt/8, …, dt into `path`. False if the state escapes.

    Routine 0 of the tape maps (x, u) to f(x) + g(x)u. It has a row of scratch for each state, in
    which the lanes hold that state's rate at each stage, and then its value.
    """
    inputs = tape[input_row(tape, 0) : output_row(tape, 0)]
    rates, work = tape[output_row(tape, 0) :], tape[scratch_row(tape, 0) :]
    for k in range(len(inputs) - n):
        inputs[n + k, 0] = u[k]
    for j in range(n):
        work[j, _STAGES] = x[j]
    time, span, written = 0.0, dt, 0
    for _ in range(_MAX_STEPS):
        for stage in range(_STAGES):
            for j in range(n):
                inputs[j, 0] = work[j, _STAGES] + span * _blend(work, j, stage, stage)
            run(tape, 0)
            for j in range(n):
                work[j, stage] = rates[j, 0]
        error = 0.0
        for j in range(n):
            miss = span * _blend(work, j, _ERROR, _STAGES)
            error += abs(miss) / (_ABSOLUTE + _RELATIVE * abs(work[j, _STAGES]))
        if error <= 1:
            due = min(int((time + span) / dt * LANES + 1e-9), LANES)
            begin, pace = -time / span, dt / LANES / span
            for j in range(n):
                a = _blend(work, j, _OUTPUT, _STAGES)
                b = _blend(work, j, _OUTPUT + 1, _STAGES)
                c = _blend(work, j, _OUTPUT + 2, _STAGES)
                d = _blend(work, j, _OUTPUT + 3, _STAGES)
                for point in range(written, due):
                    s = begin + (point + 1) * pace
                    path[point, j] = work[j, _STAGES] + span * s * (a + s * (b + s * (c + s * d)))
                work[j, _STAGES] = inputs[j, 0]
            if due == LANES:
                return True
            time, written = time + span, due
        factor = 0.9 * (error + 1e-4) ** -0.2 if error < 1e3 else 0.2  # Also for NaN.
        span = min(span * factor, dt - time)
        if not span > 1e-12 * dt:
            break
    return False


@compiled_inline
def _blend(work: Array, j: int, row: int, stages: int) -> float:
    """Return the sum of state j's first rates, weighted by a row of the table."""
    total = 0.0
    for stage in range(stages):
        total += _WEIGHTS[row, stage] * work[j, stage]
    return total
