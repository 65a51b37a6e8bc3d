"""Obstacles as formulas of the position, for a filter that differentiates them more than once.

They have no branches, so they take numbers and symbols alike.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle
from clfcbf_ros.model.obstacles import pieces as table

Formula = Callable[[Any], Any]


def dimension_of(obstacle: AnyObstacle) -> int:
    """Return how many of the first states it bounds."""
    if isinstance(obstacle, Obstacle):
        return len(obstacle.center)
    moves_in = 2 if obstacle.velocity is None else len(obstacle.velocity)
    return moves_in if obstacle.heights is None else 3


def formulas(obstacle: AnyObstacle) -> list[Formula]:
    """Return an ellipsoid's h, or the signed distance from each convex piece of a polygon.

    Outside a convex piece the distance has a continuous gradient, which a high-order row needs.
    """
    if isinstance(obstacle, Obstacle):
        return [lambda point: obstacle.values(point[None])[0]]
    rows = table.piece_table({0: obstacle})
    return [
        partial(_distance, piece, rows[int(piece[table.FIRST]) : int(piece[table.LAST])])
        for piece in table.piece_rows(rows)
    ]


def _distance(piece: Array, edges: Array, point: Any) -> Any:
    distances = []
    if len(edges):
        ahead = (
            edges[:, table.NX] * point[0] + edges[:, table.NY] * point[1] - edges[:, table.OFFSET]
        )
        distances.append(ahead.max())
    if len(edges) > 1:
        along = edges[:, table.NX] * point[1] - edges[:, table.NY] * point[0]
        past = along - np.minimum(np.maximum(along, edges[:, table.BEGIN]), edges[:, table.END])
        distances[0] = _signed(distances[0], (ahead * ahead + past * past).min())
    if np.isfinite(piece[table.LOW]):
        distances.append(piece[table.LOW] - point[2])
    if np.isfinite(piece[table.HIGH]):
        distances.append(point[2] - piece[table.HIGH])
    if len(distances) == 3:  # A prism: beside it, above or below it, or both.
        flat, tall = distances[0], np.maximum(*distances[1:])
        square = np.maximum(flat, 0) ** 2 + np.maximum(tall, 0) ** 2
        distances[0] = _signed(np.maximum(flat, tall), square)
    return distances[0] - piece[table.ROUNDING]


def _signed(inside: Any, square: Any) -> Any:
    """Return `inside` where that is not positive, and else the root of `square`."""
    return (inside <= 0) * inside + (inside > 0) * np.sqrt(square)
