"""Things that move, as the robot acts on them: discs that keep their velocity."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import clearance
from clfcbf_ros.robot.base.twist import Pose, to_frame

# The columns of a table of them. DOUBT is the standard deviation of the position.
X, Y, VX, VY, RADIUS, DOUBT, ID = range(7)
NO_DYNAMIC_OBSTACLES: Array = np.zeros((0, ID + 1))


@compiled_lean
def nearest_gap(dynamic: Array, pose: Pose, corners: Array, rounding: float) -> float:
    """Return the least distance from the outline to a dynamic obstacle."""
    least = math.inf
    for i in range(len(dynamic)):
        least = min(least, encounter(dynamic[i], 0.0, pose, corners, rounding)[0])
    return least


@compiled_lean
def encounter(
    disc: Array, time: float, pose: Pose, corners: Array, rounding: float
) -> tuple[float, float, float, float, float]:
    """Return the distance d from the outline to a disc after `time`, and a, b, l and c of

        ḋ = c − a·vx − b·vy − l·ω.

    With n the unit normal from the outline to the disc, c = ∂d/∂t = n·(its velocity).
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = to_frame(pose, cos, sin, disc[X] + time * disc[VX], disc[Y] + time * disc[VY])
    gap, nx, ny = clearance(corners, rounding, x, y)
    vx, vy = to_frame((0.0, 0.0, 0.0), cos, sin, disc[VX], disc[VY])
    return gap - disc[RADIUS], nx, ny, ny * x - nx * y, nx * vx + ny * vy
