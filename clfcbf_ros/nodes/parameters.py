"""Described, range-checked node parameters that take ``50`` and ``50.0`` alike."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from clfcbf_ros.errors import ClfCbfError, ScenarioError, located
from clfcbf_ros.model import checks
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.model.files.schema import declared


@dataclass(frozen=True)
class Option:
    """One parameter.

    Attributes:
        kind: float, bool, str, or list for a vector of numbers.
        limits: The least and the greatest value of a number.
        choices: The words that a string may be, if only some are allowed.
        live: Whether it can change while the node runs.
    """

    name: str
    kind: type
    description: str
    limits: tuple[float, float] = (0.0, checks.MAX_MAGNITUDE)
    choices: tuple[str, ...] = ()
    live: bool = True

    def read(self, value: Any) -> Any:
        """Return `value` as this parameter's kind, or raise ScenarioError."""
        if self.kind is float and not isinstance(value, bool):
            return checks.bounded(value, self.name, *self.limits)
        if self.kind is list:
            # The ros2 command sends a list that mixes 1 and 2.5 as text.
            with located(self.name):
                entries = yaml_text.parse(value) if isinstance(value, str) else value
            return checks.vector(entries, self.name).tolist()
        if self.kind is str and value == []:
            return "[]"
        if not isinstance(value, self.kind):
            wanted = {float: "a number", bool: "true or false", str: "text"}[self.kind]
            raise ScenarioError(f"must be {wanted}, not {value!r}", self.name)
        if self.choices and value not in self.choices:
            raise ScenarioError(f"must be {' or '.join(self.choices)}, not {value!r}", self.name)
        return value

    def descriptor(self) -> ParameterDescriptor:
        """Return what ``ros2 param describe`` shows."""
        descriptor = ParameterDescriptor(
            description=self.description,
            additional_constraints=" | ".join(self.choices),
            read_only=not self.live,
            dynamic_typing=self.kind is list,
        )
        if self.kind is float:
            least, most = map(float, self.limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
        return descriptor


def options(kind: Any, prefix: str = "", fixed: Iterable[str] = ()) -> dict[str, Option]:
    """Return a parameter for each setting of a class, by its key. The `fixed` ones are not live."""
    return {
        key: Option(
            prefix + key,
            float if form.limits else type(default),
            meaning,
            form.limits or Option.limits,
            live=key not in fixed,
        )
        for key, (default, form, meaning) in declared(kind).items()
    }


def given(node: Node, option: Option) -> Any:
    """Return the checked value that `node` was started with, or None. Call before declaring."""
    untyped = ParameterDescriptor(dynamic_typing=True)
    value = node.declare_parameter(option.name, None, untyped).value
    node.undeclare_parameter(option.name)
    with located(source="parameter"):
        return None if value is None else option.read(value)


class Parameters:
    """A node's parameters. ``parameters[name]`` is the value in force."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._options: dict[str, Option] = {}
        self._values: dict[str, Any] = {}
        self._watchers: list[tuple[set[str], Callable[[dict[str, Any]], None]]] = []
        self._to_show: dict[str, Any] = {}
        self._showing = False
        node.add_on_set_parameters_callback(self._change)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def declare(self, option: Option, default: Any) -> Any:
        """Declare a parameter, and return the value that the node starts with."""
        value = given(self._node, option)
        return self.declare_as(option, default if value is None else value)

    def declare_as(self, option: Option, value: Any) -> Any:
        """Declare a parameter with this value, whatever the node was started with."""
        self._node.declare_parameter(option.name, value, option.descriptor(), ignore_override=True)
        self._options[option.name] = option
        self._values[option.name] = value
        return value

    def watch(self, names: Iterable[str], apply: Callable[[dict[str, Any]], None]) -> None:
        """Call `apply` with new values of these parameters. It raises ClfCbfError to refuse."""
        self._watchers.append((set(names), apply))

    def show(self, values: Mapping[str, Any]) -> None:
        """Make parameters read as `values` from the next `flush`, without calling a watcher."""
        self._to_show.update(values)

    def flush(self) -> None:
        """Carry out `show`. It has to wait while rclpy is in the middle of another change."""
        values, self._to_show = self._to_show, {}
        news = {
            name: value
            for name, value in values.items()
            if self._options[name].live and value not in (None, self._values[name])
        }
        if news:
            self._values.update(news)
            self._showing = True
            try:
                self._node.set_parameters([Parameter(name, value=news[name]) for name in news])
            finally:
                self._showing = False

    def converted(self, parameter: Parameter) -> Parameter:
        """Return a value with its declared type. A bad one goes on to the checks, which say why."""
        option = self._options.get(parameter.name)
        if option is None:
            return parameter
        if option.kind is float and parameter.type_ == Parameter.Type.INTEGER:
            return Parameter(option.name, value=float(parameter.value))
        try:
            return Parameter(option.name, value=option.read(parameter.value))
        except ClfCbfError:
            return parameter

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        if self._showing:
            return SetParametersResult(successful=True)
        try:
            values = {}
            for parameter in parameters:
                name = parameter.name
                if name in self._options:
                    values[name] = self._options[name].read(parameter.value)
                elif name == "use_sim_time" and parameter.value != self._value_of(name):
                    raise ScenarioError("is read only when the node starts", name)
            for names, apply in self._watchers:
                if watched := {name: value for name, value in values.items() if name in names}:
                    apply(watched)
        except ClfCbfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._values.update(values)
        return SetParametersResult(successful=True)

    def _value_of(self, name: str) -> Any:
        return self._node.get_parameter(name).value
