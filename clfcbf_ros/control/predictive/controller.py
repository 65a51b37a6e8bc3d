"""Takes any model to a goal, and keeps it safe on the way and afterwards."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.predictive.arguments import (
    checked_goal,
    checked_settings,
    scenario_arguments,
)
from clfcbf_ros.control.predictive.base import Predictive
from clfcbf_ros.control.predictive.heuristic import Grid
from clfcbf_ros.control.predictive.optimiser import CAREFUL, Objective
from clfcbf_ros.control.predictive.plan import START, Plan
from clfcbf_ros.control.predictive.search import Goal, Search
from clfcbf_ros.control.predictive.tree import empty_tree
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.control.system import System
from clfcbf_ros.model.checks import Array, bounded
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.scenario import Scenario

# It looks this often, in steps, whether the plan still leads to the goal, and smooths the way there
# with this many iterations.
_REVIEW_EVERY, _SMOOTHING = 7, 5
# The share of a step's work that the search may use, and that once it has found no route.
_SEARCH_SHARE, _HOPELESS_SHARE = 0.7, 0.35
# A plan dawdles if it takes this many times the straight way at full speed, and two horizons more.
# A shortcut takes this share of its time, and is looked for during this share of a horizon.
_DAWDLING, _SHORTCUT, _SHORTCUT_SEARCH = 2.5, 0.8, 0.5
# The weight of a resolution's drift, while it waits for a search.
_ANCHOR = 0.1
# An angle's goal is taken a turn nearer when it is more than this share of a turn away.
_LONG_WAY_ROUND = 0.6


class PredictiveController(Predictive):
    """Searches for a way to the goal that the input limits allow, and follows it.

    It always holds a verified plan, as `PredictiveFilter` does. The search gets a share of each
    period, and until it succeeds the model comes to rest or flies its orbit. A model that can rest
    at the goal stays there. Any other passes through it and then keeps safe.

    >>> from clfcbf_ros import DoubleIntegrator, Obstacle
    >>> mass, disc = DoubleIntegrator(2, 2, 1), Obstacle([0, 0], np.eye(2))
    >>> box = [[-5, -5, -2, -2], [5, 5, 2, 2]]
    >>> pilot = PredictiveController(mass, [disc], [3, 0], 0.1, dt=0.05, state_range=box)
    >>> x = np.array([-3.0, 0, 0, 0])
    >>> for _ in range(400):
    ...     x = mass.path(x, pilot.step(x).u, 0.05)[-1]
    >>> pilot.arrived
    True

    Args:
        goal: A state, or its first entries.
        tolerance: The distance from the goal that counts as arrival.

    The other arguments, the attributes and the errors are those of `PredictiveFilter`.
    """

    def __init__(
        self,
        plant: Plant,
        barriers: Iterable[Any],
        goal: ArrayLike,
        tolerance: float = 0.1,
        *,
        dt: float = 0.01,
        state_range: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
        loiter: Mapping[int, float] | None = None,
        delay: float = 0.0,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        settings = checked_settings(plant, dt, state_range, disturbance, loiter, delay)
        self._target = checked_goal(goal, plant.state_dim)
        self._tolerance = bounded(tolerance, "tolerance")
        self._stopping = False
        super().__init__(plant, barriers, parameters, settings._replace(sought=len(self._target)))

    @classmethod
    def from_scenario(cls, scenario: Scenario) -> PredictiveController:
        """Return the controller for a scenario's goal, obstacles and section ``predictive``."""
        tolerance = scenario.simulation.goal_tolerance
        return cls(**scenario_arguments(scenario), goal=scenario.at_goal, tolerance=tolerance)

    @property
    def goal(self) -> Array:
        """The present goal."""
        return self._target

    @property
    def arrived(self) -> bool:
        """Whether a step has found the state within the tolerance of the present goal."""
        return self._arrived

    def set_goal(self, goal: ArrayLike, tolerance: float | None = None) -> None:
        """Head for another goal from the next step on. The plan stays safe meanwhile.

        Raises:
            ScenarioError: If the goal or the tolerance is wrong. Nothing changes then.
        """
        target = checked_goal(goal, self._system.n)
        tolerance = self._tolerance if tolerance is None else bounded(tolerance, "tolerance")
        if tolerance != self._tolerance or not np.array_equal(target, self._target):
            self._target, self._tolerance = target, tolerance
            self._forget_goal()

    def step(self, x: ArrayLike, t: float | None = None) -> StepResult:
        """Return the input to hold for `dt` from state `x`.

        The statuses are those of `PredictiveFilter.step`. With "no_route" the plan is verified
        too, but the search has found no way to the goal. It goes on looking.

        Raises:
            StateError: If an argument is not finite or has the wrong length.
        """
        status, lowest = self._step(x, t)
        if status == "ok" and self._search is not None and self._search.hopeless:
            status = "no_route"
        return self._result(self._planned_input(), status, lowest, True)

    def stop(self, x: ArrayLike, t: float | None = None) -> StepResult:
        """Like `step`, but come to rest or onto an orbit. The next `step` seeks the goal anew."""
        self._stopping = True
        try:
            return self.step(x, t)
        finally:
            self._stopping = False

    def _use(self, system: System) -> None:
        super()._use(system)
        planner = self._planner
        self._memory = empty_tree(planner.model, planner.horizon, planner.braking_gain())
        self._grid = Grid(planner.scaled, self._settings.sought)

    def _forget(self) -> None:
        super()._forget()
        self._forget_goal()

    def _forget_goal(self) -> None:
        self._goal: Goal | None = None
        self._search: Search | None = None
        self._arrived, self._steps, self._patient_until = False, 0, -math.inf

    def _warm_up(self) -> None:
        super()._warm_up()
        planner, x = self._planner, self._planner.scaled.states[0]
        plan = planner.first_guess(x, 0.0, planner.endings[0], planner.horizon, self.dt)
        memory = empty_tree(planner.model, planner.horizon, None) if self._search else self._memory
        Search(planner, self._scaled_goal(x), memory, self._grid).warm_up(plan)

    def _usual_step(self, last: Plan) -> Plan | None:
        self._steps += 1
        busy = self._stopping or self._search is not None
        if self._goal is None or busy or not self._steps % _REVIEW_EVERY:
            return None
        aim = Objective._make((self._now, *self._aim[1:]))
        plan, verified = self._planner.onward(last, self._start, aim, int(self._disturbed), CAREFUL)
        if not verified or self._wrapped(plan):
            return None
        self._arrived = self._arrived or self._goal.holds(self._measured)
        return plan

    def _choose(self, kept: Plan) -> tuple[Plan, bool]:
        planner = self._planner
        if self._stopping:
            self._goal = self._search = None
            return self._hold_on(self._shortened(kept), self._idle())
        if self._goal is None or self._wrapped(kept):
            kept = kept._replace(arrival=-1) if self._goal is None else kept
            self._goal, self._search = self._scaled_goal(kept.stages[0]), None
            self._aim = self._to_goal = self._goal.objective(planner)
        self._arrived = self._arrived or self._goal.holds(self._measured)
        kept, search = self._reviewed(kept, self._goal), self._search
        aim = self._aim._replace(now=self._now)
        # A tree grows from the plan, which is then left as it is if it can be.
        if search is not None and not self._disturbed and planner.verified(kept, self._now):
            plan, verified = kept, True
        else:
            least = max(1, min(_SMOOTHING, planner.affordable(2) // len(kept.gains)))
            plan, verified = self._hold_on(kept, aim, least if kept.arrival > 0 else 1)
        if search is None:
            self._free = planner.horizon_for(plan)
        elif verified:
            planner.work *= _HOPELESS_SHARE if search.hopeless else _SEARCH_SHARE
            if found := search.go_on(plan, self._to_goal._replace(now=self._now)):
                plan, self._aim, self._free = found, self._to_goal, planner.horizon
                self._search, self._patient_until = None, self._now
        return plan, verified

    def _reviewed(self, kept: Plan, goal: Goal) -> Plan:
        """Return the plan to go on with. Start a search if it misses the goal, or dawdles."""
        planner, search = self._planner, self._search
        seconds = planner.horizon * planner.model.stage_time
        if search is not None and search.deadline == math.inf:
            return kept
        if not goal.on_course(kept):
            return self._given_up(kept, goal)
        if search is not None and search.periods * self.dt > _SHORTCUT_SEARCH * seconds:
            self._search, self._patient_until = None, self._now + seconds
        elif search is None and self._now >= self._patient_until + _SHORTCUT_SEARCH * seconds:
            straight = goal.stages_from(kept.stages[0], planner.model)
            if kept.arrival > _DAWDLING * straight + 2 * planner.horizon:
                deadline = self._now + _SHORTCUT * (kept.stages[kept.arrival, START] - self._now)
                self._search = Search(planner, goal, self._memory, self._grid, deadline)
        return kept

    def _given_up(self, kept: Plan, goal: Goal) -> Plan:
        """Return the plan to follow in place of one that misses the goal, and start a search."""
        planner, n, plan = self._planner, self._system.n, self._shortened(kept)
        self._search, self._aim = None, planner.idle
        if self._arrived and kept.ending.stages:
            return plan
        self._search = Search(planner, goal, self._memory, self._grid)
        if self._disturbed and not plan.ending.stages:  # It must not drift from the tree's root.
            weights = _ANCHOR * (planner.model.rest_weights > 0) / planner.model.resolution**2
            self._aim = planner.idle._replace(goal=plan.stages[-1, :n].copy(), goal_weights=weights)
            return plan._replace(arrival=plan.free // 2)
        return plan

    def _shortened(self, kept: Plan) -> Plan:
        """Return a plan that seeks no goal, and that ends soon if such a one can be verified."""
        planner, x, time = self._planner, *self._start[:2]
        if kept.free > self._free + 1:
            plan, score = planner.from_nothing(x, time, self._idle(), 0, self.dt)
            if score.promising and planner.verified(plan, self._now):
                return plan
        return kept._replace(arrival=-1)

    def _wrapped(self, kept: Plan) -> bool:
        """Return whether the user has just wrapped an angle, which moves the plan by a turn."""
        if self._plan is None or not self._planner.has_angles:
            return False
        turns, n = self._planner.model.turns, self._system.n
        return bool(
            (abs(kept.stages[0, :n] - self._plan.stages[1, :n]) > turns / 2)[turns > 0].any()
        )

    def _scaled_goal(self, y: Array) -> Goal:
        """Return the goal, with each angle the short way round from the state `y`."""
        scaled, count = self._planner.scaled, len(self._target)
        centre = (self._target - scaled.centre[:count]) / scaled.scale[:count]
        for i in np.flatnonzero(turns := self._planner.model.turns[:count]):
            if abs(away := (y[i] - centre[i]) / turns[i]) > _LONG_WAY_ROUND:
                centre[i] += round(away) * turns[i]
        return Goal(centre, self._tolerance / scaled.scale[:count])
