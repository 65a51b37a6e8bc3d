"""Things that move, as the robot acts on them: discs that keep their velocity."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Pose, clearance, to_frame

# The columns of a table of movers. DOUBT is the standard deviation of the position.
X, Y, VX, VY, RADIUS, DOUBT, ID = range(7)
NO_MOVERS: Array = np.zeros((0, ID + 1))


@compiled_lean
def nearest_gap(movers: Array, pose: Pose, corners: Array, rounding: float) -> float:
    """Return the least distance from the outline to a mover."""
    least = math.inf
    for i in range(len(movers)):
        least = min(least, encounter(movers[i], 0.0, pose, corners, rounding)[0])
    return least


@compiled_lean
def encounter(
    mover: Array, time: float, pose: Pose, corners: Array, rounding: float
) -> tuple[float, float, float, float]:
    """Return the distance d from the outline to a mover after `time`, and a, b and c of

        ḋ = c − av − bω.

    With n the unit normal from the outline to the mover, c = ∂d/∂t = n·(its velocity).
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = to_frame(pose, cos, sin, mover[X] + time * mover[VX], mover[Y] + time * mover[VY])
    gap, nx, ny = clearance(corners, rounding, x, y)
    vx, vy = to_frame((0.0, 0.0, 0.0), cos, sin, mover[VX], mover[VY])
    return gap - mover[RADIUS], nx, ny * x - nx * y, nx * vx + ny * vy
