"""What the predictive filter and controller share: a verified plan, kept from period to period."""

from __future__ import annotations

import gc
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.predictive.arguments import Settings
from clfcbf_ros.control.predictive.delay import Delay
from clfcbf_ros.control.predictive.forecast import PredictedPlan
from clfcbf_ros.control.predictive.optimiser import CAREFUL, Objective
from clfcbf_ros.control.predictive.plan import (
    START,
    Plan,
    run_through,
)
from clfcbf_ros.control.predictive.planner import Planner
from clfcbf_ros.control.qp import checked_vector
from clfcbf_ros.control.result import (
    ACTIVE_COUNT,
    ACTIVE_OBSTACLE,
    INPUT,
    MIN_BARRIER,
    StepResult,
)
from clfcbf_ros.control.system import System
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.tracing.tracer import TRACING

# Once it has a plan, the first step may spend the work of this many.
_FIRST_STEP_SHARE = 4
_LEAST_REPAIRS, _MOST_REPAIRS = 4, 20
# How many first guesses it tries at most, when it has no plan at all and when it has a bad one.
_FIRST_ATTEMPTS, _ATTEMPTS = 24, 6
# Those get at least this share of a step's work, whatever has been spent.
_RECOVERY_SHARE = 0.4


class Predictive(ABC):
    """Holds a plan that is safe for ever, and replaces it only by another."""

    # Of the present step: its time, the scaled state as measured, and the state and the time at
    # which its plan begins, with the stages that it should have.
    _now: float
    _measured: Array
    _start: tuple[Array, float, int]
    # Whether this step's plan was found from nothing.
    _afresh: bool

    def __init__(
        self,
        plant: Plant,
        barriers: Iterable[Any],
        parameters: Mapping[str, Any] | None,
        settings: Settings,
    ) -> None:
        self.plant, self.dt, self._settings = plant, settings.dt, settings
        self._use(System(plant, barriers, parameters, [settings.state_range.mean(axis=0)]))
        self._disturbed = bool(settings.disturbance.any())
        if unused := self._system.unused_parameters():
            raise ScenarioError(f"no function takes {unused[0]!r}", "parameters")
        self.moving = self._system.moving
        self.reset()
        self._warm_up()

    @property
    def plan(self) -> PredictedPlan | None:
        """The plan of the last step, or None before the first."""
        if self._plan is None:
            return None
        scaled, stages = self._planner.scaled, self._plan.stages
        inputs = scaled.input_centre + scaled.input_scale * stages[:-1, scaled.n : START]
        return PredictedPlan(
            stages[:, START].copy(),
            scaled.real(stages[:, : scaled.n]),
            np.clip(inputs, self._lower, self._upper),
            "orbit" if self._plan.ending.stages else "rest",
            self._verified,
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the parameters, by name."""
        return {name: self._system.parameters.get(name) for name in self._system.names}

    @property
    def moving_obstacles(self) -> dict[int, AnyObstacle]:
        """The obstacles that have a velocity, by their index, where they are now."""
        return self._system.moving_obstacles()

    @property
    def time(self) -> float:
        """The time of the next step, unless that is given one (s)."""
        return self._system.time

    def set_parameters(self, /, **values: Any) -> None:
        """Change the functions' parameters. The next step verifies the plan under the new ones.

        Raises:
            StateError: For an unknown name, a wrong shape or a value that is not finite.
        """
        self._system.set_parameters(**values)
        self._planner.remeasure()

    def move_obstacles(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        names: Sequence[str] | None = None,
        stamp: float | None = None,
    ) -> None:
        """Like `SafetyFilter.move_obstacles`. The next step verifies the plan among them."""
        self._system.move_obstacles(positions, velocities, names, stamp)

    def reset(self) -> None:
        """Forget the plan and the inputs under way, and put the clock and the obstacles back."""
        self._system.reset()
        self._last_state: Array | None = None
        seconds = self._settings.delay
        self._delay = Delay(seconds, self.dt, self._system.m) if seconds else None
        self._forget()

    def stop_input(self) -> Array:
        """Return the input to command when there is no state to act on."""
        holds = isinstance(self.plant.stop_input, str) and self.plant.stop_input == "hold"
        if self._last_state is None or not holds:
            return self.plant.stop()
        scaled = self._planner.scaled  # It has the present parameters.
        return scaled.input_for(
            (self._last_state - scaled.centre) / scaled.scale, np.zeros(scaled.n)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._planner.relink()
        if self._formulas != _formulas(self._system):  # A copy is traced anew.
            self._use(self._system)
        self._warm_up()

    @abstractmethod
    def _usual_step(self, last: Plan) -> Plan | None:
        """Return the plan to follow, if the first thing to try gives a verified one."""

    @abstractmethod
    def _choose(self, kept: Plan) -> tuple[Plan, bool]:
        """Return the plan to follow and whether it is verified, given the last one moved on."""

    def _idle(self) -> Objective:
        return self._planner.idle._replace(now=self._now)

    def _forget(self) -> None:
        self._plan: Plan | None = None
        self._verified, self._attempt, self._free = False, 0, self._planner.horizon

    def _use(self, system: System) -> None:
        """Build everything that depends on the formulas."""
        if system.untraced:
            cure = "Write it with NumPy or as a casadi.Function, or use SafetyFilter"
            raise ScenarioError(f"{system.untraced[0]}. A plan needs formulas. {cure}")
        from clfcbf_ros.control.predictive.scaled import Scaled  # It loads CasADi.

        given = self._settings
        with TRACING:
            scaled = Scaled(system, given.state_range, given.dt)
            pins = (given.loiter - scaled.centre) / scaled.scale
            self._planner = Planner(
                scaled, given.dt, given.disturbance, given.delay, pins, given.sought
            )
            self._formulas = _formulas(system)
        self._system, self._compared = system, _compared(system)
        self._lower, self._upper = (limits.tolist() for limits in self.plant.bounds())
        self._units = [*zip(scaled.input_centre.tolist(), scaled.input_scale.tolist(), strict=True)]
        self._forget()

    def _warm_up(self) -> None:
        """Run all the compiled code once, so that no step has to wait for the compiler."""
        planner, x = self._planner, self._planner.scaled.states[0]
        planner.work = planner.allowance
        plan = planner.from_nothing(x, 0.0, planner.idle, 0, self.dt)[0]
        planner.verified(planner.advanced(plan, x, 0.0, plan.free), 0.0)
        run_through(planner.model, plan.stages.copy())
        planner.stages.barriers(x, 0.0)
        planner.onward(plan, (x, 0.0, plan.free), planner.idle, 0, CAREFUL)

    def _step(self, x: ArrayLike, t: float | None) -> tuple[str, float]:
        """Move the plan on by a period. Return the status and the lowest h."""
        state = checked_vector(x, self._system.n).copy()
        now = self._system.begin_step(t)
        collecting = gc.isenabled()
        gc.disable()  # A full collection takes longer than many a period.
        try:
            status, lowest = self._decide(state, now)
        finally:
            if collecting:
                gc.enable()
        if not self._traces_hold(state, now):
            self._trace_again(state)
            status, lowest = self._decide(state, now)
            if not self._traces_hold(state, now):
                status, self._plan = "solver_failed", None
        self._last_state, self._system.time = state, now + self.dt
        return status, lowest

    def _planned_input(self) -> Array:
        """Return the plan's first input, or the stop input if there is no plan."""
        if self._plan is None:
            return self.stop_input()
        pairs = zip(self._plan.stages[0, self._system.n : START].tolist(), self._units, strict=True)
        return np.array(self._limited([centre + scale * v for v, (centre, scale) in pairs]))

    def _limited(self, u: list[float]) -> list[float]:
        """Return an input within the limits. For so few numbers, lists are quicker than arrays."""
        return list(map(min, map(max, u, self._lower), self._upper))

    def _trace_again(self, state: Array) -> None:
        """Start afresh from the functions as they are now, with the same clock."""
        new = System(self.plant, self._system.given, self.parameters, [state])
        new.continue_from(self._system)
        self._use(new)

    def _decide(self, state: Array, now: float) -> tuple[str, float]:
        planner, last = self._planner, self._plan
        scaled, time = planner.scaled, now + self._settings.delay
        y = self._measured = (state - scaled.centre) / scaled.scale
        lowest = planner.stages.barriers(state, now)[1]
        if math.isnan(lowest):
            self._plan = None
            return "solver_failed", lowest
        clear = lowest >= 0
        if self._delay is not None:
            y, clear = self._delay.predict(planner, y, now)
        self._now, self._start, planner.work = now, (y, time, self._free), planner.allowance
        self._afresh = last is None
        if last is None:
            self._plan, verified = self._choose(self._first_plan(y, time))
        elif (usual := self._usual_step(last)) is not None:
            self._plan, verified = usual, True
        else:
            self._plan, verified = self._choose(planner.advanced(last, *self._start))
        self._verified = verified and clear
        if self._verified:
            return "ok", lowest
        if not np.isfinite(self._plan.stages[:2]).all():
            self._plan = None
            return "solver_failed", lowest
        return "recovering" if lowest < 0 else "infeasible", lowest

    def _first_plan(self, y: Array, time: float) -> Plan:
        found, idle, self._planner.work = [], self._idle(), math.inf
        for attempt in range(_FIRST_ATTEMPTS):
            found.append(self._planner.from_nothing(y, time, idle, attempt, self.dt))
            if found[-1][1].promising and self._planner.verified(found[-1][0], idle.now):
                break
        else:
            found.sort(key=lambda each: -each[1].cost)
        self._planner.work = _FIRST_STEP_SHARE * self._planner.allowance
        self._free = found[-1][0].free
        return found[-1][0]

    def _recover(self, kept: Plan, idle: Objective) -> tuple[Plan, bool]:
        """Return a verified plan in place of one that no longer is, or else the least harmful."""
        planner, n = self._planner, self._system.n
        best = kept.copy()
        score = planner.improve(best, idle, _LEAST_REPAIRS, _MOST_REPAIRS)
        if planner.verified(best, idle.now, new=False):
            return best, True
        planner.work = max(planner.work, _RECOVERY_SHARE * planner.allowance)
        for _ in range(_ATTEMPTS):
            if planner.work <= 0:
                break
            first = kept.stages[0]
            plan, new = planner.from_nothing(first[:n], first[START], idle, self._attempt, self.dt)
            self._attempt += 1
            if planner.verified(plan, idle.now, new=False):
                self._attempt, self._free, self._afresh = 0, plan.free, True
                return plan, True
            if not new.cost >= score.cost:
                best, score = plan, new
        return best, False

    def _hold_on(self, kept: Plan, objective: Objective, least: int = 1) -> tuple[Plan, bool]:
        """Return the old plan, improved if that can be verified, or else a way to recover."""
        planner, plan = self._planner, kept.copy()
        if not planner.improve(plan, objective, least, least + 1, CAREFUL).promising:
            planner.improve(plan, objective, 2, _LEAST_REPAIRS * 2)
        for each in (plan, kept):
            if planner.verified(each, objective.now, new=False):
                return each, True
        return self._recover(plan, objective)

    def _result(self, u: Array, status: str, lowest: float, active: bool) -> StepResult:
        """Send `u`. If `active`, the barriers that push on the plan are reported."""
        if self._delay is not None and self._last_state is not None:
            self._delay.send(u, self._last_state)
        pairs = []
        if active and self._plan is not None:
            forces = zip(self._system.owners, self._plan.forces.tolist(), strict=True)
            pairs = [number for pair in forces if pair[1] > 0 for number in pair]
        report = [0.0] * INPUT
        report[MIN_BARRIER], report[ACTIVE_OBSTACLE] = lowest, -1.0
        report[ACTIVE_COUNT] = len(pairs) // 2
        return StepResult(u, status, np.array([*report, *u.tolist(), *pairs]))

    def _traces_hold(self, state: Array, now: float) -> bool:
        """Return whether the functions still are their traces, as far as the plan reaches."""
        system = self._system
        if system.untraced:
            return False
        if system.tracer.trusted():
            return self._compared == 0
        points, scaled = [(state, now)], self._planner.scaled
        if self._plan is not None:
            rows = self._plan.stages[[1, len(self._plan.gains) // 2, -1]]
            points += [(scaled.real(row[: system.n]), row[START]) for row in rows]
        return system.tracer.still_holds(*points) and _compared(system) == self._compared


def hand_over(old: Predictive, new: Predictive) -> None:
    """Give a new one an old one's clock, last state, inputs under way and obstacles' motion."""
    new._system.continue_from(old._system)
    new._last_state = old._last_state
    if (old.dt, old._settings.delay) == (new.dt, new._settings.delay):
        new._delay = old._delay


def _compared(system: System) -> int:
    """Count the functions that reach something which has changed, or may."""
    return sum(function.compared for function in system.tracer.functions)


def _formulas(system: System) -> str:
    """Return a text that is the same for two systems only if their traces are."""
    if system.untraced:
        return ""
    import casadi as ca

    arguments, results = [system.x, system.t, system.p], [system.f, system.g, system.h]
    return str(ca.Function("system", arguments, results).serialize())
