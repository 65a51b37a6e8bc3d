"""The true surroundings of a simulated robot: what a beam hits, and how near the robot comes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import stack
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.robot_world import rectangles
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.base.footprint import Footprint, least_gap
from clfcbf_ros.robot.perception.known import KnownObstacles

# Walls are judged at points this far (m) apart, and the file's obstacles within this distance.
_WALL_SPACING = 0.004
_HORIZON = 10.0


class Scene:
    """The discs, walls, boxes and walkers of a scenario's world, and its obstacles.

    A polygon is only a zone to keep out of: no beam hits it.
    """

    def __init__(self, scenario: Scenario) -> None:
        robot = required_robot(scenario.robot)
        self._footprint = Footprint(robot)
        self._world, self._discs = robot.world, np.array(robot.world.discs)
        centers, hessians = stack(list(scenario.ellipsoids.values()), 2)
        self._centers = np.vstack([centers, self._discs[:, :2]])
        self._hessians = np.vstack([hessians, np.eye(2) / self._discs[:, 2, None, None] ** 2])
        self._walls, self._boxes = _segments(robot.world.walls), np.array(robot.world.boxes)
        low = self._boxes[self._boxes[:, 2] < (robot.height or math.inf)]
        self._glass = _segments(robot.world.glass)
        self._solid = np.vstack([self._walls, self._glass, _segments(rectangles(low))])
        self._known = KnownObstacles(scenario.barriers, _HORIZON)

    def cast(self, origins: Array, angles: Array, rise: tuple[float, Array], time: float) -> Array:
        """Return how far each ray gets at a time, measured in the plane, or inf.

        Args:
            origins: Where each begins, as complex numbers.
            rise: The height at which they begin, and each one's slope.
        """
        ranges, rays = np.full(len(angles), np.inf), (origins, np.exp(1j * angles))
        _cast(*rays, self._centers, self._hessians, self._walls, ranges)
        if len(people := self._world.walker_discs(time)):
            hessians = np.eye(2) / people[:, 2, None, None] ** 2
            _cast(*rays, people[:, :2].copy(), hessians, self._walls[:0], ranges)
        _cast_in_space(*rays, *rise, self._boxes, ranges)
        return ranges

    def cast_at_glass(self, origins: Array, angles: Array) -> Array:
        """Return how far each ray gets before it meets glass, or inf."""
        ranges, no_ellipses = np.full(len(angles), np.inf), (self._centers[:0], self._hessians[:0])
        _cast(origins, np.exp(1j * angles), *no_ellipses, self._glass, ranges)
        return ranges

    def clearance(self, poses: Array, time: float = 0.0) -> float:
        """Return the least distance from the outline to anything, over a short run of poses."""
        position = float(poses[0, 0]), float(poses[0, 1])
        if self._known.around(position):
            return -self._footprint.radius
        span = self._footprint.radius + float(np.hypot(*(poses[:, :2] - position).T).max())
        points = np.vstack([self._known.points(position), self._wall_points(position, span)])
        edges = np.column_stack([points, np.zeros(len(points))])
        discs = np.vstack([self._discs, edges, self._world.walker_bodies(time)])
        return least_gap(poses, discs, self._footprint.corners, self._footprint.rounding)

    def _wall_points(self, position: tuple[float, float], span: float) -> Array:
        """Sample the walls where they can be nearest to a point within `span` of `position`."""
        starts, extents = self._solid[:, :2], self._solid[:, 2:]
        lengths = np.maximum(np.hypot(*extents.T), 1e-12)
        shares = np.clip(((position - starts) * extents).sum(axis=1) / lengths**2, 0, 1)
        distances = np.hypot(*(starts + shares[:, None] * extents - position).T)
        near = distances <= distances.min(initial=np.inf) + 2 * span
        offsets = np.arange(-span, span + _WALL_SPACING, _WALL_SPACING) / lengths[near, None]
        along = np.clip(shares[near, None] + offsets, 0, 1)
        return (starts[near, None] + along[..., None] * extents[near, None]).reshape(-1, 2)


def _segments(chains: Sequence[Array]) -> Array:
    """Return the pieces of chains of points, as rows of a start and an extent."""
    pairs = [np.hstack([chain[:-1], np.diff(chain, axis=0)]) for chain in chains]
    return np.vstack([np.zeros((0, 4)), *pairs])


@compiled_lean
def _cast(
    origins: Array, directions: Array, centers: Array, hessians: Array, walls: Array, ranges: Array
) -> None:
    for i in range(len(ranges)):
        origin, cos, sin, least = origins[i], directions[i].real, directions[i].imag, ranges[i]
        for k in range(len(centers)):
            x, y = origin.real - centers[k, 0], origin.imag - centers[k, 1]
            xx, xy, yy = hessians[k, 0, 0], hessians[k, 0, 1], hessians[k, 1, 1]
            gx, gy = xx * x + xy * y, xy * x + yy * y
            a = xx * cos**2 + 2 * xy * cos * sin + yy * sin**2
            b, c = gx * cos + gy * sin, gx * x + gy * y - 1
            if b < 0 and b * b >= a * c:
                least = min(least, max((-b - math.sqrt(b * b - a * c)) / a, 0.0))
        for k in range(len(walls)):
            x, y = walls[k, 0] - origin.real, walls[k, 1] - origin.imag
            ex, ey = walls[k, 2], walls[k, 3]
            skew = cos * ey - sin * ex
            distance, share = (x * ey - y * ex) / skew, (x * sin - y * cos) / skew
            if 0 <= distance < least and -1e-12 <= share <= 1 + 1e-12:
                least = distance
        ranges[i] = least


@compiled_lean
def _cast_in_space(
    origins: Array, directions: Array, height: float, slopes: Array, boxes: Array, ranges: Array
) -> None:
    """End the rays at the floor, and where they are first between each pair of a box's faces."""
    for i in range(len(ranges)):
        if slopes[i] < 0:
            ranges[i] = min(ranges[i], max(-height / slopes[i], 0.0))
        start = origins[i].real, origins[i].imag, height
        step = directions[i].real, directions[i].imag, slopes[i]
        for k in range(len(boxes)):
            enters, leaves = 0.0, ranges[i]
            for axis in range(3):
                a = (boxes[k, axis] - start[axis]) / (step[axis] + 1e-300)
                b = (boxes[k, axis + 3] - start[axis]) / (step[axis] + 1e-300)
                enters, leaves = max(enters, min(a, b)), min(leaves, max(a, b))
            if enters <= leaves:
                ranges[i] = enters
