"""The motion model of each kind of base."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.differential import DifferentialModel
from clfcbf_ros.robot.base.motion import MotionModel

_MODELS: dict[type[Robot], Callable[[Any, float], MotionModel]] = {Robot: DifferentialModel}


def motion_model(robot: Robot, dt: float) -> MotionModel:
    """Return the model of a robot's base, for a control period of `dt` seconds."""
    return _MODELS[type(robot)](robot, dt)
