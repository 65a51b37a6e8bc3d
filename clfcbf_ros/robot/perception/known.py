"""The obstacles of the scenario file, as points in the map's frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle, Polygon, stack
from clfcbf_ros.robot.perception.obstacle_layer import SPACING

# The boundaries are sampled again when the robot has moved this far (m).
SLACK = 2.0


class KnownObstacles:
    """Samples the boundaries near the robot, however large the obstacles are.

    A polygon is a zone to keep out of, and an inverted one, the workspace, a zone to keep in.
    """

    def __init__(self, barriers: Sequence[AnyObstacle], horizon: float) -> None:
        obstacles = [barrier for barrier in barriers if isinstance(barrier, Obstacle)]
        self._zones = [barrier for barrier in barriers if isinstance(barrier, Polygon)]
        # Each zone's distance when it was last worked out, and from where.
        self._rooms, self._judged_at = np.zeros(len(self._zones)), np.zeros((len(self._zones), 2))
        self._centers, self._hessians = stack(obstacles, 2)
        curvatures, directions = np.linalg.eigh(self._hessians)
        self._axes = directions / np.sqrt(curvatures)[:, None, :]
        self._longest = 1 / np.sqrt(curvatures[:, 0])
        self._ellipses = obstacles
        self._reach = horizon + SLACK
        self._sampled_at = (math.inf, math.inf)
        self._points: Array = np.zeros((0, 2))

    def points(self, position: tuple[float, float]) -> Array:
        """Return boundary points, as dense as remembered returns, out to the horizon at least."""
        if (self._ellipses or self._zones) and math.dist(position, self._sampled_at) > SLACK:
            self._sampled_at, self._points = (
                position,
                np.vstack(
                    [self._sample(position), *(self._edges(z, position) for z in self._zones)]
                ),
            )
        return self._points

    def around(self, position: tuple[float, float]) -> str | None:
        """Say where `position` is if it must not be there, as in "outside the workspace"."""
        if self._zones:
            for k in np.flatnonzero(np.hypot(*(self._judged_at - position).T) >= self._rooms):
                self._rooms[k], self._judged_at[k] = self._zones[k].value(position), position
                if self._rooms[k] < 0:
                    return _where(self._zones[k])
        if not self._ellipses:
            return None
        offsets = self._centers - position
        levels = np.einsum("ij,ijk,ik->i", offsets, self._hessians, offsets)
        return _where(self._ellipses[levels.argmin()]) if levels.min() < 1 else None

    def _edges(self, zone: Polygon, position: tuple[float, float]) -> Array:
        """Return points along the stretch of each edge that is within reach."""
        starts = zone.corners @ np.array([1, 1j])
        edges = np.roll(starts, -1) - starts
        lengths = np.abs(edges)
        local = (complex(*position) - starts) * lengths / edges
        half = np.sqrt(np.maximum(self._reach**2 - local.imag**2, 0))
        first, last = np.maximum(local.real - half, 0), np.minimum(local.real + half, lengths)
        found = [np.zeros(0, complex)]
        for k in np.flatnonzero(first < last):
            along = np.linspace(first[k], last[k], math.ceil((last[k] - first[k]) / SPACING) + 1)
            found.append(starts[k] + along * edges[k] / lengths[k])
        return np.concatenate(found).view(float).reshape(-1, 2)

    def _sample(self, position: tuple[float, float]) -> Array:
        """Halve arcs until they are short, and drop those that are out of reach on the way."""
        owners, angles, half = (
            np.arange(len(self._ellipses)),
            np.zeros(len(self._ellipses)),
            math.pi,
        )
        found = [np.zeros((0, 2))]
        while len(owners):
            circle = np.column_stack([np.cos(angles), np.sin(angles)])
            points = self._centers[owners] + np.einsum("ijk,ik->ij", self._axes[owners], circle)
            extent = self._longest[owners] * half
            near = np.hypot(*(points - position).T) < self._reach + extent
            short = 2 * extent <= SPACING
            found.append(points[near & short])
            split = near & ~short
            half /= 2
            owners = np.tile(owners[split], 2)
            angles = np.concatenate([angles[split] - half, angles[split] + half])
        return np.concatenate(found)


def _where(barrier: AnyObstacle) -> str:
    if isinstance(barrier, Polygon) and barrier.inverted:
        return "outside the workspace"
    return f"inside the file's obstacle {barrier.name!r}"
