"""The footprint collision check: at a pose, and along a forward simulation of the steering."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Footprint, Indices, clearance
from clfcbf_ros.robot.base.steering_law import SteeringLaw, pursue
from clfcbf_ros.robot.base.twist import Pose, to_frame, turn_between
from clfcbf_ros.robot.planning.polyline import Position

# Clearances are measured up to this one (m).
FAR = 0.3
# A forward simulation takes this many steps for each radius of the robot, and so many for turning.
_STEPS, _TURNING_STEPS = 12, 100
# A point at a greater bearing (rad) is behind the robot.
_BEHIND = 2.0


class CollisionMap(NamedTuple):
    """The points near the robot, sorted into square cells, and its outline.

    Attributes:
        firsts: The row of each cell's first point.
        grid: The x and y of its corner, the size of a cell, and the number of cells along a side.
        box: The x and y of the middle of the corners' bounding box, and half of its two sides.
    """

    points: Array
    firsts: Indices
    grid: tuple[float, float, float, int]
    corners: Array
    rounding: float
    radius: float
    box: tuple[float, ...]


class LocalPath(NamedTuple):
    """Evenly spaced points of a path.

    Attributes:
        tolerance: How near the last counts as there; zero if the path goes on.
        yaw: The heading to turn to there, or NaN.
        facing: How near that heading is near enough (rad).
    """

    samples: Array
    spacing: float
    tolerance: float
    yaw: float
    facing: float


def collision_map(center: Position, reach: float, points: Array, body: Footprint) -> CollisionMap:
    """Index the points that matter to a robot whose axle is within `reach` of `center`."""
    half = reach + body.radius + FAR
    cell = max((body.radius + FAR) / 3, half / 32)
    side = int(2 * half / cell) + 1
    grid = center[0] - half, center[1] - half, cell, side
    ordered, firsts = np.empty_like(points), np.zeros(side * side + 2, np.int64)
    _sort(points, grid, ordered, firsts)
    return CollisionMap(
        ordered, firsts, grid, body.corners, body.rounding, body.radius, tuple(body.box)
    )


@compiled_lean
def _sort(
    points: Array, grid: tuple[float, float, float, int], ordered: Array, firsts: Indices
) -> None:
    """A counting sort: count each cell's points, add the counts up, and then place the points."""
    x0, y0, cell, side = grid
    for placing in range(2):
        for k in range(len(points)):
            u, w = (points[k, 0] - x0) / cell, (points[k, 1] - y0) / cell
            if 0 <= u < side and 0 <= w < side:
                index = int(u) * side + int(w) + 2 - placing
                if placing:
                    ordered[firsts[index], 0] = points[k, 0]
                    ordered[firsts[index], 1] = points[k, 1]
                firsts[index] += 1
        for index in range(1, 1 if placing else len(firsts)):
            firsts[index] += firsts[index - 1]


@compiled_lean
def clearance_at(world: CollisionMap, pose: Pose, cap: float) -> tuple[float, int]:
    """Return the outline's clearance at a pose, up to `cap`, and the number of points tried."""
    points, firsts, (x0, y0, cell, side), corners, rounding, _, box = world
    middle_x, middle_y, half_x, half_y = box
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    u = (pose[0] + cos * middle_x - sin * middle_y - x0) / cell
    w = (pose[1] + sin * middle_x + cos * middle_y - y0) / cell
    du = (abs(cos) * half_x + abs(sin) * half_y + rounding + cap) / cell
    dw = (abs(sin) * half_x + abs(cos) * half_y + rounding + cap) / cell
    low, high = min(max(int(w - dw), 0), side), min(max(int(w + dw) + 1, 0), side)
    gap, tried = cap, 0
    for column in range(max(int(u - du), 0), min(int(u + du) + 1, side)):
        first, last = firsts[column * side + low], firsts[column * side + high]
        tried += last - first
        for k in range(first, last):
            x, y = to_frame(pose, cos, sin, points[k, 0], points[k, 1])
            dx, dy = max(abs(x - middle_x) - half_x, 0.0), max(abs(y - middle_y) - half_y, 0.0)
            if dx * dx + dy * dy < (gap + rounding) ** 2:
                gap = min(gap, clearance(corners, rounding, x, y)[0])
                if gap <= 0:
                    return 0.0, tried
    return gap, tried


@compiled_lean
def simulate_steering(
    world: CollisionMap,
    pose: Pose,
    local: LocalPath,
    span: tuple[int, int],
    law: SteeringLaw,
    least: float,
) -> tuple[float, int]:
    """Simulate slow, ordinary steering along a route, and turn to the heading at its end.

    Args:
        span: The point of the local path that the robot is at, and the one to simulate to.
        least: The clearance that the outline has to keep.

    Returns:
        The distance along the local path at which it does not, or at which a robot that cannot
        turn in place misses the end or its heading; else inf. And the points tried.
    """
    samples, spacing, tolerance, yaw, _ = local
    radius, last = world.radius, len(samples) - 1
    (x, y, heading), k, step = pose, span[0], radius / _STEPS
    ahead, slack, work = int(law.lookahead / spacing + 0.5), 0.0, 0
    arrived = math.hypot(samples[last, 0] - x, samples[last, 1] - y) < tolerance
    length = 2 * (span[1] - k) * spacing + math.tau * law.turning_radius
    for _ in range(int(length / step) + _TURNING_STEPS):
        if slack <= 0:
            gap, tried = clearance_at(world, (x, y, heading), FAR)
            slack, work = gap - least, work + tried
            if slack < 0:
                return k * spacing, work
        while k < last and _distance(samples, k + 1, x, y) <= _distance(samples, k, x, y):
            k += 1
        aim = min(k + ahead, last)
        arrived = arrived or _distance(samples, last, x, y) < tolerance / 2
        if arrived and aim == last:
            error = turn_between(heading, yaw) if math.isfinite(yaw) else 0.0
            if abs(error) < 1e-6 or (law.turning_radius and abs(error) <= local.facing):
                return math.inf, work
            if law.turning_radius:
                break
            heading += min(max(error, -step / radius), step / radius)
        elif k > span[1] or (k + ahead > last and tolerance == 0):
            return math.inf, work
        else:
            error = turn_between(heading, math.atan2(samples[aim, 1] - y, samples[aim, 0] - x))
            if law.turning_radius and tolerance and span[1] == last and abs(error) > _BEHIND:
                break  # It has missed the end, or can back up to it.
            vx, vy, turn = pursue(law, error, heading)
            v, omega = math.sqrt(vx * vx + vy * vy), turn / law.lead
            time = min(step / (v + radius * abs(omega)), _distance(samples, aim, x, y) / (v + 1e-9))
            heading += omega * time
            cos, sin = math.cos(heading), math.sin(heading)
            x, y = x + vx * time * cos - vy * time * sin, y + vx * time * sin + vy * time * cos
        slack -= step
    return k * spacing if law.turning_radius else math.inf, work


@compiled_lean
def _distance(samples: Array, k: int, x: float, y: float) -> float:
    return math.sqrt((samples[k, 0] - x) ** 2 + (samples[k, 1] - y) ** 2)
