"""Distances from the convex pieces of `pieces`, compiled.

Each function returns a supporting plane of a piece: a distance from it, and its unit normal. The
whole piece lies behind that plane, so an inexact answer can only understate a distance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.obstacles.pieces import (
    BEGIN,
    CENTER,
    END,
    FIRST,
    HIGH,
    IS_ELLIPSOID,
    LAST,
    LOW,
    MOVES,
    NX,
    NY,
    OFFSET,
    OWNER,
    RADIUS,
    RING_FIRST,
    RING_LAST,
    ROUNDING,
    SEAM,
    SHIFT,
    SQUARE,
    VELOCITY,
    piece_table,
)

Point = tuple[float, float, float]
Plane = tuple[float, Point]
_ROUNDING = 2e-15
ZERO = (0.0, 0.0, 0.0)


def as_point(x: Array) -> Point:
    """Return a vector of 2 or 3 entries as compiled code takes it."""
    return float(x[0]), float(x[1]), float(x[2]) if len(x) == 3 else 0.0


def barrier_met(barriers: Sequence[AnyObstacle], start: Array, end: Array) -> int | None:
    """Return the index of a still barrier that the segment enters, if there is one."""
    table = piece_table(dict(enumerate(barriers)))
    piece = blocker(table, as_point(start), as_point(end), 0.0, -1)
    return None if piece < 0 else int(table[piece, OWNER])


@compiled_inline
def dot(a: Point, b: Point) -> float:
    """Return a·b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled_inline
def plus(a: Point, t: float, b: Point) -> Point:
    """Return a + tb."""
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@compiled_inline
def scaled(a: Point, t: float) -> Point:
    """Return ta."""
    return t * a[0], t * a[1], t * a[2]


@compiled_inline
def norm(a: Point) -> float:
    """Return ‖a‖."""
    return math.sqrt(dot(a, a))


@compiled_inline
def point_at(table: Array, row: int, column: int) -> Point:
    """Return three neighbouring entries of a table."""
    return table[row, column], table[row, column + 1], table[row, column + 2]


@compiled_inline
def spatial(vector: Array, n: int) -> Point:
    """Return the first n entries of a vector, where n is 2 or 3, as a point of space."""
    return vector[0], vector[1], vector[n - 1] if n == 3 else 0.0


@compiled_inline
def displacement(table: Array, i: int, time: float) -> Point:
    """Return how far piece i has moved from where the table has it."""
    return plus(point_at(table, i, SHIFT), time, point_at(table, i, VELOCITY))


@compiled_inline
def prism_plane(table: Array, i: int, x: Point) -> Plane:
    """Return the signed distance from a convex prism, and its gradient.

    The nearest point of a convex polygon lies on the edge whose line x is farthest in front of.
    """
    flat, edge, nx, ny = -math.inf, 0, 0.0, 0.0
    for e in range(int(table[i, FIRST]), int(table[i, LAST])):
        ahead = table[e, NX] * x[0] + table[e, NY] * x[1] - table[e, OFFSET]
        if ahead > flat:
            flat, edge = ahead, e
    if edge:
        nx, ny = table[edge, NX], table[edge, NY]
        # A seam's overlap fades with the distance, which is exact again a little way out.
        flat += min(1e-3 * max(flat, 0.0), table[edge, SEAM])
    # Within rounding of a corner, the direction from it is noise. The edge's own normal will do.
    if flat > _ROUNDING * (abs(x[0]) + abs(x[1])) and table[i, RADIUS] < math.inf:
        along = nx * x[1] - ny * x[0]
        past = along - min(max(along, table[edge, BEGIN]), table[edge, END])
        length = math.sqrt(flat * flat + past * past)
        scale = 1 / length
        flat, nx, ny = length, (flat * nx - past * ny) * scale, (flat * ny + past * nx) * scale
    return _with_height(table, i, x[2], flat, nx, ny)


@compiled_inline
def _with_height(table: Array, i: int, z: float, flat: float, nx: float, ny: float) -> Plane:
    below, above = table[i, LOW] - z, z - table[i, HIGH]
    tall, rounding = max(below, above), table[i, ROUNDING]
    if tall <= min(flat, 0.0):
        return flat - rounding, (nx, ny, 0.0)
    up = 1.0 if above > below else -1.0
    if flat <= 0:
        return tall - rounding, (0.0, 0.0, up)
    length = math.sqrt(flat * flat + tall * tall)
    return length - rounding, (nx * flat / length, ny * flat / length, up * tall / length)


@compiled_lean
def way_out(table: Array, i: int, x: Point) -> Plane:
    """From inside piece i, return the signed distance from its whole polygon: no seam leads out."""
    least, nx, ny = math.inf, 0.0, 0.0
    for e in range(int(table[i, RING_FIRST]), int(table[i, RING_LAST])):
        ex, ey = table[e, NX], table[e, NY]
        depth, along = table[e, OFFSET] - ex * x[0] - ey * x[1], ex * x[1] - ey * x[0]
        aside = min(max(along, table[e, BEGIN]), table[e, END]) - along
        length = math.sqrt(depth * depth + aside * aside)
        if length < least and not table[e, SEAM]:
            least, nx, ny = length, ex, ey
            if aside != 0 and length > 1e-12:
                nx, ny = (depth * ex - aside * ey) / length, (depth * ey + aside * ex) / length
    return _with_height(table, i, x[2], -least, nx, ny)


