"""The gains and run settings of a scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import bounded, store

MAX_STEPS = 10_000_000


@dataclass(frozen=True)
class Gains:
    """The control QP's weight on the CLF slack, and its CLF and barrier rates (1/s)."""

    p: float = 1.0
    gamma: float = 1.0
    alpha: float = 1.0

    def __post_init__(self) -> None:
        store(self, **{key: bounded(value, key, 1e-9, 1e9) for key, value in vars(self).items()})


@dataclass(frozen=True)
class ShapeSettings:
    """How the CLF changes shape.

    Attributes:
        p: The shape QP's weight on its slack.
        gamma: The shape QP's rate (1/s).
        margin: ε. The CLF stays compatible as an obstacle grows by any factor up to √ε.
        escape: The least speed along an obstacle that blocks the way, as a fraction of the speed
            that the state would have without it. Zero gives the shape law alone.
    """

    p: float = 1e12
    gamma: float = 20.0
    margin: float = 1.1
    escape: float = 0.5

    def __post_init__(self) -> None:
        store(
            self,
            p=bounded(self.p, "p"),
            gamma=bounded(self.gamma, "gamma", 1e-9, 1e9),
            margin=bounded(self.margin, "margin", 1, 100),
            escape=bounded(self.escape, "escape", 0, 1),
        )


@dataclass(frozen=True)
class SimulationSettings:
    """The control period (s), the longest run (s), and how near the goal counts as reached."""

    dt: float = 0.01
    duration: float = 60.0
    goal_tolerance: float = 0.05

    def __post_init__(self) -> None:
        store(self, **{key: bounded(value, key) for key, value in vars(self).items()})
        if self.steps > MAX_STEPS:
            raise ScenarioError(
                f"takes {self.steps} periods of dt, over the limit of {MAX_STEPS}", "duration"
            )

    @property
    def steps(self) -> int:
        """The number of periods in the longest run."""
        return max(1, math.ceil(self.duration / self.dt - 1e-9))
