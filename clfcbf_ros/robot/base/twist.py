"""Poses and twists in the plane."""

from __future__ import annotations

import math

from clfcbf_ros.jit.compiler import compiled_lean

# x and y (m), and the yaw (rad).
Pose = tuple[float, float, float]
# vx and vy (m/s) in the robot's frame, and ω (rad/s).
Twist = tuple[float, float, float]
STANDSTILL: Twist = (0.0, 0.0, 0.0)


def wrap(angle: float) -> float:
    """Return the same direction within [−π, π]."""
    return math.remainder(angle, math.tau)


@compiled_lean
def turn_between(start: float, end: float) -> float:
    """Return the shortest turn (rad) from one heading to another."""
    return end - start - math.tau * math.floor((end - start) / math.tau + 0.5)


@compiled_lean
def to_frame(pose: Pose, cos: float, sin: float, x: float, y: float) -> tuple[float, float]:
    """Return a point as seen from `pose`, whose yaw has the given cosine and sine."""
    dx, dy = x - pose[0], y - pose[1]
    return cos * dx + sin * dy, cos * dy - sin * dx


@compiled_lean
def drive(pose: Pose, twist: Twist, time: float) -> Pose:
    """Return the pose after keeping a twist for `time` seconds."""
    half = twist[2] * time / 2
    chord = math.sin(half) / half if abs(half) > 1e-9 else 1.0
    ahead, left, heading = twist[0] * time * chord, twist[1] * time * chord, pose[2] + half
    cos, sin = math.cos(heading), math.sin(heading)
    return pose[0] + ahead * cos - left * sin, pose[1] + ahead * sin + left * cos, heading + half
