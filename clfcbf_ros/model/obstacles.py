"""Ellipsoidal obstacles and their barrier functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, bounded, positive_definite, store, vector


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The ellipsoid where h(x) = ½((x − center)ᵀ hessian (x − center) − 1) is negative.

    >>> Obstacle.from_semi_axes([5, 0], [1, 3]).value([7, 0])
    1.5
    """

    center: Array
    hessian: Array
    name: str = ""

    def __post_init__(self) -> None:
        center = vector(self.center, "center")
        store(self, center=center, hessian=positive_definite(self.hessian, "hessian", len(center)))

    @classmethod
    def from_semi_axes(
        cls, center: ArrayLike, semi_axes: ArrayLike, angle_deg: float = 0.0, name: str = ""
    ) -> Obstacle:
        """Build one along the coordinate axes; in the plane, turn it counter-clockwise."""
        middle = vector(center, "center")
        lengths = vector(semi_axes, "semi_axes", len(middle))
        hessian = np.diag([bounded(length, "semi_axes", 1e-7, 1e9) ** -2 for length in lengths])
        if angle_deg:
            if len(middle) != 2:
                raise ScenarioError("turns only planar obstacles; give a hessian", "angle_deg")
            angle = np.radians(bounded(angle_deg, "angle_deg", -1e6, 1e6))
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            hessian = turn @ hessian @ turn.T
        return cls(middle, hessian, name)

    def value(self, x: ArrayLike) -> float:
        """Return h(x), which is at least zero where x is safe."""
        offset = np.asarray(x, dtype=float) - self.center
        return float(offset @ self.hessian @ offset - 1) / 2

    def gradient(self, x: ArrayLike) -> Array:
        """Return ∇h(x)."""
        return self.hessian @ (np.asarray(x, dtype=float) - self.center)


def stack(obstacles: Sequence[Obstacle], dimension: int) -> tuple[Array, Array]:
    """Return the centres (N × n) and the Hessians (N × n × n), also for N = 0."""
    centers = np.array([obstacle.center for obstacle in obstacles], dtype=float)
    hessians = np.array([obstacle.hessian for obstacle in obstacles], dtype=float)
    return centers.reshape(-1, dimension), hessians.reshape(-1, dimension, dimension)


def barrier_values(obstacles: Sequence[Obstacle], points: Array) -> Array:
    """Return h of every obstacle (columns) at every point (rows)."""
    return stacked_values(*stack(obstacles, points.shape[1]), points)


def stacked_values(centers: Array, hessians: Array, points: Array) -> Array:
    """Like `barrier_values`, for obstacles that `stack` has put into arrays."""
    offsets = points[:, None, :] - centers
    return (np.einsum("kij,ijl,kil->ki", offsets, hessians, offsets) - 1) / 2
