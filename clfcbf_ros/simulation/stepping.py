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
def lowest_barrier(path: Array, centers: Array, hessians: Array, known: float) -> float:
    """Return the lowest h on the rows of `path`, or `known` if that is lower."""
    last, n = len(path) - 1, path.shape[1]
    spread = 0.0
    for k in range(last):
        square = 0.0
        for j in range(n):
            square += (path[k, j] - path[last, j]) ** 2
        spread = max(spread, square)
    for i in range(len(centers)):
        for k in range(last, -1, -1):
            value, steepness = -0.5, 0.0
            for j in range(n):
                slope = 0.0
                for c in range(n):
                    slope += hessians[i, j, c] * (path[k, c] - centers[i, c])
                value += 0.5 * slope * (path[k, j] - centers[i, j])
                steepness += slope**2
            if value < known:
                known = value
            # h is convex, so its tangent plane at the end bounds it on the whole path.
            if k == last and value - math.sqrt(steepness * spread) > known:
                break
    return known


@compiled_lean
def advance_linear(judging: Any, world: Any, u: Array, infeasible: bool) -> int:
    """Hold `u` for one period, and return the judge's verdict."""
    A, B, flows, centers, hessians, path = world
    judge, n = judging[0], len(A)
    for k in range(len(path)):
        for j in range(n):
            path[k, j] = judge.x[j]
    for c in range(n):
        velocity = 0.0
        for j in range(n):
            velocity += A[c, j] * judge.x[j]
        for j in range(B.shape[1]):
            velocity += B[c, j] * u[j]
        for j in range(n):
            for k in range(len(path)):
                path[k, j] += flows[k, j, c] * velocity
    barrier = lowest_barrier(path, centers, hessians, judge.min_barrier)
    return observe(judge, path[len(path) - 1], barrier, infeasible)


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
