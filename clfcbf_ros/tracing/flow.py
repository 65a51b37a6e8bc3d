"""The path of a user's plant under a held input, compiled.

It is the Runge–Kutta pair of orders 5 and 4 with its continuous output, as SciPy's RK45 has it:
Dormand and Prince, "A family of embedded Runge–Kutta formulae", 1980.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.integrate import RK45

from clfcbf_ros.arrays import Array
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean

# A path has this many points, at equal times.
POINTS = 8

# The integrator's memory is a matrix. Its first row holds the address of the routine for ẋ, that
# of the parameters, the relative error allowed and the number of inputs. The second is (x, t, u).
RATE_ROUTINE, PARAMETERS, TOLERANCE, INPUTS, SETTINGS = range(5)
Z, _STATE, _RATES = range(1, 4)
_STAGES = 7
FLOW_ROWS = _RATES + _STAGES

# The weights of the rates in each stage, in the error, and in each power of the continuous output.
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 2))), np.pad(RK45.B, (0, 1)), RK45.E, RK45.P.T])
_WEIGHTS = np.ascontiguousarray(_WEIGHTS)
_TIMES = np.append(RK45.C, 1.0)
_ERROR, _OUTPUT = _STAGES, _STAGES + 1
# An error is relative to the state, taken as at least this small and at most this large: far from
# the origin, as in UTM coordinates, a path has to be no less exact.
_SMALLEST, _LARGEST = 0.1, 100.0
_MAX_STEPS = 10_000


@compiled_lean
def integrate(
    work: Array, x: Array, u: Array, n: int, t: float, dt: float, path: Array, tolerance: float
) -> float:
    """Write the states at t + dt/8, …, t + dt into `path`.

    Returns an estimate of their error, in the state's units, or NaN if the state escapes.

    Args:
        tolerance: The relative error allowed in a step, if that is more than the memory's own.
    """
    routine, parameters = int(work[0, RATE_ROUTINE]), int(work[0, PARAMETERS])
    z, state = work[Z], work[_STATE]
    for k in range(int(work[0, INPUTS])):
        z[n + 1 + k] = u[k]
    for j in range(n):
        state[j] = x[j]
    time, span, written, total = 0.0, dt, 0, 0.0
    for _ in range(_MAX_STEPS):
        for stage in range(_STAGES):  # A blend takes them all, and zero times a stale NaN is NaN.
            for j in range(n):
                work[_RATES + stage, j] = 0.0
        for stage in range(_STAGES):
            for j in range(n):
                z[j] = state[j] + span * _blend(work, j, stage)
            z[n] = t + time + span * _TIMES[stage]
            call(routine, z, parameters, work[_RATES + stage])
        error, miss = 0.0, 0.0
        for j in range(n):
            size = _SMALLEST + min(abs(state[j]), _LARGEST) + abs(z[j] - state[j])
            estimate = abs(span * _blend(work, j, _ERROR))
            error, miss = error + estimate / size, miss + estimate
        error /= max(tolerance, work[0, TOLERANCE])
        if error <= 1:
            total += miss
            due = min(int((time + span) / dt * POINTS + 1e-9), POINTS)
            begin, pace = -time / span, dt / POINTS / span
            for j in range(n):
                a = _blend(work, j, _OUTPUT)
                b = _blend(work, j, _OUTPUT + 1)
                c = _blend(work, j, _OUTPUT + 2)
                d = _blend(work, j, _OUTPUT + 3)
                for point in range(written, due):
                    s = begin + (point + 1) * pace
                    path[point, j] = state[j] + span * s * (a + s * (b + s * (c + s * d)))
                state[j] = z[j]
            if due == POINTS:
                return total
            time, written = time + span, due
        factor = 0.9 * (error + 1e-4) ** -0.2 if error < 1e3 else 0.2  # Also for NaN.
        span = min(span * factor, dt - time)
        if not span > 1e-12 * dt:
            break
    return math.nan


@compiled_inline
def _blend(work: Array, j: int, row: int) -> float:
    """Return the sum of state j's rates, weighted by a row of the table."""
    total = 0.0
    for stage in range(_STAGES):
        total += _WEIGHTS[row, stage] * work[_RATES + stage, j]
    return total
