"""Compact clusters of returns, each inside an ellipse that is steady from scan to scan."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.robot.base.footprint import Indices

# An ellipse is a row: its centre, its semi-axes, the first axis's direction, and whether there
# is room to drive all round it.
X, Y, MAJOR, MINOR, COS, SIN, ISOLATED = range(7)

# A cluster is compact when its bounding box has a diagonal of at most this length (m).
_COMPACT = 3.0
_FEWEST_POINTS = 3
# A new ellipse has this much room (m) for noise, and stays until it is too large by this factor.
_PADDING = 0.04
_LOOSE = 1.6
_ITERATIONS = 20


@dataclass(frozen=True, eq=False)
class PointCluster:
    """Returns that lie together, and the ellipse that encloses them."""

    points: Array
    ellipse: Obstacle


def ellipse_hessian(row: Array, growth: float = 0.0) -> Array:
    """Return the Hessian of an ellipse whose semi-axes are longer by `growth`."""
    along, across = (row[MAJOR] + growth) ** -2, (row[MINOR] + growth) ** -2
    cos, sin = row[COS], row[SIN]
    mixed = (along - across) * cos * sin
    return np.array(
        [[along * cos**2 + across * sin**2, mixed], [mixed, along * sin**2 + across * cos**2]]
    )


class EllipseTracker:
    """Groups the points near the robot, and fits the compact groups.

    Args:
        link: Points nearer together than this are in one cluster.
        passage: The room that the robot needs to pass between two things.
        reach: How far from the robot, along x and y, clusters are sought.

    Attributes:
        ellipses: One row each.
        owners: For each point, the index of its ellipse, or −1.
    """

    def __init__(self, link: float, passage: float, reach: float) -> None:
        self._link, self._passage = max(link, reach / 50), passage
        self._span = math.ceil(reach / self._link)
        self.clear()

    def clear(self) -> None:
        """Forget the ellipses."""
        self.ellipses: Array = np.zeros((0, ISOLATED + 1))
        self.owners = np.zeros(0, np.int64)
        self._points: Array = np.zeros((0, 2))

    def update(self, points: Array, position: tuple[float, float]) -> None:
        """PointCluster these points, keeping each old ellipse that still fits its cluster."""
        if points is self._points:
            return
        side = 2 * self._span + 1
        first = [math.floor(coordinate / self._link) - self._span for coordinate in position]
        grid, owners = np.zeros(side * side, np.int64), np.empty(len(points), np.int64)
        corner = first[0], first[1]
        groups = _label(points, corner, self._link, side, grid, np.empty_like(grid), owners)
        count = _keep_compact(points, owners, np.empty((groups, 4)), np.zeros(groups, np.int64))
        owned = np.flatnonzero(owners >= 0)
        members = points.take(owned, axis=0), owners[owned]
        fitted = np.zeros((count, ISOLATED + 1))
        _fit(*members, np.zeros((count, 9)), fitted)
        _enclose(*members, fitted, np.zeros(count))
        _keep_steady(*members, fitted, self.ellipses, np.empty(count, np.int64))
        _mark_isolated(points, owners, fitted, self._passage)
        self.ellipses, self.owners, self._points = fitted, owners, points

    def clusters(self) -> tuple[PointCluster, ...]:
        """Return each ellipse with its points."""
        return tuple(
            PointCluster(
                self._points[self.owners == index], Obstacle(row[:2], ellipse_hessian(row))
            )
            for index, row in enumerate(self.ellipses)
        )


@compiled_lean
def level(ellipses: Array, k: int, growth: float, x: float, y: float) -> float:
    """Return the quadratic form of ellipse k, grown by `growth`, at a point: 1 on its boundary."""
    dx, dy = x - ellipses[k, X], y - ellipses[k, Y]
    along = (ellipses[k, COS] * dx + ellipses[k, SIN] * dy) / (ellipses[k, MAJOR] + growth)
    across = (ellipses[k, COS] * dy - ellipses[k, SIN] * dx) / (ellipses[k, MINOR] + growth)
    return along * along + across * across


@compiled_lean
def _label(
    points: Array,
    corner: tuple[int, int],
    link: float,
    side: int,
    grid: Indices,
    stack: Indices,
    owners: Indices,
) -> int:
    """Number the groups of touching cells into `owners`; −1 for a group that leaves the grid."""
    for i in range(len(points)):
        column = math.floor(points[i, 0] / link) - corner[0]
        row = math.floor(points[i, 1] / link) - corner[1]
        owners[i] = column * side + row if 0 <= column < side and 0 <= row < side else -1
        if owners[i] >= 0:
            grid[owners[i]] = -1
    groups = 0
    for seed in range(len(grid)):
        if grid[seed] != -1:
            continue
        grid[seed], stack[0], size, done, leaves = -2, seed, 1, 0, False
        while done < size:
            column, row = int(stack[done]) // side, int(stack[done]) % side
            done += 1
            leaves = leaves or min(column, row) == 0 or max(column, row) == side - 1
            for i in range(max(column - 1, 0), min(column + 2, side)):
                for j in range(max(row - 1, 0), min(row + 2, side)):
                    if grid[i * side + j] == -1:
                        grid[i * side + j], stack[size] = -2, i * side + j
                        size += 1
        # A group with this many cells cannot be compact.
        if not leaves and size <= (_COMPACT / link + 2) ** 2:
            groups += 1
            for i in range(size):
                grid[stack[i]] = groups
    for i in range(len(points)):
        if owners[i] >= 0:
            owners[i] = max(grid[owners[i]] - 1, -1)
    return groups


@compiled_lean
def _keep_compact(points: Array, owners: Indices, boxes: Array, numbers: Indices) -> int:
    """Number the compact groups afresh, and count them."""
    for i in range(len(points)):
        k = owners[i]
        if k >= 0:
            for side in range(4):
                extent = points[i, side % 2] * (1 if side < 2 else -1)
                boxes[k, side] = max(boxes[k, side], extent) if numbers[k] else extent
            numbers[k] += 1
    count = 0
    for k in range(len(numbers)):
        width, height = boxes[k, 0] + boxes[k, 2], boxes[k, 1] + boxes[k, 3]
        compact = numbers[k] >= _FEWEST_POINTS and width**2 + height**2 <= _COMPACT**2
        numbers[k] = count if compact else -1
        count += compact
    for i in range(len(points)):
        if owners[i] >= 0:
            owners[i] = numbers[owners[i]]
    return count


@compiled_lean
def _shift_weight(moments: Array, k: int, dx: float, dy: float, share: float) -> None:
    """Give a share of cluster k's weight to the point at (dx, dy) from its mean."""
    moments[k, 0] += share * dx
    moments[k, 1] += share * dy
    moments[k, 2] = (1 - share) * (moments[k, 2] + share * dx * dx)
    moments[k, 3] = (1 - share) * (moments[k, 3] + share * dx * dy)
    moments[k, 4] = (1 - share) * (moments[k, 4] + share * dy * dy)


