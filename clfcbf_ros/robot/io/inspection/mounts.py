"""Where a sensor sits on the robot: by the scenario file, and by tf."""

from __future__ import annotations

import math
from typing import Any

from scipy.spatial.transform import Rotation

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.sensors import Cloud, Lidar, Sensor
from clfcbf_ros.robot.base.twist import wrap

# How far (m and rad) the file and tf may differ.
_TOLERANCE = 0.05
# A base frame may be at the height of the axle, so tf tells a height only to within this (m).
_AXLE_HEIGHT = 0.3


def tf_pose(sensor: Sensor, frame: str, rotation: Rotation, shift: Array) -> list[float]:
    """Return a sensor's pose by tf, as its file would write it.

    `rotation` and then `shift` lead from `frame`, that of the sensor's messages, to the robot's.
    """
    if isinstance(sensor, Cloud):
        is_at_height = -_TOLERANCE <= sensor.pose[2] - shift[2] <= _AXLE_HEIGHT
        height = sensor.pose[2] if is_at_height else shift[2]
        return _tidy(*shift[:2], height, *_angles(rotation, sensor.axes(frame)))
    axes = rotation.as_matrix()
    return _tidy(*shift[:2], math.atan2(axes[1, 0], axes[0, 0]))


def mount_changes(sensor: Sensor, frame: str, rotation: Rotation, shift: Array) -> dict[str, Any]:
    """Return the settings in which tf contradicts the file, with tf's values."""
    changes: dict[str, Any] = {}
    pose = tf_pose(sensor, frame, rotation, shift)
    if isinstance(sensor, Cloud):
        distance = math.dist(pose[:3], sensor.pose[:3])
        turn = (rotation.inv() * Rotation.from_matrix(sensor.rotation(frame))).magnitude()
    else:
        distance, turn = math.dist(pose[:2], sensor.pose[:2]), abs(wrap(pose[2] - sensor.pose[2]))
    if max(distance, turn) > _TOLERANCE:
        changes["pose"] = pose
    if isinstance(sensor, Lidar) and sensor.upside_down != (rotation.as_matrix()[2, 2] < 0):
        changes["upside_down"] = not sensor.upside_down
    return changes


def _angles(rotation: Rotation, axes: Array) -> tuple[float, float, float]:
    """Return roll, pitch and yaw, with no warning for a camera that looks straight down."""
    m = rotation.as_matrix() @ axes.T
    level = math.hypot(m[0, 0], m[1, 0])
    pitch = math.atan2(-m[2, 0], level)
    if level < 1e-6:
        return 0.0, pitch, math.atan2(-m[0, 1], m[1, 1])
    return math.atan2(m[2, 1], m[2, 2]), pitch, math.atan2(m[1, 0], m[0, 0])


def _tidy(*values: float) -> list[float]:
    return [round(float(value), 3) + 0.0 for value in values]
