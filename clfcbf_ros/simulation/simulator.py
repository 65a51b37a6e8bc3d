"""The simulated plant, with the judge of its run."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.analysis.assumptions import disjoint
from clfcbf_ros.analysis.roadmap import Roadmap, roadmap_of
from clfcbf_ros.analysis.scope import can_follow_routes, covered
from clfcbf_ros.control.sizes import room_for
from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.general import GeneralProblem
from clfcbf_ros.model.obstacles import barrier_values, stack, stacked_values
from clfcbf_ros.model.plants import IntegrationError, LinearPlant, NonlinearPlant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation import judge
from clfcbf_ros.simulation.run import Ending
from clfcbf_ros.simulation.stepping import SUBSAMPLES, World, advance, escape, world_of
from clfcbf_ros.simulation.traced import TracedProblem

_SHARES = np.arange(1, SUBSAMPLES + 1) / SUBSAMPLES


class Simulator:
    """Moves the plant one period at a time, exactly if it is linear.

    Attributes:
        judging: The judge's memory, for the compiled loop.
        world: The arrays of a scenario whose plant is linear or traced, for the compiled loop.
        under_way: The inputs that a plant with a delay has yet to take, the oldest first.
    """

    def __init__(self, problem: Scenario | GeneralProblem, start: Array | None = None) -> None:
        start = problem.start if start is None else start
        if start is None:
            raise ScenarioError("is missing, and a run needs one", "start")
        if isinstance(problem, GeneralProblem):
            problem.require_goal("a run")
        self._plant, self._dt = problem.plant, problem.simulation.dt
        self._problem, room = problem, room_for(self._plant)
        goal = problem.at_goal if isinstance(problem, Scenario) else problem.goal
        self.judging = judge.new_judge(self._plant.state_dim, goal, problem.simulation, room)
        self._judge, self._reach = self.judging[0], 0.0
        self.world: World | None = None
        self._predictive = getattr(problem, "predictive", None)
        delay = 0.0 if self._predictive is None else self._predictive.delay
        self._late = round(delay / self._dt)
        if abs(delay / self._dt - self._late) > 1e-6:
            cause = f"a simulated plant needs a whole number of periods of {self._dt:g} s"
            raise ScenarioError(cause, "predictive.delay")
        is_linear = isinstance(self._plant, LinearPlant) and isinstance(problem, Scenario)
        self._traced = None if is_linear else TracedProblem(problem)
        if isinstance(problem, Scenario):
            moves = any(each.velocity is not None for each in problem.barriers)
            self._judge["patient"] = moves or problem.predictive is not None
            self._reach = problem.reach()
            if self._traced is None or self._traced.flow is not None:
                self.world = world_of(problem, None if self._traced is None else self._traced.flow)
            still = covered(problem)
            self._ellipsoids = stack(list(still.values()), problem.dimension)
            self._others = [b for i, b in enumerate(problem.barriers) if i not in still]
        self.restart(start)
        self.advance(np.zeros(self._plant.input_dim))  # Compiles.
        self.restart(start)

    @property
    def state(self) -> Array:
        """The state now."""
        return np.array(self._judge["x"][: self._plant.state_dim])

    @property
    def steps(self) -> int:
        """The number of periods so far."""
        return int(self._judge["steps"])

    @property
    def time(self) -> float:
        """The simulated time."""
        return round(self.steps * self._dt, 12)

    @property
    def clock(self) -> float:
        """The time that the plant and the obstacles go by: `time`, after that of the restart."""
        return float(self._judge["began"]) + self.steps * self._dt

    @property
    def min_barrier(self) -> float:
        """The lowest h so far, between samples too; infinite without obstacles."""
        return float(self._judge["min_barrier"])

    @property
    def infeasible_steps(self) -> int:
        """The number of periods in which the controller could not meet every barrier."""
        return int(self._judge["infeasible_steps"])

    @property
    def outcome(self) -> str | None:
        """How the run ended, or None while it goes on."""
        code = self._judge["outcome"]
        if code in (judge.DEADLOCK, judge.CYCLE, judge.TIMEOUT) and self._is_shut_in():
            code = self._judge["outcome"] = judge.NO_ROUTE
        return None if code == judge.RUNNING else judge.OUTCOMES[code]

    @property
    def ending(self) -> Ending:
        """How the run has ended."""
        return self.outcome, self.time, self.state, self.min_barrier, self.infeasible_steps

    def restart(self, start: Array, time: float = 0.0) -> None:
        """Begin a new run, with the obstacles where they are at `time`."""
        point = np.zeros(self._plant.state_dim)
        point[: len(start)], self._judge["began"] = start, time
        judge.restart(self._judge, point, self._lowest_barrier(point[None], time), self._reach)
        self.under_way = [self._held_before(point) for _ in range(self._late)]
        self._no_route = False

    def follow(self, u: ArrayLike, status: str) -> str | None:
        """Like `advance`, for an input that a controller gave with this status."""
        self._no_route = status == "no_route"
        return self.advance(u, status in ("infeasible", "solver_failed"))

    def advance(self, u: ArrayLike, infeasible: bool = False) -> str | None:
        """Hold `u` for one period, and return the outcome. The plant may move on after it."""
        held = np.array(u, dtype=float)
        if held.shape != (self._plant.input_dim,) or not np.isfinite(held).all():
            raise StateError(f"the input must be {self._plant.input_dim} finite numbers: {held}")
        if self.under_way:
            held, *self.under_way = *self.under_way, held
        traces_hold = self._traced is None or self._traced.holds(self.state, self.clock)
        if self.world is not None and traces_hold:
            advance(self.judging, self.world, self.world.flow, held, bool(infeasible))
        elif self._traced is not None and traces_hold:
            self._traced.advance(self._judge, held, self.clock, bool(infeasible))
        else:
            self._advance_in_python(held, bool(infeasible))
        return self.outcome

    def _held_before(self, start: Array) -> Array:
        """Return the input that acts until the first one arrives, as the controller expects."""
        if isinstance(self._plant.stop_input, str):
            return replace(self._plant, stop_input="hold").stop(start)
        return self._plant.stop()

    def _advance_in_python(self, held: Array, infeasible: bool) -> None:
        when = {"t": self.clock} if isinstance(self._plant, NonlinearPlant) else {}
        try:
            path = self._plant.path(self.state, held, self._dt, SUBSAMPLES, **when)
        except IntegrationError:
            escape(self._judge)
        else:
            times = self._judge["began"] + self._dt * (self.steps + _SHARES)
            judge.observe(self._judge, path[-1], self._lowest_barrier(path, times), infeasible)

    def _lowest_barrier(self, path: Array, times: Array | float) -> float:
        if not isinstance(self._problem, Scenario):
            return float(self._problem.barrier_values(path).min(initial=np.inf))
        points = path[:, : self._problem.dimension]
        lowest = stacked_values(*self._ellipsoids, points).min(initial=np.inf)
        if self._predictive is not None:
            lowest = np.min(self._predictive.limit_values(path.T), initial=lowest)
        return float(barrier_values(self._others, points, times).min(initial=lowest))

    @cached_property
    def _roadmap(self) -> Roadmap | None:
        """The routes to the goal, if the obstacles could close them all."""
        problem = self._problem
        if not (isinstance(problem, Scenario) and can_follow_routes(problem)):
            return None
        is_open = not problem.polygons and disjoint(list(covered(problem).values())).holds
        return None if is_open else roadmap_of(problem)

    def _is_shut_in(self) -> bool:
        if self._predictive is not None:
            return self._no_route
        place = self.state[: len(self._problem.goal)]
        return self._roadmap is not None and self._roadmap.route(place) is None
