"""Find, read and write scenario files."""

from __future__ import annotations

import json
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model import checks
from clfcbf_ros.model.checks import suggestion
from clfcbf_ros.model.double_integrator import DoubleIntegrator, first_order
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.model.files.fields import Fields
from clfcbf_ros.model.files.obstacle_entries import (
    obstacle_mapping,
    outline_mapping,
    read_obstacle,
    read_workspace,
)
from clfcbf_ros.model.files.schema import declared, nested
from clfcbf_ros.model.named_models import named_model
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.plants import InputLimits, LinearPlant, NonlinearPlant, Plant
from clfcbf_ros.model.predictive import PredictiveSettings
from clfcbf_ros.model.robot import BASES, ROBOT_SECTIONS, read_robot, robot_mapping
from clfcbf_ros.model.scenario import Scenario, check_obstacle_count
from clfcbf_ros.model.settings import SECTIONS
from clfcbf_ros.model.shipped import shipped_scenarios

FORMAT_VERSION = 1

_SECTIONS = (
    "version",
    "plant",
    "goal",
    "start",
    "clf",
    "obstacles",
    "workspace",
    "clearance",
    "predictive",
    *SECTIONS,
)
_MASS_TYPE, _MASS_KEYS = "double_integrator", ("dimension", "max_speed", "max_acceleration")
_PLANT_KEYS = {
    "lti": ("A", "B"),
    "driftless": ("g", "model", "parameters"),
    "nonlinear": ("model", "parameters"),
    _MASS_TYPE: _MASS_KEYS,
}
_PLANT_OPTIONS = ("type", "input_limits", "stop_input", "stabilize")
_HOMES = {
    **dict.fromkeys(_SECTIONS, "at the top level"),
    **dict.fromkeys(
        (*_PLANT_OPTIONS, *_MASS_KEYS, "A", "B", "g", "model", "parameters"), "under plant"
    ),
    **dict.fromkeys(("lower", "upper"), "under plant.input_limits or box"),
    **dict.fromkeys(("center", "semi_axes", "angle_deg", "velocity"), "in an entry of obstacles"),
    **dict.fromkeys(("polygon", "box", "heights"), "under workspace or in an entry of obstacles"),
    **{key: f"under {name}" for name in reversed(SECTIONS) for key in declared(SECTIONS[name])},
    **{key: "under predictive" for key in declared(PredictiveSettings) if key != "alpha"},
    "hessian": "under clf",
}


