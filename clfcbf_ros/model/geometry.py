"""Ellipsoids {x: (x − c)ᵀH(x − c) ≤ 1}: which meet, which contains which, and what encloses many.

Functions that take centres and Hessians work on stacks of them, one answer for each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Obstacle, stack

# Ellipsoids touch if growing both by this factor makes them meet.
TOUCHING = 1 + 1e-9


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def ball_map(hessians: Array) -> Array:
    """Return T with TᵀHT = I: x = c + Ty maps the unit ball onto the ellipsoid."""
    return _transposed(np.linalg.inv(np.linalg.cholesky(hessians)))


def sphere_maximum(quadratic: Array, linear: Array) -> tuple[Array, Array]:
    """Return the maximum of yᵀQy + 2bᵀy over ‖y‖ = 1, and where it is.

    The value is that of the dual problem, so an inexact solve can only overstate it.
    """
    values, axes = np.linalg.eigh(quadratic)
    b = _times(_transposed(axes), linear)
    gaps = values[..., -1:] - values
    floor = 1e-15 * (np.abs(values) + np.abs(b)).max(-1, keepdims=True) + 1e-100
    # Newton's method on 1/‖y‖ = 1 rises monotonically from here, where ‖y‖ ≥ 1.
    shift = np.maximum((np.abs(b) - gaps).max(-1, keepdims=True), floor)
    for _ in range(60):
        y = b / (shift + gaps)
        square = (y * y).sum(-1, keepdims=True)
        if square.max(initial=0) <= 1 + 1e-12:
            break
        slope = (y * y / (shift + gaps)).sum(-1, keepdims=True) + 1e-300
        shift = shift + np.maximum(np.sqrt(square) - 1, 0) * square / slope
    bound = values[..., -1] + shift[..., 0] + (b * b / (shift + gaps)).sum(-1)
    y[..., -1] = np.copysign(np.sqrt(np.maximum(1 - (y[..., :-1] ** 2).sum(-1), 0)), b[..., -1])
    return bound, _times(axes, y)


def reach(center: Array, hessian: Array, centers: Array, hessians: Array) -> tuple[Array, Array]:
    """Return the largest (x − center)ᵀ hessian (x − center) over each ellipsoid, and its x."""
    T, offsets = ball_map(hessians), centers - center
    pull = _times(hessian, offsets)
    bound, y = sphere_maximum(_transposed(T) @ hessian @ T, _times(_transposed(T), pull))
    return bound + (offsets * pull).sum(-1), centers + _times(T, y)


def encloses(outer: Obstacle, inner: Sequence[Obstacle], tolerance: float = 1e-9) -> bool:
    """Tell whether `outer` contains every one of `inner`."""
    levels, _ = reach(outer.center, outer.hessian, *stack(inner, len(outer.center)))
    return bool(np.all(levels <= 1 + tolerance))


def separation(center: Array, hessian: Array, centers: Array, hessians: Array) -> Array:
    """Return the factor by which both ellipsoids of each pair must grow to touch.

    It is below 1 where they overlap. Its square is the maximum over 0 < s < 1 of the concave
    function dᵀ(H₁⁻¹/(1 − s) + H₂⁻¹/s)⁻¹d, with d the difference of the centres.
    """
    factor = _transposed(np.linalg.cholesky(hessian).astype(float))
    axes, lengths, _ = np.linalg.svd(factor @ ball_map(hessians))
    weights, spreads = _times(_transposed(axes) @ factor, centers - center) ** 2, lengths**2
    # In t = s/(1 − s), each term is largest at t = its length.
    low, high = lengths[..., -1:], lengths[..., :1]
    for _ in range(40):
        t = np.sqrt(low * high)
        rising = (weights * (spreads - t * t) / (t + spreads) ** 2).sum(-1, keepdims=True) > 0
        low, high = np.where(rising, t, low), np.where(rising, high, t)
    return np.sqrt((weights * t / ((1 + t) * (t + spreads))).sum(-1))


def overlap_labels(
    obstacles: Sequence[Obstacle], checkpoint: Callable[[], None] = lambda: None
) -> NDArray[np.intp]:
    """Label the obstacles so that those joined by a chain of contacts share a label.

    `checkpoint` is called now and then, and may raise to end the work.
    """
    count = len(obstacles)
    labels = np.arange(count)
    if count < 2:
        return labels
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    n = len(obstacles[0].center)
    centers, hessians = stack(obstacles, n)
    radii = TOUCHING / np.sqrt(np.linalg.eigvalsh(hessians)[:, 0])
    boxes = TOUCHING * np.linalg.norm(ball_map(hessians), axis=2)
    tree, batch = KDTree(centers), max(16, 16_000 // n**2)
    for begin in range(0, count, 64):
        checkpoint()
        # The larger obstacle of a pair finds the smaller.
        found = tree.query_ball_point(centers[begin : begin + 64], 2 * radii[begin : begin + 64])
        i = np.repeat(np.arange(begin, begin + len(found)), [len(near) for near in found])
        j = np.concatenate(found).astype(np.intp)
        keep = (labels[i] != labels[j]) & (radii[j] <= radii[i])
        i, j = i[keep], j[keep]
        keep = np.all(np.abs(centers[i] - centers[j]) <= boxes[i] + boxes[j], axis=1)
        i, j = i[keep], j[keep]
        while len(i):
            checkpoint()
            a, b, i, j = i[:batch], j[:batch], i[batch:], j[batch:]
            meet = separation(centers[a], hessians[a], centers[b], hessians[b]) <= TOUCHING
            if meet.any():
                edges = (np.ones(meet.sum()), (labels[a[meet]], labels[b[meet]]))
                labels = connected_components(coo_matrix(edges, (count, count)), False)[1][labels]
                keep = labels[i] != labels[j]
                i, j = i[keep], j[keep]
    return labels


def enclosing_ellipsoid(obstacles: Sequence[Obstacle], name: str = "") -> Obstacle:
    """Return an ellipsoid that contains all of `obstacles`, of nearly the least volume."""
    n = len(obstacles[0].center)
    centers, hessians = stack(obstacles, n)
    largest = obstacles[int(np.linalg.slogdet(hessians)[1].argmin())]
    if encloses(largest, obstacles, 1e-12):
        return Obstacle(largest.center, largest.hessian / (1 + 1e-9), name)
    axes = _transposed(ball_map(hessians))
    points = (centers[:, None] + np.concatenate([axes, -axes], axis=1)).reshape(-1, n)
    weights = np.full(len(points), 1 / len(points))
    best = (-np.inf, largest.center, largest.hessian)
    for _ in range(12):
        center, hessian, weights = _around_points(points, weights)
        levels, farthest = reach(center, hessian, centers, hessians)
        hessian = hessian / (levels.max() * (1 + 1e-8))
        tightness = np.linalg.slogdet(hessian)[1]
        if tightness > best[0]:
            best = (tightness, center, hessian)
        if levels.max() < 1.005:
            break
        keep, added = weights > 1e-6 * weights.max(), farthest[levels > 1]
        points = np.vstack([points[keep], added])
        weights = np.concatenate([weights[keep], np.full(len(added), 0.2 / len(added))])
    return Obstacle(best[1], best[2], name)


def _around_points(points: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Improve the weights whose mean and covariance give the least ellipsoid around `points`."""
    for _ in range(25):
        weights = weights / weights.sum()
        center = weights @ points
        offsets = points - center
        hessian = np.linalg.inv(points.shape[1] * (offsets.T * weights) @ offsets)
        weights = weights * (((offsets @ hessian) * offsets).sum(1) + 0.1)
    return center, (hessian + hessian.T) / 2, weights / weights.sum()
