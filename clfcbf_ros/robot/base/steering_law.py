"""The laws that the robot drives by, and that every forward simulation of it shares."""

from __future__ import annotations

import math
from typing import NamedTuple

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.robot.base.twist import Twist, turn_between

# Beyond this heading error (rad), a robot turns in place.
_IN_PLACE = 1.0
# One that cannot keeps this share of its speed.
_TURNING_SPEED = 0.5


class SteeringLaw(NamedTuple):
    """The constants of `pursue`.

    Attributes:
        lookahead: How far along a path the robot aims (m).
        lead: The speed (m/s) for each rad/s of turn gain, which is a length.
        turning_radius: The least (m).
        gaze, slack: The robot moves within `slack` (rad) of the direction `gaze` in its own frame.
            Both are zero unless it can move sideways.
        heading: The yaw to face, as far as the slack allows.
    """

    lookahead: float
    lead: float
    turning_radius: float
    gaze: float = 0.0
    slack: float = 0.0
    heading: float = 0.0


@compiled_lean
def split_bearing(law: SteeringLaw, bearing: float) -> tuple[float, float]:
    """Return the nearest direction to move in, in the robot's frame, and the turn that is left."""
    off = turn_between(law.gaze, bearing) if law.slack else bearing
    inside = min(max(off, -law.slack), law.slack)
    return law.gaze + inside, off - inside


@compiled_lean
def speed_share(law: SteeringLaw, error: float) -> float:
    """Return the share of its speed at a heading error. Slowing keeps the body on its track."""
    return max(_TURNING_SPEED if law.turning_radius else 0.0, 1 - (error / _IN_PLACE) ** 2)


@compiled_lean
def pursue(law: SteeringLaw, bearing: float, yaw: float) -> Twist:
    """Return (vx, vy, lead·ω) over the speed, for a point at a bearing from a robot at `yaw`."""
    direction, error = split_bearing(law, bearing)
    share, off = speed_share(law, error), direction - law.gaze + error
    error = off + min(max(turn_between(yaw + off, law.heading), -law.slack), law.slack)
    if law.slack >= math.pi:
        error = turn_between(yaw, law.heading)
    turn = math.sin(min(max(error, -math.pi / 2), math.pi / 2))
    if law.turning_radius:
        sharpest = law.lead / law.turning_radius
        turn = share * min(max(turn, -sharpest), sharpest)
    return share * math.cos(direction), share * math.sin(direction), turn


@compiled_lean
def closing_speed(clearance: float, rate: float, acceleration: float) -> float:
    """Return how fast a barrier lets a clearance h fall:  min(αh, √(2ah)),  at half the brakes."""
    h = max(clearance, 0.0)
    return min(rate * h, math.sqrt(acceleration * h))
