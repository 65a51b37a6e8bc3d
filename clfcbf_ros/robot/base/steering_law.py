"""The laws that the robot drives by, and that every forward simulation of it shares."""

from __future__ import annotations

import math

from clfcbf_ros.jit.compiler import compiled_lean

# Beyond this heading error (rad), the robot turns in place.
_IN_PLACE = 1.0


@compiled_lean
def pursue(error: float) -> tuple[float, float]:
    """Return the shares of the speed and of the turn gain for a point at the bearing `error`.

    Slowing for a large error keeps the body on the track of the steered point.
    """
    turn = math.sin(min(max(error, -math.pi / 2), math.pi / 2))
    return max(0.0, 1 - (error / _IN_PLACE) ** 2), turn


@compiled_lean
def closing_speed(clearance: float, rate: float, acceleration: float) -> float:
    """Return how fast a barrier lets a clearance h fall:  min(αh, √(2ah)),  at half the brakes."""
    h = max(clearance, 0.0)
    return min(rate * h, math.sqrt(acceleration * h))
