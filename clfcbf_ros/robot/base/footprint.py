"""The robot's outline, and the distance from it to a point."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.twist import to_frame

Indices = NDArray[np.int64]


class Footprint:
    """A polygon grown by `rounding`; a disc is a single corner, grown by its radius.

    Attributes:
        radius: Of the circle that the robot sweeps when it turns in place.
        half_width: Of the lane, centred on the robot, that it sweeps when it drives straight.
        inner_radius: From the axle's middle to the nearest part of the outline.
        box: The x and y of the middle of the corners' bounding box, and half of its two sides.
    """

    def __init__(self, robot: Robot) -> None:
        self.corners = np.zeros((1, 2)) if robot.footprint is None else np.array(robot.footprint)
        self.rounding = robot.radius or 0.0
        self.radius = float(np.hypot(*self.corners.T).max()) + self.rounding
        self.half_width = float(np.abs(self.corners[:, 1]).max()) + self.rounding
        low, high = self.corners.min(axis=0), self.corners.max(axis=0)
        self.box: list[float] = np.concatenate([(low + high) / 2, (high - low) / 2]).tolist()
        self.inner_radius = max(-clearance(self.corners, self.rounding, 0.0, 0.0)[0], 0.0)
        self._outline = robot.outline()

    def half_width_across(self, direction: complex) -> float:
        """Return `half_width` for a robot that moves in a unit direction of its own frame."""
        return float(np.abs(self.corners @ (-direction.imag, direction.real)).max()) + self.rounding

    def leading_edges(self, spacing: float) -> tuple[Array, ...]:
        """Return points `spacing` apart, and as far beyond its front, rear, left and right."""
        edges = []
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            parts = [
                np.linspace(start, end, 1 + math.ceil(math.dist(start, end) / spacing))
                for start, end in zip(self._outline[:-1], self._outline[1:], strict=True)
                if (end[1] - start[1]) * dx - (end[0] - start[0]) * dy > 1e-9
            ]
            edges.append(np.unique(np.vstack(parts), axis=0) + spacing * np.array([dx, dy]))
        return tuple(edges)


@compiled_lean
def clearance(corners: Array, rounding: float, x: float, y: float) -> tuple[float, float, float]:
    """Return the signed distance from the outline to a point, and its gradient in the point."""
    least, away_x, away_y, inside = math.inf, 0.0, 0.0, False
    ax, ay = corners[len(corners) - 1, 0], corners[len(corners) - 1, 1]
    for i in range(len(corners)):
        bx, by = corners[i, 0], corners[i, 1]
        ex, ey = bx - ax, by - ay
        share = ((x - ax) * ex + (y - ay) * ey) / (ex * ex + ey * ey + 1e-300)
        share = min(1.0, max(0.0, share))
        dx, dy = x - ax - share * ex, y - ay - share * ey
        if dx * dx + dy * dy < least:
            least, away_x, away_y = dx * dx + dy * dy, dx, dy
        if (ay > y) != (by > y) and (ex * (y - ay) > ey * (x - ax)) == (ey > 0):
            inside = not inside
        ax, ay = bx, by
    distance = -math.sqrt(least) if inside else math.sqrt(least)
    if least < 1e-24:
        length = math.sqrt(x * x + y * y) + 1e-300
        return -rounding, x / length, y / length
    return distance - rounding, away_x / distance, away_y / distance


@compiled_lean
def least_gap(poses: Array, discs: Array, corners: Array, rounding: float) -> float:
    """Return the least distance from the outline, at any pose, to any disc (x, y, radius)."""
    least = math.inf
    for p in range(len(poses)):
        pose = poses[p, 0], poses[p, 1], poses[p, 2]
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        for k in range(len(discs)):
            x, y = to_frame(pose, cos, sin, discs[k, 0], discs[k, 1])
            least = min(least, clearance(corners, rounding, x, y)[0] - discs[k, 2])
    return least
