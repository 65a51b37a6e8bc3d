"""Which class plays each of the four nodes."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from clfcbf_ros.model.scenario import Scenario

# Named, not imported, so that each process loads only its own part of the core.
_CLASSES = {
    "plant": "sim.state_space_plant.StateSpacePlantNode",
    "controller": "state_space.controller.ControllerNode",
    "shape_controller": "state_space.shape_controller.ShapeControllerNode",
    "compatibilizer": "state_space.compatibilizer.CompatibilizerNode",
}
_PREDICTIVE_CLASSES = {"controller": "state_space.predictive.PredictiveNode"}
_FILTER_CLASSES = {"controller": "state_space.filter.FilterNode"}
_ROBOT_CLASSES = {
    "plant": "sim.robot_plant.RobotPlantNode",
    "controller": "robot.controller.RobotControllerNode",
}


def node_class(name: str, scenario: Scenario | None, filtering: bool = False) -> Any:
    """Return the ScenarioNode subclass for an executable. Call it as ``(scenario, **options)``."""
    is_robot = scenario is not None and scenario.robot is not None
    special = _ROBOT_CLASSES if is_robot else _FILTER_CLASSES if filtering else {}
    if scenario is not None and scenario.predictive is not None and not filtering:
        special = _PREDICTIVE_CLASSES
    module, class_name = {**_CLASSES, **special}[name].rsplit(".", 1)
    return getattr(import_module(f"{__package__}.{module}"), class_name)
