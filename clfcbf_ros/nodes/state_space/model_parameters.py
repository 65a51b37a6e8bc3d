"""A filter's own parameters as ROS parameters: ``mass`` is ``parameters.mass``."""

from __future__ import annotations

from typing import Any

import numpy as np

from clfcbf_ros.control.filter import SafetyFilter
from clfcbf_ros.control.predictive.base import Predictive
from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.checks import MAX_MAGNITUDE
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.nodes.parameters import Option, Parameters

_PREFIX = "parameters."


class _ArrayOption(Option):
    """An array of any size, row by row. The filter checks its values."""

    def read(self, value: Any) -> Any:
        with located(self.name):  # The ros2 command sends a list that mixes 1 and 2.5 as text.
            entries = yaml_text.parse(value) if isinstance(value, str) else value
        try:
            return np.array(entries, dtype=float).ravel().tolist()
        except (TypeError, ValueError):
            raise ScenarioError(f"must be a list of numbers, not {value!r}", self.name) from None


class ModelParameters:
    """Declares one for each of the filter's, and hands each change on to it."""

    def __init__(self, parameters: Parameters, safety: SafetyFilter | Predictive) -> None:
        self._safety, values = safety, {}
        self._shapes = {name: np.shape(value) for name, value in safety.parameters.items()}
        for name, value in safety.parameters.items():
            if shape := np.shape(value):
                size = " × ".join(map(str, shape))
                option: Option = _ArrayOption(
                    _PREFIX + name, list, f"The filter's: {size} numbers."
                )
                values[option.name] = parameters.declare(option, value.ravel().tolist())
            else:
                limits = -MAX_MAGNITUDE, MAX_MAGNITUDE
                option = Option(_PREFIX + name, float, "A parameter of the filter.", limits)
                values[option.name] = parameters.declare(option, float(value))
        with located(source="parameter"):
            self._apply(values)
        parameters.watch(values, self._apply)

    def hand_over(self, safety: SafetyFilter | Predictive) -> None:
        """Go on with another filter, which gets the values in force. Raises if it has others."""
        if {name: np.shape(value) for name, value in safety.parameters.items()} != self._shapes:
            raise ScenarioError("has other parameters; restart the node to change that", "plant")
        safety.set_parameters(**self._safety.parameters)
        self._safety = safety

    def _apply(self, values: dict[str, Any]) -> None:
        changes = {}
        for key, value in values.items():
            shape = self._shapes[name := key.removeprefix(_PREFIX)]
            if np.size(value) != np.prod(shape):
                raise ScenarioError(
                    f"must have {np.prod(shape)} numbers, not {np.size(value)}", key
                )
            changes[name] = np.reshape(value, shape)
        self._safety.set_parameters(**changes)
