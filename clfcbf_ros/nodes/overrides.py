"""The parameters that override a scenario file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.model.files.scenario_file import read_obstacles
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.settings import SECTIONS
from clfcbf_ros.nodes.parameters import Option, options

SCENARIO = Option("scenario", str, "A scenario file, or the name of a shipped scenario.")
TASK = (
    Option("start", list, "The plant's first state.", live=False),
    Option("goal", list, "The state to reach."),
    Option("obstacles", str, "The obstacles, as the YAML list of a file. Empty: the file's."),
)
SETTINGS = [one for name, kind in SECTIONS.items() for one in options(kind, f"{name}.").values()]


def overridden(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """Return `scenario` with the values of the parameters in TASK and SETTINGS."""
    fields: dict[str, Any] = {}
    for section in SECTIONS:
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
        shown[option.name] = getattr(getattr(scenario, section, SECTIONS[section]), key)
    return {name: values.get(name, value) for name, value in shown.items()}