@compiled_lean
def _ellipsoid_plane(table: Array, i: int, x: Point) -> Plane:
    """In its own axes, the normal is q/(a² + λ), where Σ(aq/(a² + λ))² = 1. Inside, λ stays 0."""
    first, offset = int(table[i, FIRST]), plus(x, -1.0, point_at(table, i, CENTER))
    shift, support, normal = 0.0, 0.0, ZERO
    for _ in range(20):
        support, slope, normal = 0.0, 0.0, ZERO
        for row in range(first, first + 3):
            axis, square = point_at(table, row, 0), table[row, SQUARE]
            part = dot(axis, offset) / (square + shift)
            normal = plus(normal, part, axis)
            support += square * part * part
            slope += square * part * part / (square + shift)
        if support < 1 + 1e-5:
            break
        shift += (math.sqrt(support) - 1) * support / slope
    length = norm(normal)
    if length == 0:
        return -math.sqrt(table[first, SQUARE]), point_at(table, first, 0)
    distance = (dot(normal, offset) - math.sqrt(support)) / length
    return distance, scaled(normal, 1 / length)


@compiled_lean
def nearest_plane(table: Array, i: int, x: Point) -> Plane:
    """Return the signed distance from any piece, and its gradient."""
    return _ellipsoid_plane(table, i, x) if table[i, IS_ELLIPSOID] else prism_plane(table, i, x)


@compiled_lean
def facing_plane(table: Array, i: int, a: Point, b: Point, least: float, enough: float) -> Plane:
    """Return the plane of piece i that faces the segment from a to b, with its distance from that.

    The distance is convex along the segment. Where its slopes at the ends differ in sign, the blend
    of the two planes that runs parallel to the segment also has the piece behind it, and the search
    goes on from where they cross. It ends early once the distance is known to be under `least` or
    over `enough`.
    """
    step = plus(b, -1.0, a)
    right, right_normal = nearest_plane(table, i, b)
    rise = dot(right_normal, step)
    if rise <= 0:
        return right, right_normal
    left, left_normal = nearest_plane(table, i, a)
    fall = dot(left_normal, step)
    if fall >= 0:
        return left, left_normal
    right -= rise  # Both lines are kept by their value at a.
    bound, normal = left, left_normal
    for _ in range(40):
        t, share = (left - right) / (rise - fall), fall / (fall - rise)
        bound = left + t * fall
        normal = plus(left_normal, share, plus(right_normal, -1.0, left_normal))
        if bound >= enough:
            break
        value, there = nearest_plane(table, i, plus(a, t, step))
        if value < least or value - bound <= 0.01 * abs(value):
            break
        slope = dot(there, step)
        if slope < 0:
            left, fall, left_normal = value - t * slope, slope, there
        else:
            right, rise, right_normal = value - t * slope, slope, there
    return bound, normal


@compiled_inline
def _is_far(table: Array, i: int, a: Point, b: Point, room: float) -> bool:
    """Tell whether the segment misses the upright cylinder around piece i by `room`."""
    room += table[i, ROUNDING]
    x, y = table[i, CENTER] - a[0], table[i, CENTER + 1] - a[1]
    dx, dy = b[0] - a[0], b[1] - a[1]
    t = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    if (x - t * dx) ** 2 + (y - t * dy) ** 2 > (table[i, RADIUS] + room) ** 2:
        return True
    return bool(min(a[2], b[2]) > table[i, HIGH] + room or max(a[2], b[2]) < table[i, LOW] - room)


@compiled_lean
def blocks(table: Array, i: int, a: Point, b: Point, room: float) -> bool:
    """Tell whether the segment from a to b comes within `room` of piece i.

    A segment that begins nearer than twice that only has to keep half of its first distance.
    """
    if _is_far(table, i, a, b, room):
        return False
    first = nearest_plane(table, i, a)[0]
    room = min(room, first / 2, first) - 1e-12
    return facing_plane(table, i, a, b, room, room)[0] < room


@compiled_lean
def blocker(table: Array, a: Point, b: Point, room: float, suspect: int) -> int:
    """Return a still piece that `blocks` the segment, or −1. `suspect` is tried first."""
    if suspect >= 0 and not table[suspect, MOVES] and blocks(table, suspect, a, b, room):
        return suspect
    for i in range(int(table[0, FIRST])):
        if not (table[i, MOVES] or _is_far(table, i, a, b, room)) and blocks(table, i, a, b, room):
            return i
    return -1


@compiled_lean
def clearance(table: Array, x: Point, most: float) -> float:
    """Return the signed distance from the nearest still piece, or `most` if that is less."""
    for i in range(int(table[0, FIRST])):
        if not (table[i, MOVES] or _is_far(table, i, x, x, max(most, 0.0))):
            most = min(most, nearest_plane(table, i, x)[0])
    return most
