"""A scenario that changes while the nodes run, alike in all the nodes of a namespace.

A node whose parameters are set latches every change made so far, with a revision number. Each
node that takes them up latches them too, so a node that restarts gets them from any survivor.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from clfcbf_ros.errors import ClfCbfError, ScenarioError, located
from clfcbf_ros.model.files.scenario_file import dump_scenario, load_scenario, parse_scenario
from clfcbf_ros.model.named_models import without_imports
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.diagnostics import Diagnostics
from clfcbf_ros.nodes.overrides import SCENARIO, SETTINGS, TASK, overridden, values_in_force
from clfcbf_ros.nodes.parameters import Option, Parameters, given

FORMAT_VERSION = 1

_TOPIC = "scenario_changes"
# The content of a new scenario file travels with its name: other machines may not have it.
_TEXT = Option("scenario_text", str, "")
_SHARED = {option.name: option for option in (SCENARIO, _TEXT, *TASK, *SETTINGS)}


class LiveScenario:
    """The scenario in force: the file, then the start-up parameters, then the live changes.

    Args:
        apply: Puts a new scenario in force, or raises ClfCbfError to refuse it.
    """

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        diagnostics: Diagnostics,
        scenario: Scenario | None,
        apply: Callable[[Scenario], None],
    ) -> None:
        self._parameters, self._diagnostics, self._apply = parameters, diagnostics, apply
        self._first, self._logger = scenario, node.get_logger()
        started_with = {option.name: given(node, option) for option in (*TASK, *SETTINGS)}
        self._started_with = {k: v for k, v in started_with.items() if v is not None}
        self._changes: dict[str, Any] = {}
        self._revision = 0
        with located(source="parameter"):
            self.current, shown = self._build({})
        self._first_name = parameters.declare(SCENARIO, "" if scenario is None else scenario.name)
        for name, value in shown.items():
            parameters.declare_as(_SHARED[name], value)
        parameters.watch(_SHARED, self._on_parameters)
        self._publisher = topics.publisher(node, String, _TOPIC, topics.LATCHED)
        topics.subscribe(node, String, _TOPIC, self._on_message, topics.LATCHED_FROM_MANY)

    def _build(self, changes: dict[str, Any]) -> tuple[Scenario | None, dict[str, Any]]:
        scenario, values = self._first, self._started_with
        if _TEXT.name in changes:
            with without_imports():
                scenario, values = parse_scenario(changes[_TEXT.name]), _without_task(values)
        values = {**values, **changes}
        scenario = None if scenario is None else overridden(scenario, values)
        return scenario, values_in_force(scenario, values)

    def _adopt(self, changes: dict[str, Any], revision: int) -> None:
        scenario, shown = self._build(changes)
        if scenario is not None:
            self._apply(scenario)
        self.current, self._changes, self._revision = scenario, changes, revision
        self._parameters.show({**shown, "scenario": changes.get("scenario", self._first_name)})
        self._diagnostics.clear("scenario")
        message = {"version": FORMAT_VERSION, "revision": revision, "changes": changes}
        self._publisher.publish(String(data=json.dumps(message)))

    def _on_parameters(self, values: dict[str, Any]) -> None:
        changes = self._changes
        if "scenario" in values:
            with without_imports():
                text = dump_scenario(load_scenario(values["scenario"]))
            changes = {**_without_task(changes), _TEXT.name: text}
        # The time puts a change at a node that has just started after those that it missed.
        self._adopt({**changes, **values}, max(self._revision + 1, time.time_ns()))

    def _on_message(self, message: String) -> None:
        try:
            revision, changes = _read(message.data)
            if revision > self._revision:
                self._revision = revision
                self._adopt(changes, revision)
                self._parameters.flush()
                names = (name for name in changes if name != _TEXT.name)
                self._logger.info(f"took up another node's {', '.join(names)}")
        except ClfCbfError as error:
            self._diagnostics.error("scenario", f"refused another node's change: {error}")


def _without_task(values: dict[str, Any]) -> dict[str, Any]:
    """A new file brings its own goal and obstacles; overridden gains stay."""
    return {name: value for name, value in values.items() if _SHARED[name] not in TASK}


def _read(text: str) -> tuple[int, dict[str, Any]]:
    try:
        message = json.loads(text)
        version, revision = message["version"], int(message["revision"])
        changes = [(_SHARED[name], value) for name, value in message["changes"].items()]
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise ScenarioError("is not a list of changes", _TOPIC) from None
    if version != FORMAT_VERSION:
        raise ScenarioError(f"has version {version}, not {FORMAT_VERSION}", _TOPIC)
    return revision, {option.name: option.read(value) for option, value in changes}
