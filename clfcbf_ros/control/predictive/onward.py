"""The usual step in one compiled call: move the plan on, improve it and verify it."""

from __future__ import annotations

from clfcbf_ros.control.predictive.optimiser import ACCEPTED, PINNED, Objective, optimise
from clfcbf_ros.control.predictive.plan import Model, Plan, advance
from clfcbf_ros.control.predictive.verifier import verify
from clfcbf_ros.jit.compiler import compiled
from clfcbf_ros.model.checks import Array

# A pinned input passes only if no barrier is short of its aim by more than this many margins.
UNHINDERED = 0.1


@compiled
def go_onward(
    model: Model,
    objective: Objective,
    last: Plan,
    x: Array,
    time: float,
    free: int,
    most: int,
    mode: int,
) -> tuple[Array, Array, Array, int, bool, int, int]:
    """Return the next plan's arrays and arrival, whether it is verified, the passes and pieces.

    It makes up to `most` iterations, and with none it leaves the optimiser out. A PINNED plan
    begins with the wanted input.
    """
    stages, gains, arrival = advance(model, last, x, time, free)
    plan = Plan(stages, gains, last.forces.copy(), last.ending, arrival)
    good, passes, pieces = True, 0, 0
    for j in range(model.m if mode == PINNED else 0):
        stages[0, model.n + j] = objective.wanted[j]
    if most:
        least = 0 if mode == PINNED else 1
        _, lowest, shortfall, unrest, passes = optimise(model, objective, plan, least, most, mode)
        good = lowest >= ACCEPTED and unrest <= 1 and (mode != PINNED or shortfall < UNHINDERED)
    if good:
        good, pieces = verify(model, plan, objective.now, True, True)
    return stages, gains, plan.forces, arrival, good, passes, pieces
