"""What pictures and tables derive from a run. Nothing here draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clfcbf_ros.analysis.analyze import analyze
from clfcbf_ros.analysis.scope import covered
from clfcbf_ros.analysis.stability import Equilibrium
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle, barrier_values
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.kinds import kind_of
from clfcbf_ros.simulation.run import Run
from clfcbf_ros.simulation.sweep import Sweep

_MOST_ANALYZED = 12


def controller_name(result: Run | Sweep) -> str:
    """Return what titles call the controller."""
    name = kind_of(result.scenario).controller_name(result.adaptive)
    return name[0].upper() + name[1:]


def positions(run: Run) -> Array:
    """Return the states, without a robot's heading or a mass's velocity."""
    return run.states[:, : run.scenario.dimension]


def barrier_history(run: Run, obstacle: AnyObstacle) -> Array:
    """Return an obstacle's h at each sample."""
    return barrier_values([obstacle], positions(run), run.times)[:, 0]


def nearest_obstacles(run: Run, count: int) -> list[int]:
    """Return the indices of the `count` obstacles that the run came nearest, nearest first."""
    lowest = [barrier_history(run, obstacle).min() for obstacle in run.scenario.barriers]
    return np.argsort(lowest, kind="stable")[:count].tolist()


def shapes_met(run: Run, count: int = _MOST_ANALYZED) -> list[tuple[Obstacle, Array]]:
    """Return the barriers nearest to the run, each with the Hessian that the CLF aims at there."""
    scenario = run.scenario
    ellipsoids = covered(scenario)
    near = [index for index in nearest_obstacles(run, count) if index in ellipsoids]
    if run.shapes is None:
        return [(ellipsoids[index], scenario.hessian) for index in near]
    return [(s.barrier, s.hessian) for s in run.shapes.obstacles if set(s.members) & set(near)]


def equilibria_on(scenario: Scenario, barrier: Obstacle, hessian: Array) -> list[Equilibrium]:
    """Return the equilibria on one barrier under a CLF of the given shape."""
    alone = replace(
        scenario, hessian=hessian, obstacles=(barrier,), start=None, workspace=None, clearance=0
    )
    return [found for report in analyze(alone).obstacles for found in report.equilibria]


def reference_hessian(run: Run) -> Array:
    """Return the shape that the CLF has away from obstacles."""
    return run.scenario.hessian if run.shapes is None else run.shapes.reference_hessian


def most_reshaped(run: Run) -> int | None:
    """Return the sample at which the CLF, furthest from its reference, is nearest an obstacle."""
    reference = reference_hessian(run)
    change = np.linalg.norm(run.hessians - reference, axis=(1, 2))
    if change.max() < 1e-3 * np.linalg.norm(reference):
        return None
    least = kind_of(run.scenario).least_barrier(run.states)
    return int(np.where(change > 0.95 * change.max(), least, np.inf).argmin())


def frame_times(runs: list[Run], count: int) -> Array:
    """Return times for an animation, which slows down while the state or the shape moves fast."""
    times = max((run.times for run in runs), key=len)
    progress = times / times[-1] if times[-1] else times.copy()
    for run in runs:
        for values, weight in ((positions(run), 1.0), (run.hessians, 0.7)):
            moves = np.linalg.norm(np.diff(values.reshape(len(values), -1), axis=0), axis=1)
            travelled = np.append(0, np.cumsum(np.nan_to_num(moves, posinf=0)))
            if travelled[-1] > 0:
                progress = (
                    progress + weight * np.interp(times, run.times, travelled) / travelled[-1]
                )
    marks = np.searchsorted(progress, np.linspace(0, progress[-1], count))
    return times[np.unique(np.minimum(marks, len(times) - 1))]
