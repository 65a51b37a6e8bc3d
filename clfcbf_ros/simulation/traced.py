"""A simulated plant that is written in Python, as machine code."""

from __future__ import annotations

from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.general import GeneralProblem
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.traced_plant import TracedPlant
from clfcbf_ros.simulation.judge import observe
from clfcbf_ros.simulation.stepping import SUBSAMPLES, escape, follow
from clfcbf_ros.tracing.function import ROWS
from clfcbf_ros.tracing.rows import Rows


class TracedProblem:
    """The traces of a plant, and of a general problem's barriers.

    Attributes:
        flow: The integrator's memory. None on the slow path.
    """

    def __init__(self, problem: Scenario | GeneralProblem) -> None:
        self._dt, n = problem.simulation.dt, problem.plant.state_dim
        near = [x for x in (problem.goal, problem.start) if x is not None and len(x) == n]
        self._plant = TracedPlant.alone(problem.plant, near)
        tracer = self._tracer = self._plant.tracer
        fields = problem.barriers if isinstance(problem, GeneralProblem) else ()
        barriers = [tracer.function(b.value, f"barriers[{i}]", ROWS) for i, b in enumerate(fields)]
        self.flow: Array | None = None
        if not tracer.untraced:
            self.flow = self._plant.new_memory()
            self._plant.link(self.flow)
            self._barriers = Rows(barriers, tracer) if barriers else None
        self._path = np.zeros((SUBSAMPLES, problem.plant.state_dim))

    def holds(self, x: Array, t: float) -> bool:
        """Tell whether the traces are still the problem's functions."""
        tracer = self._tracer
        return not tracer.untraced and (tracer.trusted() or tracer.still_holds((x, t)))

    def advance(self, judge: Any, u: Array, t: float, infeasible: bool) -> None:
        """Hold `u` for one period of a general problem, and tell the judge."""
        flow: Any = self.flow
        if not follow(flow, judge["x"], u, t, self._dt, self._path):
            escape(judge)
            return
        lowest = np.inf
        if self._barriers is not None:
            lowest = self._barriers.at(self._path, np.full(SUBSAMPLES, t)).min()
        observe(judge, self._path[-1], float(lowest), infeasible)
