"""A safety filter that looks ahead, for any model with limits on its input."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.predictive.arguments import checked_settings, scenario_arguments
from clfcbf_ros.control.predictive.base import Predictive
from clfcbf_ros.control.predictive.onward import UNHINDERED
from clfcbf_ros.control.predictive.optimiser import BOLD, CAREFUL, PINNED, Objective
from clfcbf_ros.control.predictive.plan import DURATION, START, Plan
from clfcbf_ros.control.qp import checked_vector
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.model.checks import bounded
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.scenario import Scenario

_ITERATIONS, _REPAIRS, _OTHER_ITERATIONS, _FIRST_ITERATIONS = 15, 2, 4, 60
# In half ranges: an input this near the wanted one gives way to it, if that can be verified, and a
# wanted input that changes by this much is a new wish.
_SNAP, _JUMP = 0.05, 0.5
# The foresight is this share of the horizon, and at least this many periods. It ends when no
# barrier has pressed for some steps.
_FORESIGHT, _LEAST_FORESIGHT, _RELEASE_AFTER = 0.07, 3, 5
# While inputs from before its first step are under way, it tries to keep this share of each h.
_WHILE_UNKNOWN = 0.85
# Where the optimiser is no help, it tries these shares of the way to the wanted input.
_SHARES = (0.5, 0.2)
# While it refuses the input, it tries another way or horizon this often, in steps.
_RETHINK_EVERY = 5


class PredictiveFilter(Predictive):
    """Passes an input if a safe way to rest, or to a closed orbit, follows from it.

    Otherwise it gives the nearest input for which it finds one. It needs no gain, relative degree,
    horizon or backup controller (compare Wabersich and Zeilinger, "A predictive safety filter for
    learning-based control of constrained nonlinear dynamical systems", 2021).

    A mass that can brake at 1 m/s² is told to speed up, 4 m from a wall:

    >>> from clfcbf_ros import InputLimits, LinearPlant
    >>> mass = LinearPlant([[0, 1], [0, 0]], [[0], [1]], input_limits=InputLimits([-1], [1]))
    >>> guard = PredictiveFilter(mass, [lambda x: 4 - x[0]], dt=0.05, state_range=[[0, -3], [4, 3]])
    >>> guard.step([0, 2], [1]).u
    array([1.])
    >>> guard.reset()
    >>> guard.step([0, 2.82], [1]).u.round(), guard.plan.ending
    (array([-1.]), 'rest')

    It is compiled and ready when the constructor returns. Use it from one thread at a time.

    Args:
        plant: Any plant, with its input limits.
        barriers: As for `SafetyFilter`: functions or obstacles.
        dt: For how long each input is held (s).
        state_range: The lowest and the highest state of interest, 2 × n. It sets the scales and
            the margins, and is no constraint.
        disturbance: A bound on the size of what is added to each ẋ.
        loiter: The steady value of states in an orbit, by index, where none is found unaided.
        delay: The time from a state's measurement until the input acts (s). Until the first
            input does, the plant is taken to be held against its drift, or at a `stop_input`
            that is given as numbers.
        alpha: If given, plans let no h fall faster than e^(−αt), where they can (1/s).
        parameters: As for `SafetyFilter`.

    Attributes:
        moving: The indices of the obstacles that have a velocity.

    Raises:
        ScenarioError: If an argument is wrong, a function cannot be traced, or the model can
            neither rest nor orbit.
    """

    def __init__(
        self,
        plant: Plant,
        barriers: Iterable[Any],
        *,
        dt: float = 0.01,
        state_range: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        loiter: Mapping[int, float] | None = None,
        delay: float = 0.0,
        alpha: float | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        settings = checked_settings(plant, dt, state_range, disturbance, loiter, delay)
        self._alpha = 0.0 if alpha is None else bounded(alpha, "alpha", 1e-9, 1e9)
        self._nominal: list[float] = []
        super().__init__(plant, barriers, parameters, settings)

    @classmethod
    def from_scenario(cls, scenario: Scenario) -> PredictiveFilter:
        """Return the filter for a scenario's plant, obstacles and section ``predictive``."""
        return cls(
            **scenario_arguments(scenario), alpha=getattr(scenario.predictive, "alpha", None)
        )

    def step(self, x: ArrayLike, u_nominal: ArrayLike, t: float | None = None) -> StepResult:
        """Return the input nearest to `u_nominal` from which a verified plan follows.

        Call it once in each `dt`. Without `t`, the time is that of the last step plus `dt`. The
        status is "ok" only if the plan was verified. Otherwise it is "infeasible", or "recovering"
        where an h is negative already, and the input is that of the least harmful plan.

        Raises:
            StateError: If an argument is not finite or has the wrong length.
        """
        nominal = checked_vector(u_nominal, self._system.m, "nominal input").tolist()
        self._nominal = self._limited(nominal)
        status, lowest = self._step(x, t)
        if self._plan is not None and not self._refusals:
            return self._result(np.array(self._nominal), status, lowest, False)
        return self._result(self._planned_input(), status, lowest, True)

    def stop(self, x: ArrayLike, t: float | None = None) -> StepResult:
        """Return the input that brings the model to rest or onto its orbit, with nothing wanted."""
        self._nominal, self._refusals = [], 0
        status, lowest = self._step(x, t)
        return self._result(self._planned_input(), status, lowest, True)

    def _forget(self) -> None:
        super()._forget()
        self._wanted: list[float] = []
        self._refusals = self._unpressed = 0

    def _usual_step(self, last: Plan) -> Plan | None:
        if not self._nominal:
            return None
        planner, objective = self._planner, self._take_wish()
        if objective.foresight:
            plan, verified = planner.onward(last, self._start, objective, _ITERATIONS, BOLD)
            return self._reviewed(plan, objective) if verified else None
        plan, verified = planner.onward(last, self._start, objective, _REPAIRS, PINNED)
        if verified and self._free <= planner.horizon:
            self._refusals = 0
            return plan
        verified = verified or self._optimised(plan, objective, 1, _ITERATIONS)
        return self._reviewed(plan, objective) if verified else None

    def _optimised(self, plan: Plan, objective: Objective, least: int, most: int) -> bool:
        """Improve a plan in place, and return whether it is verified."""
        score = self._planner.improve(plan, objective, least, most)
        return score.promising and self._planner.verified(plan, self._now)

    def _choose(self, kept: Plan) -> tuple[Plan, bool]:
        if not self._nominal:
            return self._hold_on(kept, self._idle())
        objective = self._take_wish() if self._afresh else self._objective
        if self._afresh and (plan := self._from_new_plan(kept, objective)):
            return plan, True
        if plan := self._edged(kept, objective):
            return self._reviewed(plan, objective), True
        plan, verified = self._hold_on(kept, self._idle())
        if not verified:
            self._refusals += 1
            return plan, False
        nearer = self._from_new_plan(plan, objective) if self._afresh else None
        return nearer or self._reviewed(plan, objective), True

    def _from_new_plan(self, backup: Plan, objective: Objective) -> Plan | None:
        """Put the wanted input before a plan that knows nothing of it, and optimise at length."""
        planner, plan, objective = self._planner, backup.copy(), objective._replace(foresight=0.0)
        plan.stages[0, self._system.n : START] = objective.wanted
        score = planner.improve(plan, objective, 0, _ITERATIONS, PINNED)
        if score.promising and score.shortfall < UNHINDERED and planner.verified(plan, self._now):
            self._refusals = 0
            return plan
        least = _ITERATIONS if self._plan is None else 1  # Only the first step has the time.
        verified = self._optimised(plan, objective, least, _FIRST_ITERATIONS)
        return self._reviewed(plan, objective) if verified else None

    def _take_wish(self) -> Objective:
        """Return what the optimiser is to aim for in this step.

        While the filter slides along a boundary, against an input that keeps pushing, it expects
        that input to go on for a while. Else it would pass and refuse it by turns.
        """
        planner, before = self._planner, self._wanted
        pairs = zip(self._nominal, self._units, strict=True)
        self._wanted = [(u - centre) / scale for u, (centre, scale) in pairs]
        model, foresight, approach = planner.model, 0.0, planner.idle.approach
        pressed = self._refusals and before and self._unpressed < _RELEASE_AFTER
        if pressed and math.dist(self._wanted, before) < _JUMP:
            foresight = _FORESIGHT * planner.horizon * model.stage_time
            foresight = max(foresight, _LEAST_FORESIGHT * self.dt)
        alpha, share = self._alpha, 1.0
        if self._delay is not None and self._delay.unknown:
            alpha, share = 1 / (planner.horizon * model.stage_time), _WHILE_UNKNOWN
        if alpha:
            y, time, _ = self._start
            heights = planner.stages.barriers(planner.scaled.real(y), time)[0]
            approach = share * np.fmax(0, heights / model.margins - 1 - model.tightening)
        wish = self._now, np.array(self._wanted), 1.0, foresight, approach, alpha
        self._objective = Objective._make(wish + planner.idle[len(wish) :])
        return self._objective

    def _reviewed(self, plan: Plan, objective: Objective) -> Plan:
        """Return a verified plan, or a better one, and note whether it refuses the input."""
        planner, gap = self._planner, self._gap(plan)
        rethink = self._refusals % _RETHINK_EVERY == 1
        if gap and rethink and (len(planner.endings) > 1 or planner.scaled.changes_with_time):
            plan = self._another_way(plan, objective)
            gap = self._gap(plan)
        if 0 < gap < _SNAP:
            exact = plan.copy()
            exact.stages[0, self._system.n : START] = objective.wanted
            if self._optimised(exact, objective, 0, 0):
                plan, gap = exact, 0.0
        self._refusals = self._refusals + 1 if gap else 0
        self._unpressed = 0 if any(plan.forces.tolist()) else self._unpressed + 1
        if plan.stages[1, DURATION] < 1.5 * self.dt and (rethink or self._unpressed):
            self._free = planner.horizon_for(plan)
        return plan

    def _edged(self, kept: Plan, objective: Objective) -> Plan | None:
        """Move from the old plan towards the wanted input, through safe plans only."""
        planner, plan, n = self._planner, kept.copy(), self._system.n
        score = planner.improve(plan, objective, 1, _ITERATIONS, CAREFUL)
        if score.lowest >= 0 and planner.verified(plan, self._now, new=score.promising):
            return plan
        for share in _SHARES if score.promising else ():
            plan, first = kept.copy(), kept.stages[0, n:START]
            plan.stages[0, n:START] += share * (objective.wanted - first)
            planner.improve(plan, objective._replace(foresight=0.0), 1, _REPAIRS, PINNED)
            if planner.verified(plan, objective.now):
                return plan
        return None

    def _another_way(self, plan: Plan, objective: Objective) -> Plan:
        """Return a plan from a new first guess, if that has a much nearer input.

        It ends on the other orbit, or else swerves: backing away from something that comes head on
        is a local optimum, and can end in a corner.
        """
        planner, (y, time, _) = self._planner, self._start
        if len(planner.endings) > 1:
            other = planner.endings[int(np.array_equal(plan.ending.turn, planner.endings[0].turn))]
            new = planner.first_guess(y, time, other, planner.horizon, self.dt)
            score = planner.improve(new, objective, 1, _OTHER_ITERATIONS)
        else:
            new, score = planner.from_nothing(y, time, objective, self._refusals, self.dt)
        better = score.promising and self._gap(new) < self._gap(plan) / 2
        return new if better and planner.verified(new, self._now) else plan

    def _gap(self, plan: Plan) -> float:
        """Return how far the plan's first input is from the wanted one."""
        return math.dist(plan.stages[0, self._system.n : START].tolist(), self._wanted)