def load_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a file, or by the name of a shipped one.

    Raises:
        ScenarioError: With the file, the key and the cause.
    """
    name = os.fspath(source)
    if not name:
        raise ScenarioError("no scenario given: name a file or a shipped scenario")
    with located(source=name):
        path = _find(name)
        try:
            with path.open("rb") as file:
                data = file.read(yaml_text.MAX_BYTES + 1)
        except OSError as error:
            raise ScenarioError(f"cannot be read: {error.strerror}") from None
        return parse_scenario(yaml_text.decode(data), path.stem)


def parse_scenario(text: str, name: str = "scenario") -> Scenario:
    """Read a scenario from YAML or JSON text."""
    document = yaml_text.parse(text)
    if document is None:
        raise ScenarioError("is empty; a scenario needs at least the key 'plant'")
    top = Fields(document)
    if "version" in top and top.number("version") != FORMAT_VERSION:
        raise ScenarioError(
            f"is {top.number('version'):g}, but this release reads version {FORMAT_VERSION}",
            "version",
        )
    top.only(*_SECTIONS, *ROBOT_SECTIONS, homes=_HOMES)
    plant = Fields(top.raw("plant"), "plant")
    with located("plant"):
        kind = _plant_type(plant)
    task: dict[str, Any]
    if kind in BASES:
        robot = read_robot(top)
        poses = {"start": robot.start_pose, "goal": robot.goal_pose}
        task = {key: pose[:2] for key, pose in poses.items() if pose is not None}
        task.update(robot=robot, plant=LinearPlant(np.zeros((2, 2)), np.eye(2)))
    else:
        top.only(*_SECTIONS)
        task = {key: top.vector(key) for key in ("start", "goal") if key in top}
        with located("plant"):
            task["plant"] = _read_plant(plant, kind)
    clf = top.section("clf")
    with located("clf"):
        if "hessian" in clf.only("hessian"):
            task["hessian"] = clf.matrix("hessian")
    dimension = first_order(task["plant"]).state_dim
    if "predictive" in top:
        task["predictive"] = nested(PredictiveSettings).read(top, "predictive")
        dimension = min(dimension, len(task["goal"])) if "goal" in task else dimension
    if "workspace" in top:
        with located("workspace"):
            task["workspace"] = read_workspace(Fields(top.raw("workspace")), dimension)
    if "clearance" in top:
        task["clearance"] = top.number("clearance")
    return Scenario(
        **task,
        obstacles=read_obstacles(top.items("obstacles"), dimension),
        **{key: nested(kind).read(top, key) for key, kind in SECTIONS.items()},
        name=name,
    )


def dump_scenario(scenario: Scenario) -> str:
    """Return JSON text, which is also YAML, that `parse_scenario` reads back exactly."""
    document: dict[str, Any] = {"version": FORMAT_VERSION}
    if scenario.robot is not None:
        document.update(robot_mapping(scenario.robot))
    else:
        document.update(plant=_plant_mapping(scenario.plant), goal=scenario.goal)
        if scenario.start is not None:
            document["start"] = scenario.start
    document.update(
        clf={"hessian": scenario.hessian},
        obstacles=[obstacle_mapping(obstacle) for obstacle in scenario.obstacles],
        **{key: getattr(scenario, key).mapping() for key in SECTIONS},
    )
    if scenario.workspace is not None:
        document["workspace"] = outline_mapping(scenario.workspace)
    if scenario.clearance:
        document["clearance"] = scenario.clearance
    if scenario.predictive is not None:
        document["predictive"] = scenario.predictive.mapping()
    return json.dumps(document, default=np.ndarray.tolist)


def read_obstacles(entries: list[Any], dimension: int) -> tuple[AnyObstacle, ...]:
    """Read the entries of a parsed ``obstacles`` list."""
    check_obstacle_count(len(entries))
    obstacles = []
    for index, entry in enumerate(entries):
        with located(f"obstacles[{index}]"):
            obstacles.append(read_obstacle(Fields(entry), dimension, f"obstacle_{index}", _HOMES))
    return tuple(obstacles)


def _find(name: str) -> Path:
    path = Path(os.path.expanduser(name))
    shipped = shipped_scenarios()
    stem = name.removesuffix(".yaml")
    if stem in shipped and not os.path.isfile(path):
        return shipped[stem]
    if os.path.exists(path):
        return path
    if os.sep in name or path.suffix:
        raise ScenarioError("no such file")
    raise ScenarioError(f"no such file or shipped scenario; {suggestion(name, shipped)}")


def _plant_type(plant: Fields) -> str:
    if "type" not in plant:
        # A misspelt "type" is better reported as that than as missing.
        plant.refuse_near("type")
    return plant.choice("type", [*_PLANT_KEYS, *BASES])


def _read_plant(plant: Fields, kind: str) -> Plant:
    for other, keys in _PLANT_KEYS.items():
        for key in keys:
            if key in plant and key not in _PLANT_KEYS[kind]:
                raise ScenarioError(f"goes with type {other}, not with {kind}", key)
    if kind == _MASS_TYPE:
        plant.only("type", *_MASS_KEYS)
        numbers: list[Any] = [plant.number(key) for key in _MASS_KEYS]
        return DoubleIntegrator(*numbers)
    plant.only(*_PLANT_OPTIONS, *_PLANT_KEYS[kind], homes=_HOMES)
    options: dict[str, Any] = {}
    if "input_limits" in plant:
        with located("input_limits"):
            limits = Fields(plant.raw("input_limits")).only("lower", "upper")
            options["input_limits"] = InputLimits(limits.vector("lower"), limits.vector("upper"))
    if "stop_input" in plant:
        listed = isinstance(plant.raw("stop_input"), list)
        options["stop_input"] = (
            plant.vector("stop_input") if listed else plant.choice("stop_input", ("zero", "hold"))
        )
    if "stabilize" in plant:
        options["stabilize"] = plant.flag("stabilize")
    if kind == "lti":
        return LinearPlant(plant.matrix("A"), plant.matrix("B"), **options)
    if kind == "driftless" and "model" not in plant:
        if "parameters" in plant:
            raise ScenarioError("go with a model, not with a constant g", "parameters")
        g = checks.matrix(plant.matrix("g"), "g")
        rank = np.linalg.matrix_rank(g)
        if rank < len(g):
            raise ScenarioError(f"has rank {rank}, but needs full row rank, {len(g)}", "g")
        return LinearPlant(np.zeros((len(g), len(g))), g, **options)
    if "g" in plant:
        raise ScenarioError("give either g or model, not both", "g")
    model = named_model(plant.text("model"))
    if kind == "driftless" and not model.is_driftless:
        raise ScenarioError(f"{model.model!r} has drift; use type: nonlinear", "model")
    if "parameters" in plant:
        with located("parameters"):
            options["parameters"] = _read_parameters(Fields(plant.raw("parameters")), model)
    return replace(model, **options)


def _read_parameters(given: Fields, model: NonlinearPlant) -> dict[str, Any]:
    """Return a named model's parameters, with the file's values in place of its own."""
    if not model.parameters:
        raise ScenarioError(f"the model {model.model!r} has none")
    given.only(*model.parameters)
    values = dict(model.parameters)
    for name, default in model.parameters.items():
        if name in given:
            read = (given.number, given.vector, given.matrix)[min(default.ndim, 2)]
            values[name] = np.array(read(name))
            if values[name].shape != default.shape:
                raise ScenarioError(f"has shape {values[name].shape}, not {default.shape}", name)
    return values


def _plant_mapping(plant: Plant) -> dict[str, Any]:
    if isinstance(plant, DoubleIntegrator):
        return {"type": _MASS_TYPE, **{key: getattr(plant, key) for key in _MASS_KEYS}}
    mapping: dict[str, Any] = {"stop_input": plant.stop_input, "stabilize": plant.stabilize}
    if plant.input_limits is not None:
        # JSON has no number for infinity.
        mapping["input_limits"] = {
            side: [limit if math.isfinite(limit) else str(limit) for limit in limits.tolist()]
            for side, limits in vars(plant.input_limits).items()
        }
    if isinstance(plant, LinearPlant):
        return {"type": "lti", "A": plant.A, "B": plant.B, **mapping}
    if isinstance(plant, NonlinearPlant) and plant.model:
        if plant.parameters:
            mapping["parameters"] = {key: value.tolist() for key, value in plant.parameters.items()}
        return {"type": "nonlinear", "model": plant.model, **mapping}
    raise ScenarioError("is Python code with no registered name, so it has no text form", "plant")
