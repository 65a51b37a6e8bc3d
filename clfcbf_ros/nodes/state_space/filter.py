"""The ``controller`` node in filter mode: a state and a nominal input in, a safe input out."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from clfcbf_ros.control.filter import SafetyFilter, carry_on
from clfcbf_ros.control.predictive.arguments import same_but_for_the_goal
from clfcbf_ros.control.predictive.base import hand_over
from clfcbf_ros.control.predictive.filter import PredictiveFilter
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, vector
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.state_space.answering import AnsweringNode
from clfcbf_ros.nodes.state_space.model_parameters import ModelParameters
from clfcbf_ros.nodes.state_space.modes import MODEL
from clfcbf_ros.watchdog import Watchdog

NOMINAL_TIMEOUT = Option(
    "nominal_timeout", float, "Stop after this long with nothing on control_in (s).", (0.01, 1e9)
)


class FilterNode(AnsweringNode):
    """Runs a filter: the user's own, or that of the scenario's plant and obstacles."""

    def __init__(self, scenario: Scenario | None, **options: Any) -> None:
        super().__init__(scenario, "filter", **options)
        self._model = self.parameters.declare(MODEL, "")
        if self._model and scenario is not None:
            raise ScenarioError("takes the place of a scenario: give only one of them", MODEL.name)
        self.safety = load_filter(self._model) if self._model else self._filter_for(self.scenario)
        self._live_parameters = ModelParameters(self.parameters, self.safety)
        self.parameters.declare(NOMINAL_TIMEOUT, self.default_timeout)
        self._nominal: Array | None = None
        self._nominal_watchdog = Watchdog(self)
        topics.subscribe(self, Float64MultiArray, "control_in", self._on_nominal)
        self.listen()

    @property
    def dt(self) -> float:
        return self.safety.dt

    @property
    def plant(self) -> Plant:
        return self.safety.plant

    def moving_count(self) -> int:
        return len(self.safety.moving)

    def check_change(self, scenario: Scenario) -> None:
        if self._model:
            raise ScenarioError(f"is not used: this node runs {self._model}", "scenario")
        super().check_change(scenario)

    def change_scenario(self, scenario: Scenario) -> None:
        if scenario.predictive is not None and same_but_for_the_goal(scenario, self.scenario):
            return  # It keeps its plan.
        safety: Any = self._filter_for(scenario)
        self._live_parameters.hand_over(safety)
        if isinstance(self.safety, PredictiveFilter):
            hand_over(self.safety, safety)
        else:
            carry_on(self.safety, safety)
        self.safety = safety

    def step(self, x: Array) -> StepResult:
        timeout = self.parameters[NOMINAL_TIMEOUT.name]
        if self._nominal is not None and self._nominal_watchdog.silence() > timeout:
            self._nominal = None
            self.diagnostics.warn(
                "no_nominal", f"nothing on control_in for {timeout:g} s: stopping"
            )
        return self.stop(x) if self._nominal is None else self.safety.step(x, self._nominal)

    def stop(self, x: Array) -> StepResult:
        return self.safety.stop(x)  # Filtered, since a plant with drift could coast into something.

    def move_obstacles(self, positions: Array, velocities: Array, age: float) -> None:
        self.safety.move_obstacles(positions, velocities, stamp=self.safety.time - age)

    def stop_input(self) -> Array:
        return self.safety.stop_input()

    def _filter_for(self, scenario: Scenario) -> SafetyFilter | PredictiveFilter:
        if scenario.predictive is not None:
            return PredictiveFilter.from_scenario(scenario)
        return SafetyFilter.from_scenario(scenario, solver=self.solver)

    def _on_nominal(self, message: Float64MultiArray) -> None:
        try:
            self._nominal = np.array(
                vector(topics.numbers(message), "control_in", self.safety.plant.input_dim)
            )
        except ScenarioError as error:
            self.diagnostics.error("bad_nominal", f"rejected {error}", BRIEFLY)
            return
        self._nominal_watchdog.feed()
        self.diagnostics.clear("no_nominal")


def load_filter(reference: str) -> SafetyFilter | PredictiveFilter:
    """Return the filter that ``module:name`` or ``file.py:name`` is, or is a function for.

    This runs the user's code, so the reference may come only from whoever starts the process.
    """
    place, _, name = reference.rpartition(":")
    if not place:
        raise ScenarioError(f"must be module:name or file.py:name, not {reference!r}", MODEL.name)
    try:
        if place.endswith(".py"):
            path = Path(place).expanduser().resolve(strict=True)
            sys.path.insert(0, str(path.parent))  # As when Python runs it.
            spec: Any = spec_from_file_location(f"clfcbf_model_{path.stem}", path)
            module = sys.modules[spec.name] = module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = import_module(place)
        found = getattr(module, name)
        found = found() if callable(found) else found
    except Exception as error:
        raise ScenarioError(f"{reference} failed to load: {error}", MODEL.name) from error
    if not isinstance(found, SafetyFilter | PredictiveFilter):
        kinds = "a SafetyFilter or a PredictiveFilter"
        raise ScenarioError(f"{reference} is a {type(found).__name__}, not {kinds}", "model")
    return found
