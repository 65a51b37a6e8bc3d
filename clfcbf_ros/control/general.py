"""The controller for a CLF, barriers and class-K functions that are written in Python."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control import memory
from clfcbf_ros.control.engine import Engine, check_solver, checked_state
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.control.rows import INSIDE, build_rows
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.general import GeneralProblem


class GeneralController:
    """The same QP as `Controller`, on a GeneralProblem. Its CLF keeps its shape."""

    def __init__(self, problem: GeneralProblem, *, solver: str = "active_set") -> None:
        self.problem = problem
        n = problem.plant.state_dim
        self._engine = Engine(
            problem.plant,
            memory.new_law(problem.plant, problem.p, problem.simulation.dt),
            memory.new_barriers(len(problem.barriers), n),
            np.zeros((1, n, n)),
            np.zeros((0, n, n)),
            check_solver(solver),
            problem.barrier_values,
        )
        self.step(problem.goal)  # Compiles.

    def step(self, x: ArrayLike) -> StepResult:
        """Return the input to hold for one period. Raises StateError for a bad state."""
        problem, engine = self.problem, self._engine
        n, law, table = problem.plant.state_dim, engine.law, engine.barriers
        state = checked_state(x, n)
        demand = problem.gamma(problem.clf.value(state))
        # At the goal a CLF may have a corner, and the QP has nothing to do.
        at_goal = demand == 0
        engine.load_plant(state, problem.feed_forward if at_goal else problem.nominal_input(state))
        law["clf_demand"] = demand
        law["clf_gradient"][:n] = 0.0 if at_goal else problem.clf.gradient(state)
        values: Array = problem.barrier_values(state[None])[0]
        table[memory.VALUE] = values
        for i, barrier in enumerate(problem.barriers):
            table[memory.DEMAND, i] = -problem.alpha(values[i])
            table[memory.GRADIENT :, i] = barrier.gradient(state)
        law["min_barrier"] = values.min(initial=np.inf)
        law["inside"] = law["min_barrier"] < INSIDE
        build_rows(law, table, engine.rows)
        return engine.complete()
