"""Finds, improves and verifies backup plans for one model, within a budget of work."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from clfcbf_ros.control.predictive.endings import Orbit, find_orbits, measured_again, rest_states
from clfcbf_ros.control.predictive.margins import allow_for, barrier_margins
from clfcbf_ros.control.predictive.onward import go_onward
from clfcbf_ros.control.predictive.optimiser import (
    BOLD,
    GUESS,
    REST_TOLERANCE,
    Objective,
    Score,
    optimise,
)
from clfcbf_ros.control.predictive.plan import (
    DURATION,
    START,
    Ending,
    Model,
    Plan,
    advance,
    held_plan,
    set_times,
)
from clfcbf_ros.control.predictive.verifier import verify
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.jit.compiler import entry_point
from clfcbf_ros.model.checks import Array

if TYPE_CHECKING:
    from clfcbf_ros.control.predictive.scaled import Scaled

# The operations that a step may spend for each second of its period. A desktop processor does
# several times as many.
_WORK_PER_SECOND = 2.5e8
_EFFORT = 3e-3
_BLIND_ITERATIONS, _COLD_ITERATIONS = 6, 30
_PASSES_PER_ITERATION = 6
# First guesses take turns with these: their length in horizons, and whether they begin at random.
_VARIANTS = (1, False), (2, False), (1, True), (1, True), (4, False), (2, True)

# The horizon is the first of these that brings nearly all samples to an ending, and some more.
_HORIZONS = (6, 9, 13, 19, 28, 42, 63, 94, 141, 211)
_HORIZON_SAMPLES, _GIVE_UP_AFTER, _SPARE, _SPARE_IF_CHANGING = 12, 4, 1.2, 1.8
# Beyond this many stages, it makes them longer if it can.
_MANY_STAGES = 64
# A barrier that is zero at rest, such as v ≥ 0, keeps this share of its margin.
_MARGIN_AT_REST = 1e-3

_NO_ENDING = (
    "no safe state of rest and no safe closed orbit was found, so no plan can end. Give "
    "loiter={index: value} with the steady value of each state that an orbit needs, such as a "
    "speed and a steering angle, or widen state_range. Give what moves by itself as an obstacle "
    "with a velocity or as a function of t, not as a state"
)


class Planner:
    """All that is known about a model before it runs, and the tools that make plans for it.

    Args:
        pins: The value that each scaled state must have at the end, or NaN.
        sought: How many of the first states have a goal.

    Attributes:
        endings: Rest, or else up to two orbits.
        horizon: How many stages a plan usually has before its ending.
        idle: The objective that wants nothing but a safe ending.
        allowance: How many operations a step may spend.
        work: How many operations are left to spend.

    Raises:
        ScenarioError: If the model has no ending.
    """

    model: Model
    endings: list[Ending]
    horizon: int
    _orbits: list[Orbit]

    def __init__(
        self, scaled: Scaled, dt: float, disturbance: Array, delay: float, pins: Array, sought: int
    ) -> None:
        self.scaled, self._turns, self.work = scaled, scaled.turns(), math.inf
        n, m, q, now = scaled.n, scaled.m, scaled.q, scaled.system.time
        self.idle = Objective(
            now, np.zeros(m), 0.0, 0.0, np.zeros(q), 0.0, _EFFORT, np.zeros(n), np.zeros(n), 1.0
        )
        self.allowance = _WORK_PER_SECOND * dt
        self._onward: Any = None
        self._boundaries = [scaled.boundary(row) for row in range(q)]
        self._resting = scaled.influential(sought)
        from clfcbf_ros.control.predictive.stages import periods_per_stage  # It loads CasADi.

        periods, most = periods_per_stage(scaled, dt)
        self._prepare(dt, periods, pins)
        stages = self.horizon + self._longest_orbit() or _HORIZONS[-1] * 2
        if stages > _MANY_STAGES and periods < most:  # Some fast state has made them short.
            self._prepare(dt, min(most, math.ceil(1.5 * periods * stages / _MANY_STAGES)), pins)
        if not self.horizon:
            raise ScenarioError(_NO_ENDING, "loiter")
        self.usual_input = np.zeros(m) if self._orbits else self.endings[0].held
        self.has_angles = bool(self._turns[:sought].any())
        if disturbance.any():
            seconds = self.horizon * self.model.stage_time
            self.model = allow_for(
                disturbance, self.model, scaled, self._boundaries, seconds, delay, self.usual_input
            )
            if self._orbits:  # They have to leave the reserve too.
                self._orbits = find_orbits(scaled, self.model, pins) or self._orbits
                self.endings = [orbit.ending for orbit in self._orbits]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_onward": None}

    def relink(self) -> None:
        """Point a copy's model at the machine code and the parameters of this process."""
        values = self.scaled.system.values
        self.model = self.model._replace(**self.stages.addresses(), parameters=values)

    def improve(
        self, plan: Plan, objective: Objective, least: int, most: int, mode: int = BOLD
    ) -> Score:
        """Optimise a plan in place. Beyond `least` iterations, only as far as the work lasts."""
        each = len(plan.gains) * self.stages.pass_work
        if most * _PASSES_PER_ITERATION * each > self.work:
            most = max(least, int(self.work / (_PASSES_PER_ITERATION * each)))
        outcome = optimise(self.model, objective, plan, least, most, mode)
        self.work -= outcome[-1] * each
        return Score._make(outcome[:-1])

    def affordable(self, iterations: int) -> int:
        """Return how many stages a period's work can put through that many iterations."""
        return int(self.allowance / (iterations * _PASSES_PER_ITERATION * self.stages.pass_work))

    def advanced(self, last: Plan, x: Array, time: float, free: int) -> Plan:
        """Return a plan one period on, as `plan.advance` makes it."""
        stages, gains, arrival = advance(self.model, last, x, time, free)
        return Plan(stages, gains, last.forces, last.ending, arrival)

    def onward(
        self,
        last: Plan,
        start: tuple[Array, float, int],
        objective: Objective,
        most: int,
        mode: int,
    ) -> tuple[Plan, bool]:
        """Return a plan `advanced` to a `start` and improved, and whether it is verified as new."""
        each = len(last.gains) * self.stages.pass_work
        most = min(most, 1 + int(max(self.work, 0) / (_PASSES_PER_ITERATION * each)))
        arguments = self.model, objective, last, *start, most, mode
        if self._onward is None:
            self._onward = entry_point(go_onward, *arguments)
        stages, gains, forces, arrival, good, passes, pieces = self._onward(*arguments)
        self.work -= passes * each + pieces * self.stages.piece_work
        return Plan(stages, gains, forces, last.ending, arrival), good

    def verified(self, plan: Plan, now: float, new: bool = True) -> bool:
        """Return whether a plan is safe for ever. One that is not `new` is judged more mildly."""
        safe, pieces = verify(self.model, plan, now, new, True)
        self.work -= pieces * self.stages.piece_work
        return bool(safe)

    def first_guess(self, x: Array, time: float, ending: Ending, free: int, first: float) -> Plan:
        """Return a plan from `x` at `time` that heads for an ending, blind to the barriers.

        It has `free` stages before the ending, of which the first lasts `first` seconds.
        """
        model, blind = self.model, self.idle._replace(caution=0.0)
        plan = held_plan(model, x, time, ending.held, free, ending)
        plan.stages[0, DURATION] = first
        set_times(plan.stages, time)
        if not ending.stages:
            nearest = np.argmin(((self._rests[:, : model.n] - x) ** 2).sum(axis=1))
            plan.stages[1:, : model.n + model.m] = self._rests[nearest]
            self.improve(plan, blind, 0, 0, GUESS)
            self.improve(plan, blind, 2, _BLIND_ITERATIONS)
        return plan

    def guess_at_goal(self, x: Array, time: float, aim: Objective, arrival: int) -> Plan:
        """Return a plan in which feedback draws `x` to rest at the goal, blind to the barriers."""
        model, sought = self.model, aim.goal_weights > 0
        rests = self._rests[:, : model.n]
        rest = self._rests[
            np.argmin(((rests - aim.goal) ** 2) @ sought + 0.01 * ((rests - x) ** 2) @ ~sought)
        ]
        there = np.where(sought, aim.goal, rest[: model.n])
        plan = held_plan(
            model, there, time, rest[model.n :], arrival + self.horizon, self.endings[0]
        )
        plan = plan._replace(arrival=arrival)
        self.improve(plan, aim._replace(caution=0.0), 0, 0, GUESS)
        plan.stages[0, model.n : START] += plan.gains[0] @ (x - there)
        plan.stages[0, : model.n] = x
        return plan

    def from_nothing(
        self, x: Array, time: float, objective: Objective, attempt: int, first: float, free: int = 0
    ) -> tuple[Plan, Score]:
        """Optimise a first guess. Each `attempt` tries another ending, horizon or way to begin."""
        variant, which = divmod(attempt, len(self.endings))
        horizons, swerves = _VARIANTS[variant % len(_VARIANTS)]
        free = free or horizons * self.horizon
        plan = self.first_guess(x, time, self.endings[which], free, first)
        if swerves:
            rng = np.random.default_rng(attempt)
            count = rng.integers(1, free // 2 + 1)
            plan.stages[:count, len(x) : START] = rng.uniform(-1, 1, self.model.m)
            plan.gains[:count] = 0
        return plan, self.improve(plan, objective, 2, _COLD_ITERATIONS)

    def braking_gain(self) -> Array | None:
        """Return feedback that brings the model to rest from near it, or None if it orbits."""
        if self._orbits:
            return None
        n = self.model.n
        rest = self._rests[np.argmin((self._rests[:, :n] ** 2).sum(axis=1))]
        plan = held_plan(
            self.model, rest[:n], self.idle.now, rest[n:], self.horizon, self.endings[0]
        )
        self.improve(plan, self.idle._replace(caution=0.0), 0, 0, GUESS)
        return plan.gains[0].copy()

    def horizon_for(self, plan: Plan) -> int:
        """Return how many stages a plan should have after its arrival: more if it stops late."""
        free, n = plan.free - max(plan.arrival, 0), self.model.n
        if plan.ending.stages:
            return self.horizon

        def moves(share: float) -> bool:
            k = plan.free - max(2, int(share * free))
            step = (plan.stages[k + 1, :n] - plan.stages[k, :n]) * self.model.rest_weights
            return bool(step @ step > (50 * REST_TOLERANCE) ** 2)

        if moves(0.1):
            return min(free + 1, 4 * self.horizon)
        return max(self.horizon, free if free <= self.horizon or moves(0.3) else free - 1)

    def remeasure(self) -> None:
        """Bring the orbits up to date with the parameters."""
        time = self.scaled.system.time
        self._orbits = [measured_again(self.model, each, time) for each in self._orbits]
        self.endings = [orbit.ending for orbit in self._orbits] or self.endings

    def _longest_orbit(self) -> int:
        return max((orbit.ending.stages for orbit in self._orbits), default=0)

    def _prepare(self, dt: float, periods: int, pins: Array) -> None:
        """Build stages of that many periods, and find the endings and the horizon, or zero."""
        from clfcbf_ros.control.predictive.stages import Stages  # It loads CasADi.

        self.stages = Stages(self.scaled, dt, periods)
        margins = barrier_margins(self._boundaries, self.stages.resolution)
        self.model = self.stages.model(self._turns, self._resting / self.stages.travel, margins)
        self._orbits = []
        finders = [self._find_rest, self._find_orbits]
        for find in finders if np.isnan(pins).all() else finders[::-1]:
            if needed := find(pins):
                spare = _SPARE_IF_CHANGING if self.scaled.changes_with_time else _SPARE
                self.horizon = math.ceil(spare * needed) + 4
                return
        self.horizon = 0

    def _find_rest(self, pins: Array) -> int:
        scaled, usual = self.scaled, self.model
        samples, states, inputs = rest_states(scaled, usual, pins)
        if not len(states):
            return 0
        heights = scaled.at(scaled.barriers, states)[0] / usual.margins
        if not (safe := (heights >= -_MARGIN_AT_REST).all(axis=1)).any():
            return 0
        always_zero = (abs(heights[safe]) <= _MARGIN_AT_REST).all(axis=0)
        self.model = usual._replace(
            margins=usual.margins * np.where(always_zero, _MARGIN_AT_REST, 1)
        )
        self._rests = np.c_[states, inputs][safe]
        self.endings = [Ending(0, 0.0, np.median(inputs[safe], axis=0), pins, np.zeros(scaled.n))]
        for share in (1, 0.5, 0.2, 0.05):  # An unstable model recovers only from near its rest.
            starts = states[safe] + share * (samples[safe] - states[safe])
            if needs := [*self._needs(starts)]:
                return int(np.quantile(needs, 0.9, method="higher"))
        self.model = usual
        return 0

    def _find_orbits(self, pins: Array) -> int:
        self._orbits = find_orbits(self.scaled, self.model, pins)
        if not self._orbits:
            return 0
        self.endings = [orbit.ending for orbit in self._orbits]
        return max([self._longest_orbit() // 2, _HORIZONS[0], *self._needs(self.scaled.states)])

    def _needs(self, starts: Array) -> Iterator[int]:
        """Yield the horizon that each of some safe starts needs, if it has a plan at all."""
        clear = (self.scaled.at(self.scaled.barriers, starts)[0] >= self.model.margins).all(axis=1)
        failures = 0
        for tried, x in enumerate(starts[clear][:_HORIZON_SAMPLES], 1):
            for free in _HORIZONS:
                score = self.from_nothing(x, self.idle.now, self.idle, 0, self.model.dt, free)[1]
                if score.promising:
                    yield free
                    break
            else:
                failures += 1
            if failures == tried == _GIVE_UP_AFTER:
                return
