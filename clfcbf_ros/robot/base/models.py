"""The motion model of each kind of base."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from clfcbf_ros.model.robot import (
    Ackermann,
    DifferentialDrive,
    Omnidirectional,
    Robot,
    required_robot,
)
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.base.ackermann import AckermannModel
from clfcbf_ros.robot.base.differential import DifferentialModel
from clfcbf_ros.robot.base.motion import MotionModel
from clfcbf_ros.robot.base.omnidirectional import OmnidirectionalModel

_MODELS: dict[type[Robot], Callable[[Any, float], MotionModel]] = {
    DifferentialDrive: DifferentialModel,
    Omnidirectional: OmnidirectionalModel,
    Ackermann: AckermannModel,
}


def motion_model(scenario: Scenario) -> MotionModel:
    """Return the model of a scenario's base, for its control period."""
    robot = required_robot(scenario.robot)
    return _MODELS[type(robot)](robot, scenario.simulation.dt)
