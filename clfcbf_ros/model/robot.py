"""A differential-drive robot, and its part of the scenario file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.fields import Fields


@dataclass(frozen=True, eq=False)
class Robot:
    """The base, with the poses (x, y, yaw) of its task. A goal's yaw is optional."""

    start_pose: Array | None = None
    goal_pose: Array | None = None


ROBOT_SECTIONS: tuple[str, ...] = ()


def read_robot(top: Fields) -> Robot:
    """Read the robot from a file's top-level fields."""
    raise ScenarioError("differential_drive is not supported", "plant.type")


def robot_mapping(robot: Robot) -> dict[str, Any]:
    """Return the top-level entries that `read_robot` reads back."""
    raise ScenarioError("differential_drive is not supported", "plant.type")
