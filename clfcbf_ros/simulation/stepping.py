"""A linear plant's exact motion under a held input, and the closed loop around it, compiled."""

from __future__ import annotations

import math
from typing import Any

from clfcbf_ros.compiled import compiled_lean
from clfcbf_ros.control.memory import INFEASIBLE, INPUT, OK, RECOVERING
from clfcbf_ros.control.step import step
from clfcbf_ros.model.checks import Array
from clfcbf_ros.simulation.judge import RUNNING, observe

# The barriers are evaluated this many times in each period.
SUBSAMPLES = 16


@compiled_lean
def _barrier(centers: Array, hessians: Array, i: int, x: Array) -> tuple[float, float]:
    """Return h and ‖∇h‖² of obstacle i at x."""
    value, steepness = -0.5, 0.0
    for j in range(len(x)):
        slope = 0.0
        for c in range(len(x)):
            slope += hessians[i, j, c] * (x[c] - centers[i, c])
        value += 0.5 * slope * (x[j] - centers[i, j])
        steepness += slope**2
    return value, steepness


@compiled_lean
def _move(x: Array, flow: Array, velocity: Array, result: Array) -> None:
    for j in range(len(result)):
        entry = x[j]
        for c in range(len(result)):
            entry += flow[j, c] * velocity[c]
        result[j] = entry


@compiled_lean
def advance_linear(judging: Any, world: Any, u: Array, infeasible: bool) -> int:
    """Hold `u` for one period, and return the judge's verdict.

    h is convex, so it lies above its tangent plane at the period's end. That bounds it on the
    whole path, and an obstacle that cannot set a new lowest h is not looked at more closely. While
    the state travels less than `clear`, none can, and none is looked at.
    """
    A, B, flows, span, centers, hessians, scratch = world
    judge, velocity, end, between = judging[0], scratch[0], scratch[1], scratch[2]
    square = 0.0
    for c in range(len(A)):
        entry = 0.0
        for j in range(len(A)):
            entry += A[c, j] * judge.x[j]
        for j in range(B.shape[1]):
            entry += B[c, j] * u[j]
        velocity[c] = entry
        square += entry**2
    _move(judge.x, flows[len(flows) - 1], velocity, end)
    lowest, travel = judge.min_barrier, span * math.sqrt(square)
    judge.clear -= travel
    if not judge.clear > 0:
        judge.clear = math.inf
        for i in range(len(centers)):
            value, steepness = _barrier(centers, hessians, i, end)
            lowest = min(lowest, value)
            room = (value - lowest) / math.sqrt(steepness) if steepness > 0 else 0.0
            judge.clear = min(judge.clear, room)
            for k in range(len(flows) - 1 if room <= 2 * travel else 0):
                _move(judge.x, flows[k], velocity, between)
                lowest = min(lowest, _barrier(centers, hessians, i, between)[0])
    return observe(judge, end, lowest, infeasible)


@compiled_lean
def close_loop(judging: Any, world: Any, controller: Any) -> int:
    """Step the controller and the plant until the run ends, and return OK.

    Returns the controller's status instead at a step that needs Python.
    """
    memory, barriers, rows, targets, points, report = controller
    while judging[0].outcome == RUNNING:
        for j in range(memory[0].n):
            memory[0].offered[j] = judging[0].x[j]
        status = step(memory, barriers, rows, targets, points, report)
        if status != OK and status != RECOVERING and status != INFEASIBLE:
            return status
        advance_linear(judging, world, report[INPUT:], status == INFEASIBLE)
    return OK
