"""Run one scenario from many starts, on all cores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control import memory
from clfcbf_ros.control.controller import Controller
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import MAX_MAGNITUDE, Array
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.closed_loop import periods, simulate
from clfcbf_ros.simulation.judge import OUTCOMES
from clfcbf_ros.simulation.run import REPORT_VERSION, finite_or_none
from clfcbf_ros.simulation.simulator import Simulator
from clfcbf_ros.simulation.stepping import close_loop

# The outcome, time, final state, lowest barrier and number of infeasible steps of one run.
_Ending = tuple[str | None, float, Array, float, int]


@dataclass(frozen=True, eq=False)
class Sweep:
    """How each start ended. The arrays have one entry per start, as `Run` defines them."""

    scenario: Scenario
    adaptive: bool
    shapes: Compatibilization | None
    starts: Array
    outcomes: NDArray[np.str_]
    times: Array
    final_states: Array
    min_barriers: Array
    infeasible_steps: NDArray[np.int64]

    @property
    def counts(self) -> dict[str, int]:
        """The number of runs with each outcome."""
        return {outcome: int(np.sum(self.outcomes == outcome)) for outcome in OUTCOMES}

    def to_dict(self) -> dict[str, Any]:
        """Return the summary that the command line prints as JSON."""
        arrivals = self.times[self.outcomes == "reached"]
        return {
            "version": REPORT_VERSION,
            "scenario": self.scenario.name,
            "adaptive": self.adaptive,
            "runs": len(self.starts),
            "outcomes": self.counts,
            "min_barrier": finite_or_none(self.min_barriers.min()),
            "median_time": float(np.median(arrivals)) if len(arrivals) else None,
            "max_time": float(arrivals.max()) if len(arrivals) else None,
            "infeasible_runs": int(np.count_nonzero(self.infeasible_steps)),
            "warnings": [] if self.shapes is None else list(self.shapes.warnings),
        }


def sweep(
    scenario: Scenario,
    starts: ArrayLike,
    adaptive: bool = True,
    *,
    jobs: int = -1,
    progress: bool = False,
    shapes: Compatibilization | None = None,
) -> Sweep:
    """Do what `simulate` does from each row of `starts`, keeping only how it ends.

    Args:
        jobs: joblib's n_jobs; −1 is all cores. Inside ``joblib.parallel_config(backend=...)``
            the work goes to that back end, such as a Dask or Ray cluster.
        progress: Show a progress bar on standard error.
    """
    points = _checked_starts(starts, scenario.dimension)
    if jobs == 0:
        raise ScenarioError("must be a number of processes, or -1 for all cores", "jobs")
    if scenario.robot is None:
        # Solving and compiling happen once, here, and the workers load the machine code.
        shapes = Controller(scenario, adaptive, shapes=shapes).shapes
    endings = _run_batch(scenario, points[:1], adaptive, shapes)
    rest = points[1:]
    batches = np.array_split(rest, min(len(rest), 16 * effective_n_jobs(jobs))) if len(rest) else []
    tasks = (delayed(_run_batch)(scenario, batch, adaptive, shapes) for batch in batches)
    with tqdm(total=len(points), initial=1, unit="run", disable=not progress) as bar:
        for batch in Parallel(jobs, return_as=_result_form())(tasks):
            endings += batch
            bar.update(len(batch))
    return Sweep(scenario, adaptive, shapes, points, *map(np.array, zip(*endings, strict=True)))


def _result_form() -> str:
    """Results stream in for the progress bar, unless the back end can only return a list."""
    try:
        Parallel(return_as="generator")
    except ValueError:
        return "list"
    return "generator"


def _checked_starts(starts: ArrayLike, dimension: int) -> Array:
    try:
        points = np.array(starts, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != dimension or not len(points):
        raise ScenarioError(f"must be one or more rows of {dimension} numbers", "starts")
    if not np.all(np.abs(points) <= MAX_MAGNITUDE):
        raise ScenarioError("must be finite", "starts")
    return points


def _run_batch(
    scenario: Scenario, starts: Array, adaptive: bool, shapes: Compatibilization | None
) -> list[_Ending]:
    if scenario.robot is not None:
        runs = (simulate(scenario.with_start(start), adaptive) for start in starts)
        return [(r.outcome, r.time, r.final_state, r.min_barrier, r.infeasible_steps) for r in runs]
    controller = Controller(scenario, adaptive, shapes=shapes)
    plant = Simulator(scenario.with_start(starts[0]))
    endings: list[_Ending] = []
    for start in starts:
        controller.reset()
        plant.restart(start)
        arrays = controller._engine.arrays
        if plant.world is None or close_loop(plant.judging, plant.world, arrays) != memory.OK:
            # The plant is written in Python, or a step needs the fallback solver.
            controller.reset()
            plant.restart(start)
            for _ in periods(controller, plant):
                pass
        endings.append(
            (plant.outcome, plant.time, plant.state, plant.min_barrier, plant.infeasible_steps)
        )
    return endings
