"""The gains and run settings of a scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.files.schema import Settings, number, setting

MAX_STEPS = 10_000_000
_GAIN = number(1e-9, 1e9)


@dataclass(frozen=True)
class Gains(Settings):
    """The control QP's weight and rates."""

    p: float = setting(1.0, _GAIN, "The control QP's weight on the CLF's slack.")
    gamma: float = setting(1.0, _GAIN, "The CLF's rate of decrease (1/s).")
    alpha: float = setting(1.0, _GAIN, "The fastest relative rate at which a barrier falls (1/s).")


@dataclass(frozen=True)
class ShapeSettings(Settings):
    """How the CLF changes shape."""

    p: float = setting(1e12, number(), "The shape QP's weight on its slack.")
    gamma: float = setting(20.0, _GAIN, "The rate at which the Hessian moves to its target (1/s).")
    margin: float = setting(
        1.1,
        number(1, 100),
        "ε. The CLF stays compatible as an obstacle grows by a factor up to √ε.",
    )
    escape: float = setting(
        0.5,
        number(0, 1),
        "The least speed along an obstacle that blocks the way, as a fraction of the speed "
        "without it. Zero gives the shape law alone.",
    )


@dataclass(frozen=True)
class SimulationSettings(Settings):
    """The period and the end of a run."""

    dt: float = setting(0.01, number(), "The control period (s), on a real plant too.")
    duration: float = setting(60.0, number(), "The longest run (s).")
    goal_tolerance: float = setting(0.05, number(), "How near the goal counts as reached.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steps > MAX_STEPS:
            raise ScenarioError(
                f"takes {self.steps} periods of dt, over the limit of {MAX_STEPS}", "duration"
            )

    @property
    def steps(self) -> int:
        """The number of periods in the longest run."""
        return max(1, math.ceil(self.duration / self.dt - 1e-9))


# The sections of a scenario that are plain settings. Each of their keys is a node's parameter too.
SECTIONS: dict[str, type[Settings]] = {
    "gains": Gains,
    "shape": ShapeSettings,
    "simulation": SimulationSettings,
}
