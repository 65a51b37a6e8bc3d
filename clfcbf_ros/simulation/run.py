"""The record of one closed-loop run, and what each kind of plant offers to make one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.analysis.preflight import cautions
from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.predictive.forecast import PredictedPlan
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.scenario import Scenario

REPORT_VERSION = 1

# The outcome, time, final state, lowest barrier and number of infeasible steps of one run.
Ending = tuple[str | None, float, Array, float, int]


def finite_or_none(value: float) -> float | None:
    """Return a number that JSON can hold."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    """A run of K periods.

    Attributes:
        outcome: reached, deadlock, cycle, diverged, infeasible, collision, timeout or no_route.
        min_barrier: The lowest h, between samples too; infinite without obstacles.
        infeasible_steps: The periods in which no input met every barrier.
        times: K + 1 sample times.
        states: The state at each of them.
        inputs: The K inputs held between them.
    """

    outcome: str
    min_barrier: float
    infeasible_steps: int
    times: Array
    states: Array
    inputs: Array

    @property
    def time(self) -> float:
        """When the run ended."""
        return round(float(self.times[-1]), 12)

    @property
    def final_state(self) -> Array:
        """Where the run ended."""
        return self.states[-1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Trajectory):
    """A scenario's run.

    Attributes:
        hessians: The CLF's Hessian at each of the K + 1 samples.
        active_obstacles: For each period, the obstacle that the shape served, or −1.
        shapes: The compatibilization that an adaptive run used.
        plans: The predictive controller's plan, four times a second. It uses no Hessian.
    """

    scenario: Scenario
    adaptive: bool
    hessians: Array
    active_obstacles: NDArray[np.int64]
    shapes: Compatibilization | None = None
    plans: tuple[PredictedPlan, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the summary that the command line prints as JSON."""
        return {
            "version": REPORT_VERSION,
            "scenario": self.scenario.name,
            "adaptive": self.adaptive,
            "outcome": self.outcome,
            "time": self.time,
            "steps": len(self.inputs),
            "final_state": [finite_or_none(entry) for entry in self.final_state],
            "final_hessian": self.hessians[-1].tolist(),
            "min_barrier": finite_or_none(self.min_barrier),
            "infeasible_steps": self.infeasible_steps,
            "warnings": run_warnings(self.scenario, self.shapes),
        }


def run_warnings(scenario: Scenario, shapes: Compatibilization | None) -> list[str]:
    """Return all that was known against a run before it began."""
    found = cautions(scenario, shapes is not None and shapes.in_contact)
    return list(dict.fromkeys([*found, *(() if shapes is None else shapes.warnings)]))


class Kind(ABC):
    """All that differs between the runs of a state-space plant and those of a mobile robot.

    Attributes:
        safety: What the lowest barrier is called, and its unit.
        is_quick: Whether a whole run is compiled.
        takes_shapes: Whether the solver and the shapes can be chosen before a run.
        caveats: What the analysis of the scenario's obstacles leaves out.
    """

    scenario: Scenario
    state_names: list[str]
    input_names: list[str]
    safety: tuple[str, str]
    is_quick = False
    takes_shapes = True
    caveats: tuple[str, ...] = ()

    @abstractmethod
    def simulate(self, adaptive: bool, solver: str, shapes: Compatibilization | None) -> Run:
        """Run from the scenario's start until there is an outcome."""

    @abstractmethod
    def endings(
        self, starts: Array, adaptive: bool, shapes: Compatibilization | None
    ) -> list[Ending]:
        """Run from each start, and keep only how it ends."""

    @abstractmethod
    def least_barrier(self, states: Array) -> Array:
        """Return the lowest barrier at each state of a run; infinite with no obstacles."""

    def controller_name(self, adaptive: bool) -> str:
        """Return what a report calls the controller."""
        return "adaptive CLF" if adaptive else "fixed CLF"

    def prepare(self, adaptive: bool, shapes: Compatibilization | None) -> Compatibilization | None:
        """Return the shapes that many runs can share."""
        return shapes

    def walls(self) -> list[Array]:
        """Return the outlines of what only the simulator knows. They may close the world in."""
        return []

    def free_starts(self, points: Array) -> Array:
        """Of points outside the obstacles, return those from which a run can start."""
        return points
