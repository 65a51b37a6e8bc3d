"""The parameters that override a scenario file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model import yaml_text
from clfcbf_ros.model.checks import MAX_MAGNITUDE
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.scenario_file import read_obstacles
from clfcbf_ros.model.settings import Gains, ShapeSettings, SimulationSettings
from clfcbf_ros.nodes.parameters import Option

_GAIN = (1e-9, 1e9)
_POSITIVE = (1e-12, MAX_MAGNITUDE)
_SECTIONS = {"gains": Gains(), "shape": ShapeSettings(), "simulation": SimulationSettings()}

SCENARIO = Option("scenario", str, "A scenario file, or the name of a shipped scenario.")
TASK = (
    Option("start", list, "The plant's first state.", live=False),
    Option("goal", list, "The state to reach."),
    Option("obstacles", str, "The obstacles, as the YAML list of a file. Empty: the file's."),
)
SETTINGS = (
    Option("gains.p", float, "The control QP's weight on the CLF slack.", _GAIN),
    Option("gains.gamma", float, "The CLF's rate (1/s).", _GAIN),
    Option("gains.alpha", float, "The barriers' rate (1/s).", _GAIN),
    Option("shape.p", float, "The shape QP's weight on its slack.", _POSITIVE),
    Option("shape.gamma", float, "The rate at which the CLF changes shape (1/s).", _GAIN),
    Option("shape.margin", float, "The margin of compatibility, epsilon.", (1, 100)),
    Option("shape.escape", float, "The least relative speed along a blocking obstacle.", (0, 1)),
    Option("simulation.dt", float, "The control period (s).", _POSITIVE),
    Option("simulation.duration", float, "The longest run (s).", _POSITIVE),
    Option("simulation.goal_tolerance", float, "How near the goal counts as reached.", _POSITIVE),
)


def overridden(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """Return `scenario` with the values of the parameters in TASK and SETTINGS."""
    fields: dict[str, Any] = {}
    for section in _SECTIONS:
        prefix = f"{section}."
        if keys := {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}:
            with located(section):
                fields[section] = replace(getattr(scenario, section), **keys)
    if values.get("obstacles"):
        with located("obstacles"):
            entries = yaml_text.parse(values["obstacles"])
            if not isinstance(entries, list):
                raise ScenarioError("must be a list, such as [{center: [3, 1], radius: 1}]")
        fields["obstacles"] = read_obstacles(entries, scenario.dimension)
    if "start" in values:
        scenario = scenario.with_start(values["start"])
    if "goal" in values:
        # The new goal has to clear the new obstacles only.
        fields.setdefault("obstacles", scenario.obstacles)
        scenario = replace(scenario, obstacles=()).with_goal(values["goal"])
    return replace(scenario, **fields) if fields else scenario


def values_in_force(scenario: Scenario | None, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return what each parameter in TASK and SETTINGS reads, given the overriding `values`."""
    shown: dict[str, Any] = {"start": None, "goal": None, "obstacles": ""}
    if scenario is not None:
        robot = scenario.robot
        ends = (robot.start_pose, robot.goal_pose) if robot else (scenario.start, scenario.goal)
        shown["start"], shown["goal"] = (None if end is None else end.tolist() for end in ends)
    for option in SETTINGS:
        section, key = option.name.split(".")
        shown[option.name] = getattr(getattr(scenario, section, _SECTIONS[section]), key)
    return {name: values.get(name, value) for name, value in shown.items()}