@compiled_lean
def _fit(points: Array, owners: Indices, moments: Array, fitted: Array) -> None:
    """Shape each ellipse like the least one round its points, by Khachiyan's iteration.

    A row of `moments`, zero at first, holds the weighted mean (0, 1) and covariance (2 to 4), the
    number of points (5), and the outermost point's quadratic form (6) and offset (7, 8).
    """
    for i in range(len(points)):
        k = owners[i]
        moments[k, 5] += 1
        dx, dy = points[i, 0] - moments[k, 0], points[i, 1] - moments[k, 1]
        _shift_weight(moments, k, dx, dy, 1 / moments[k, 5])
    for k in range(len(moments)):  # Some width, even for points on one line.
        moments[k, 2] += (_PADDING / 2) ** 2
        moments[k, 4] += (_PADDING / 2) ** 2
    for _ in range(_ITERATIONS):
        for i in range(len(points)):
            k = owners[i]
            dx, dy = points[i, 0] - moments[k, 0], points[i, 1] - moments[k, 1]
            form = moments[k, 4] * dx * dx - 2 * moments[k, 3] * dx * dy + moments[k, 2] * dy * dy
            if form > moments[k, 6]:
                moments[k, 6], moments[k, 7], moments[k, 8] = form, dx, dy
        for k in range(len(moments)):
            most = moments[k, 6] / (moments[k, 2] * moments[k, 4] - moments[k, 3] ** 2)
            if most > 2:
                _shift_weight(moments, k, moments[k, 7], moments[k, 8], (most - 2) / (3 * most))
            moments[k, 6] = 0.0
    for k in range(len(moments)):
        xx, xy, yy = moments[k, 2], moments[k, 3], moments[k, 4]
        angle, spread = math.atan2(2 * xy, xx - yy) / 2, math.sqrt((xx - yy) ** 2 + 4 * xy * xy)
        fitted[k, X], fitted[k, Y] = moments[k, 0], moments[k, 1]
        fitted[k, MAJOR] = math.sqrt(xx + yy + spread)
        fitted[k, MINOR] = math.sqrt(xx + yy - spread)
        fitted[k, COS], fitted[k, SIN] = math.cos(angle), math.sin(angle)


@compiled_lean
def _enclose(points: Array, owners: Indices, fitted: Array, levels: Array) -> None:
    """Scale each ellipse to hold all of its points, and pad it."""
    for i in range(len(points)):
        k = owners[i]
        levels[k] = max(levels[k], level(fitted, k, 0.0, points[i, 0], points[i, 1]))
    for k in range(len(fitted)):
        for axis in range(MAJOR, MINOR + 1):
            fitted[k, axis] = fitted[k, axis] * math.sqrt(levels[k]) + _PADDING


@compiled_lean
def _keep_steady(
    points: Array, owners: Indices, fitted: Array, old: Array, matches: Indices
) -> None:
    """Put back each old ellipse that holds a whole cluster and is not much too large."""
    for k in range(len(fitted)):
        matches[k] = -1
        area = fitted[k, MAJOR] * fitted[k, MINOR]
        for j in range(len(old)):
            snug = old[j, MAJOR] * old[j, MINOR] <= _LOOSE * area
            if snug and level(old, j, 0.0, fitted[k, X], fitted[k, Y]) <= 1:
                matches[k] = j
    for i in range(len(points)):
        k = owners[i]
        if matches[k] >= 0 and level(old, matches[k], 0.0, points[i, 0], points[i, 1]) > 0.999:
            matches[k] = -1
    for k in range(len(fitted)):
        if matches[k] >= 0:
            for field in range(ISOLATED):
                fitted[k, field] = old[matches[k], field]


@compiled_lean
def _mark_isolated(points: Array, owners: Indices, fitted: Array, passage: float) -> None:
    for k in range(len(fitted)):
        fitted[k, ISOLATED] = 1.0
        x, y, reach = fitted[k, X], fitted[k, Y], fitted[k, MAJOR] + passage
        for i in range(len(points)):
            near = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 < reach**2
            if (
                near
                and owners[i] != k
                and level(fitted, k, passage, points[i, 0], points[i, 1]) < 1
            ):
                fitted[k, ISOLATED] = 0.0
                break
