"""The record of one closed-loop run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.scenario import Scenario

REPORT_VERSION = 1


def finite_or_none(value: float) -> float | None:
    """Return a number that JSON can hold."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    """A run of K periods.

    Attributes:
        outcome: reached, deadlock, cycle, diverged, infeasible, collision or timeout.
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
    """

    scenario: Scenario
    adaptive: bool
    hessians: Array
    active_obstacles: NDArray[np.int64]
    shapes: Compatibilization | None = None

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
            "warnings": [] if self.shapes is None else list(self.shapes.warnings),
        }
