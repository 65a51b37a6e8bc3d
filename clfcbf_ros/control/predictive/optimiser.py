"""Improves a plan by iterative LQR with input limits.

Tassa, Mansard and Todorov, "Control-Limited Differential Dynamic Programming", 2014. Every cost is
a sum of squares, so the Gauss-Newton Hessian serves. Barriers are penalties: nothing here is
trusted, and `verifier` has the last word.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clfcbf_ros.control.predictive.plan import DURATION, START, Model, Plan
from clfcbf_ros.control.predictive.riccati import (
    Quadratic,
    Workspace,
    add_square,
    clear,
    eliminate_input,
    pull_back,
    track,
)
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled, compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array

# Barriers are measured in margins. Below one the penalty is soft, so that the input changes
# smoothly. Below _FIRM_BELOW it is firm. A plan that stays above ACCEPTED is worth verifying.
_SOFT, _FIRM, _FIRM_BELOW, ACCEPTED = 0.5, 50.0, 0.5, 0.1
_UNDEFINED = -1e3  # Stands for an h that is NaN.

# The weight of an input that uses the reserve. This share of it counts like a whole margin.
_RESERVE, _SPENDABLE = 200.0, 0.5
# The weight of motion in the last stage, and in all the others together.
_REST, _EASE = 3e5, 0.2
# The motion, as a share of `travel`, that counts as rest.
REST_TOLERANCE = 1e-3
# The weight and the tolerance of a state that an orbit pins, in its resolution.
_PIN, _PIN_TOLERANCE = 100.0, 0.05

# How to optimise. CAREFUL lets no iteration make the plan less safe. PINNED leaves its first input
# alone. GUESS takes the stages for a sketch, whose states need not follow from each other, and
# first finds feedback that tracks it.
BOLD, CAREFUL, PINNED, GUESS = range(4)

_GUESS_DAMPING = 0.1
# On the way to a goal the states are damped too, by this factor more, so the feedback tracks them.
_TRACKING = 30.0
_LEAST_DAMPING, _MOST_DAMPING = 3e-3, 1e7
_LINE_STEPS, _LINE_FACTOR, _FLAT = 5, 0.35, 1e-4
# A first rollout that costs more than this is tried again with plain tracking feedback.
_ASTRAY = 300.0
_PASSES_PER_SWEEP = 3
# It has converged when the first input and the cost change by less than these.
_SETTLED_INPUT, _SETTLED_COST = 0.02, 0.1


class Objective(NamedTuple):
    """What a plan is wanted for, besides being safe.

    Attributes:
        now: When the state was measured (s).
        wanted: The first input that is wanted.
        insistence: The weight of that wish.
        foresight: The time constant with which it fades in later stages (s), or zero.
        approach: For each barrier, further margins that decay at the rate `alpha`.
        effort: The weight of each input's distance from the ending's.
        goal, goal_weights: For each state. They count from the plan's `arrival` on.
        caution: The weight of all barriers. Zero makes it blind to them.
    """

    now: float
    wanted: Array
    insistence: float
    foresight: float
    approach: Array
    alpha: float
    effort: float
    goal: Array
    goal_weights: Array
    caution: float


class Score(NamedTuple):
    """How good a plan is.

    Attributes:
        lowest: The lowest h, in margins, less what the disturbance takes.
        shortfall: The most by which an h is below its aim, in margins.
        unrest: How far it is from its ending, in tolerances.
    """

    cost: float
    lowest: float
    shortfall: float
    unrest: float

    @property
    def promising(self) -> bool:
        """Whether the plan is likely to be verified."""
        return self.lowest >= ACCEPTED and self.unrest <= 1


@compiled
def optimise(
    model: Model, objective: Objective, plan: Plan, least: int, most: int, mode: int
) -> tuple[float, float, float, float, int]:
    """Roll the plan out from its first state, and improve it in place.

    It makes from `least` to `most` iterations. It stops once the plan is promising, if that has
    settled or needed no change. Returns the fields of the score, and the passes over the plan.
    """
    n, m, count = model.n, model.m, len(plan.gains)
    trial, best, steps = (
        np.zeros(plan.stages.shape),
        np.zeros(plan.stages.shape),
        np.zeros((count, m)),
    )
    # For each stage: its last state, then by how many margins each h is short of its aim.
    values, trial_values = np.zeros((count, n + 2 * model.q)), np.zeros((count, n + 2 * model.q))
    workspace = Workspace(
        Quadratic(np.zeros((n, n)), np.zeros(n)),
        Quadratic(np.zeros((n + m, n + m)), np.zeros(n + m)),
        np.zeros((n + m, n)),
        np.zeros((2 * model.q, n + m)),
        np.zeros((m + 4, n + m + 1)),
    )
    damping, passes, iteration = _GUESS_DAMPING if mode == GUESS else _LEAST_DAMPING, 0, 0
    score = Score(np.inf, -np.inf, np.inf, np.inf)
    while True:
        if iteration or mode == GUESS:
            _sweep_back(model, objective, plan, values, damping, mode == PINNED, steps, workspace)
            passes += _PASSES_PER_SWEEP
        length, before = 1.0 * (iteration > 0), score.cost
        for tried in range(_LINE_STEPS if iteration else 2):
            if tried and not iteration:  # Against the limits, the old gains can let an error grow.
                track(model, plan, workspace)
                passes += _PASSES_PER_SWEEP
            new = _roll_out(model, objective, plan, steps, length, trial, trial_values)
            passes += 1
            better = _is_better(new, score, mode if iteration else BOLD) or not (iteration or tried)
            if better:
                best, trial, values, trial_values, score = trial, best, trial_values, values, new
            if iteration and (better or abs(new.cost - score.cost) <= _FLAT * (1 + score.cost)):
                break
            if not iteration and (mode == GUESS or score.cost < _ASTRAY):
                break
            length *= _LINE_FACTOR
        moved = 0.0
        if score.cost < before or not iteration:
            for j in range(m):
                moved = max(moved, abs(best[0, n + j] - plan.stages[0, n + j]))
            _assign(plan.stages, best)
        settled = score.shortfall <= 0
        if iteration:
            factor = 1 / 3 if length > 0.3 else 4.0 if score.cost < before else 30.0
            damping = max(factor * damping, _LEAST_DAMPING)
            gain = (before - score.cost) / (1 + score.cost)
            settled = moved < _SETTLED_INPUT and gain < _SETTLED_COST
        done = iteration >= least and settled and score.lowest >= ACCEPTED and score.unrest <= 1
        if done or iteration >= most or damping > _MOST_DAMPING or score.cost == np.inf:
            _sum_forces(model, values, plan.forces)
            return score.cost, score.lowest, score.shortfall, score.unrest, passes
        iteration += 1


@compiled_inline
def _is_better(new: Score, old: Score, mode: int) -> bool:
    as_safe = new.lowest >= min(old.lowest, ACCEPTED) and new.unrest <= max(old.unrest, 1.0)
    return new.cost < old.cost and (as_safe or mode != CAREFUL)


@compiled_lean
def _sum_forces(model: Model, values: Array, forces: Array) -> None:
    for b in range(model.q):
        total = 0.0
        for k in range(len(values)):
            for half in range(2):
                short = values[k, model.n + half * model.q + b]
                total += _SOFT * max(0.0, short) + _FIRM * max(0.0, short - (1 - _FIRM_BELOW))
        forces[b] = total / model.margins[b]


@compiled_lean
def _assign(target: Array, source: Array) -> None:
    for k in range(len(source)):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


@compiled_inline
def _ramp(model: Model, ahead: float) -> float:
    """Return the share of the tightening and of the reserve that applies `ahead` seconds on."""
    return min(1.0, ahead / model.reaction_time)


@compiled_inline
def _limit(model: Model, objective: Objective, k: int, side: int, j: int) -> float:
    """Return the lower (side 0) or upper limit of input j. Only a wanted input can have none."""
    return model.limits[side + 2 * (k > 0 or not objective.insistence), j]


@compiled_inline
def _into_reserve(model: Model, plan: Plan, k: int, j: int, u: float) -> float:
    """Return by how much a value of input j in stage k is above or below what it should use."""
    limits, ramp = model.limits, _ramp(model, plan.stages[k, START] - plan.stages[0, START])
    lower = limits[2, j] + ramp * (limits[4, j] - limits[2, j])
    upper = limits[3, j] + ramp * (limits[5, j] - limits[3, j])
    return u - min(max(u, lower), upper) if k else 0.0


@compiled_inline
def _wish_weight(objective: Objective, plan: Plan, k: int) -> float:
    """Return the weight of the wanted input in stage k."""
    rows = plan.stages
    if k and not objective.foresight:
        return 0.0
    ahead = rows[k, START] - rows[0, START] + (rows[k, DURATION] - rows[0, DURATION]) / 2
    return objective.insistence * (math.exp(-ahead / objective.foresight) if k else 1.0)


@compiled_inline
def _motion_weight(plan: Plan, k: int, share: float) -> float:
    """Return the weight of motion in stage k, which lasts `share` of a whole one."""
    if plan.ending.stages or k < plan.arrival:
        return 0.0
    count = len(plan.gains)
    return (_REST if k == count - 1 else _EASE / (count - max(plan.arrival, 0))) / share


@compiled_inline
def _goal_weight(plan: Plan, k: int, share: float) -> float:
    """Return the weight of the goal at the end of stage k. Only a plan that rests stays there."""
    if k + 1 == plan.arrival:
        return 1.0
    stays = 0 <= plan.arrival <= k and not plan.ending.stages
    return share / (len(plan.gains) - plan.arrival) if stays else 0.0


@compiled_lean
def _roll_out(
    model: Model,
    objective: Objective,
    plan: Plan,
    steps: Array,
    length: float,
    trial: Array,
    values: Array,
) -> Score:
    """Follow the plan with `length` times `steps` added to its inputs, into `trial`."""
    n, q, old, ending = model.n, model.q, plan.stages, plan.ending
    count, cost, lowest, shortfall, unrest = len(plan.gains), 0.0, np.inf, 0.0, 0.0
    free = count - ending.stages
    _assign(trial, old)
    for k in range(count):
        share, wish = old[k, DURATION] / model.stage_time, _wish_weight(objective, plan, k)
        for j in range(model.m if k < free else 0):
            u = old[k, n + j] + length * steps[k, j]
            for i in range(n):
                u += plan.gains[k, j, i] * (trial[k, i] - old[k, i])
            u = min(max(u, _limit(model, objective, k, 0, j)), _limit(model, objective, k, 1, j))
            trial[k, n + j] = u
            cost += share * wish * (u - objective.wanted[j]) ** 2
            excess = _into_reserve(model, plan, k, j, u)
            if excess:
                side = int(excess > 0)
                reserve = abs(model.limits[2 + side, j] - model.limits[4 + side, j])
                cost += share * _RESERVE * excess**2
                lowest = min(lowest, 1 - abs(excess) / (_SPENDABLE * reserve))
            cost += share * objective.effort * (u - ending.held[j]) ** 2
        for row in range(n + 2 * q):
            values[k, row] = 0.0
        call(model.stage, trial[k], model.parameters, values[k])
        motion, attraction = _motion_weight(plan, k, share), _goal_weight(plan, k, share)
        for i in range(n):
            x = trial[k + 1, i] = values[k, i]
            moves = (x - trial[k, i]) * model.rest_weights[i]
            cost += motion * moves**2
            cost += attraction * objective.goal_weights[i] * (x - objective.goal[i]) ** 2
            if k == free - 1 and not ending.stages:
                unrest = max(unrest, abs(moves) / REST_TOLERANCE)
            if k == free - 1 and not math.isnan(ending.pins[i]):
                off = (x - ending.pins[i]) / model.resolution[i]
                cost, unrest = cost + _PIN * off**2, max(unrest, abs(off) / _PIN_TOLERANCE)
        weight = objective.caution * (share if k else 1.0)
        for half in range(2):
            time = old[k, START] + (half + 1) * old[k, DURATION] / 2
            ramp, decay = _ramp(model, time - objective.now), 0.0
            if objective.alpha:
                decay = math.exp(objective.alpha * (old[0, START] - time))
            for b in range(q):
                h = values[k, n + half * q + b] / model.margins[b] - ramp * model.tightening[b]
                h = _UNDEFINED if math.isnan(h) else max(h, -1e9)
                lowest = min(lowest, h)
                short = values[k, n + half * q + b] = 1 + decay * objective.approach[b] - h
                if short > 0:
                    shortfall = max(shortfall, short)
                    firm = max(0.0, short - (1 - _FIRM_BELOW))
                    cost += weight * (_SOFT * short**2 + _FIRM * firm**2)
    if cost < np.inf:
        return Score(cost, lowest, shortfall, unrest)
    return Score(np.inf, -np.inf, np.inf, np.inf)


@compiled_lean
def _sweep_back(
    model: Model,
    objective: Objective,
    plan: Plan,
    values: Array,
    damping: float,
    pinned: bool,
    steps: Array,
    workspace: Workspace,
) -> None:
    """Write the Gauss-Newton step of each input into `steps`, and its feedback into the plan."""
    n, m, rows, ending = model.n, model.m, plan.stages, plan.ending
    free = len(plan.gains) - ending.stages
    value, stage, dynamics, slopes, scratch = workspace
    clear(value)
    for k in range(len(plan.gains) - 1, -1, -1):
        share = rows[k, DURATION] / model.stage_time
        motion, attraction = _motion_weight(plan, k, share), _goal_weight(plan, k, share)
        for i in range(n):
            x, weight = rows[k + 1, i], motion * model.rest_weights[i] ** 2
            _add_spring(value, i, weight, x - rows[k, i])
            _add_spring(value, i, attraction * objective.goal_weights[i], x - objective.goal[i])
            _add_spring(value, i, share * damping * _TRACKING * (k < plan.arrival), 0.0)
            if k == free - 1 and not math.isnan(ending.pins[i]):
                _add_spring(value, i, _PIN / model.resolution[i] ** 2, x - ending.pins[i])
        call(model.stage_jacobian, rows[k], model.parameters, dynamics)
        pull_back(value, dynamics, stage, scratch)
        for i in range(n if motion else 0):  # Motion depends on the stage's first state too.
            weight = motion * model.rest_weights[i] ** 2
            _add_spring(stage, i, weight, rows[k, i] - rows[k + 1, i])
            for a in range(n + m):
                stage.hessian[a, i] -= weight * dynamics[a, i]
                stage.hessian[i, a] -= weight * dynamics[a, i]
        weight = objective.caution * (share if k else 1.0)
        if weight:
            _add_barriers(model, rows[k], values[k, n:], weight, slopes, stage)
        lower, upper, wish = scratch[-1], scratch[-2], _wish_weight(objective, plan, k)
        for j in range(m):
            u = rows[k, n + j]
            _add_spring(stage, n + j, share * damping, 0.0)
            _add_spring(stage, n + j, share * wish, u - objective.wanted[j])
            _add_spring(stage, n + j, share * objective.effort, u - ending.held[j])
            excess = _into_reserve(model, plan, k, j, u)
            _add_spring(stage, n + j, share * _RESERVE * (excess != 0), excess)
            lower[j], upper[j] = (
                _limit(model, objective, k, 0, j) - u,
                _limit(model, objective, k, 1, j) - u,
            )
            if k >= free or (k == 0 and pinned):
                lower[j] = upper[j] = 0.0
        eliminate_input(stage, lower, upper, steps[k], plan.gains[k], value, scratch)


@compiled_inline
def _add_spring(quadratic: Quadratic, i: int, weight: float, error: float) -> None:
    """Add the square of `error` plus the change of variable i."""
    quadratic.hessian[i, i] += weight
    quadratic.gradient[i] += weight * error


@compiled_lean
def _add_barriers(
    model: Model, row: Array, shortfalls: Array, weight: float, slopes: Array, stage: Quadratic
) -> None:
    known = False
    for b in range(len(shortfalls)):
        short = shortfalls[b]
        if short > 0:
            if not known:
                call(model.barrier_jacobian, row, model.parameters, slopes)
                known = True
            margin, firm = model.margins[b % model.q], max(0.0, short - (1 - _FIRM_BELOW))
            curvature = weight * (_SOFT + _FIRM * (firm > 0)) / margin**2
            add_square(
                stage, slopes[b], curvature, -weight * (_SOFT * short + _FIRM * firm) / margin
            )
