"""A robot's messages as plain numbers, and back. They may be rclpy's or a bag's."""

from __future__ import annotations

import math
from typing import Any

from clfcbf_ros.errors import StateError
from clfcbf_ros.robot.arguments import FARTHEST
from clfcbf_ros.robot.base.motion import MotionModel
from clfcbf_ros.robot.base.twist import Pose, Twist


def seconds(stamp: Any) -> float:
    """Return a stamp's time. Zero means that the sender left it out."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def frame_name(frame_id: str) -> str:
    """Return a frame's name without the leading slash of ROS 1."""
    return frame_id.lstrip("/")


def position(point: Any) -> tuple[float, float, float]:
    """Return x, y and z, or raise StateError if they are not those of a place."""
    x, y, z = point.x, point.y, point.z
    if not (abs(x) <= FARTHEST and abs(y) <= FARTHEST and abs(z) <= FARTHEST):
        raise StateError(f"its position must be finite and within {FARTHEST:g} m: {(x, y, z)}")
    return x, y, z


def unit_quaternion(quaternion: Any) -> tuple[float, float, float, float] | None:
    """Return x, y, z and w at unit length; None if all are zero. Raises if one is not finite."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    length = math.hypot(x, y, z, w)
    if not math.isfinite(length):
        raise StateError(f"its quaternion must be finite: {(x, y, z, w)}")
    return None if length < 1e-9 else (x / length, y / length, z / length, w / length)


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """Return the heading of a quaternion's x axis."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def measured_pose(message: Any) -> Pose:
    """Return a robot's x, y and yaw, or raise StateError."""
    x, y, _ = position(message.position)
    given = message.orientation
    rotation = unit_quaternion(given)
    # Scaling would hide the usual mistake, a yaw in z beside w = 1.
    if rotation is None or abs(math.hypot(given.x, given.y, given.z, given.w) - 1) > 0.02:
        raise StateError("its quaternion does not have unit length")
    if rotation[0] ** 2 + rotation[1] ** 2 > 0.25:
        raise StateError("its quaternion tilts the robot by over 60 degrees")
    return x, y, yaw_of(*rotation)


def twist_in(message: Any) -> Twist:
    """Return the planar part of a Twist, or of a message that holds one. Raises StateError."""
    twist = getattr(message, "twist", message)
    planar = twist.linear.x, twist.linear.y, twist.angular.z
    if not all(map(math.isfinite, planar)):
        raise StateError(f"its velocity must be finite: {planar}")
    return planar


def commanded_twist(message: Any, model: MotionModel) -> Twist:
    """Return what a twist or an AckermannDriveStamped asks of a base. Raises StateError."""
    if not hasattr(message, "drive"):
        return twist_in(message)
    speed, angle = message.drive.speed, message.drive.steering_angle
    if "steering_angle" not in model.command_fields:
        raise StateError("it has a steering angle, but plant.type has no steered wheels")
    if not (math.isfinite(speed) and abs(angle) < math.pi / 2):
        raise StateError(f"its speed must be finite, and its angle in radians: {(speed, angle)}")
    return model.twist((speed, 0.0, angle))


def write_pose(message: Any, x: float, y: float, yaw: float | None = None) -> None:
    """Fill in a pose. With no yaw, its quaternion is all zeros."""
    message.position.x, message.position.y = x, y
    turn = (0.0, 0.0) if yaw is None else (math.sin(yaw / 2), math.cos(yaw / 2))
    message.orientation.z, message.orientation.w = turn
