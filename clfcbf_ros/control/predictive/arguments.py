"""The arguments that the predictive filter and controller share: checked, or from a scenario."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import MAX_MAGNITUDE, Array, bounded, vector
from clfcbf_ros.model.files.scenario_file import dump_scenario
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.predictive import (
    PredictiveSettings,
    checked_disturbance,
    checked_index,
    checked_range,
)
from clfcbf_ros.model.scenario import Scenario

_LONGEST_DELAY = 1000  # In periods.


class Settings(NamedTuple):
    """The checked arguments.

    Attributes:
        loiter: A value for each state, or NaN.
        sought: How many of the first states have a goal.
    """

    dt: float
    state_range: Array
    disturbance: Array
    loiter: Array
    delay: float
    sought: int = 0


def checked_settings(
    plant: Plant, dt: float, state_range: Any, disturbance: Any, loiter: Any, delay: float
) -> Settings:
    """Return the arguments as arrays, or raise ScenarioError with the one that is wrong."""
    if not isinstance(plant, Plant):
        raise ScenarioError(f"must be a plant, such as a NonlinearPlant, not {plant!r}", "plant")
    n, dt = plant.state_dim, bounded(dt, "dt")
    return Settings(
        dt,
        checked_range(state_range, n),
        checked_disturbance(disturbance, n),
        checked_loiter(loiter, n),
        bounded(delay, "delay", 0, _LONGEST_DELAY * dt),
    )


def checked_goal(given: Any, n: int) -> Array:
    """Return a goal for the first of `n` states."""
    if len(goal := vector(given, "goal")) > n:
        raise ScenarioError(f"has {len(goal)} entries, but the state has only {n}", "goal")
    return goal


def checked_loiter(given: Any, n: int) -> Array:
    """Return the value that is given for each state, or NaN."""
    if not isinstance(given, Mapping | None):
        raise ScenarioError("must map a state's index to its value, as {3: 1.5}", "loiter")
    values = np.full(n, np.nan)
    for index, value in (given or {}).items():
        values[checked_index(index, "loiter", n)] = bounded(
            value, f"loiter[{index}]", -MAX_MAGNITUDE
        )
    return values


def scenario_arguments(scenario: Scenario) -> dict[str, Any]:
    """Return the shared arguments for a scenario. Its state limits are one more barrier."""
    if scenario.robot is not None:
        raise ScenarioError("a mobile robot is driven and filtered by Navigator", "plant.type")
    given = scenario.predictive or PredictiveSettings()
    limits = [given.limit_values] if len(given.state_limits) else []
    return {
        "plant": scenario.plant,
        "barriers": [*scenario.barriers, *limits],
        "dt": scenario.simulation.dt,
        "state_range": scenario.state_range(),
        "disturbance": given.disturbance,
        "loiter": dict(given.loiter.tolist()),
        "delay": given.delay,
    }


def same_but_for_the_goal(new: Scenario, old: Scenario) -> bool:
    """Return whether two scenarios differ in nothing that a plan depends on but the goal."""

    def described(scenario: Scenario) -> list[Any]:
        document = json.loads(dump_scenario(scenario))
        keys = "plant", "obstacles", "workspace", "clearance", "predictive"
        return [scenario.simulation.dt, *map(document.get, keys)]

    try:
        return described(new) == described(old)
    except ScenarioError:  # The plant is Python code with no name.
        return False
