"""Polygons, boxes and the workspace."""

from __future__ import annotations

import math
from collections.abc import Mapping

from clfcbf_ros.control.barriers.base import GRADIENT, INSIDE, RATE, VALUE, Barrier
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.state import QPState, states
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean, compiled_wide
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Polygon
from clfcbf_ros.model.obstacles.distances import (
    Plane,
    Point,
    displacement,
    dot,
    facing_plane,
    nearest_plane,
    plus,
    point_at,
    prism_plane,
    spatial,
    way_out,
)
from clfcbf_ros.model.obstacles.pieces import (
    CENTER,
    FIRST,
    MOVES,
    OWNER,
    RADIUS,
    RING_FIRST,
    ROUNDING,
    VELOCITY,
    move_pieces,
    piece_rows,
    piece_table,
)

# A piece is far if its centre is this many times its radius away, and another piece is nearer.
_FAR = 10.0


class Polygons(Barrier):
    """h is the signed distance from a convex piece, so a polygon has a row for each of its pieces.

    That h is convex, and has a gradient wherever the state is safe. From inside, the one row that
    leads to the nearest point of the polygon's outline stands in for all of them.

    A far piece, whose centre is d away, has the plane at 0.9·d instead. Scaled by d, that needs
    no square root.
    """

    convex = True

    def __init__(self, polygons: Mapping[int, Polygon]) -> None:
        table = piece_table(polygons)
        self.moves = bool(piece_rows(table)[:, MOVES].any())
        super().__init__(Kernel(_evaluate, table), piece_rows(table)[:, OWNER].astype(int).tolist())

    def move(self, shifts: Array, velocities: Array) -> None:
        move_pieces(self.kernel.parameters, shifts, velocities)


@compiled_wide
def _evaluate(state: QPState, table: Array, pieces: Array, first: int) -> float:
    n, count, lowest = states(state), int(pieces[0, FIRST]), math.inf
    tail = start = spatial(state.tail, n)
    head = end = spatial(state.x, n)
    length = abs(end[0] - start[0]) + abs(end[1] - start[1])
    for i in range(count):
        if state.moving:
            start, end = _ends(state, pieces, i, tail, head)
            length = abs(end[0] - start[0]) + abs(end[1] - start[1])
        dx, dy = end[0] - pieces[i, CENTER], end[1] - pieces[i, CENTER + 1]
        square, radius = dx * dx + dy * dy, pieces[i, RADIUS] + pieces[i, ROUNDING]
        if square > (max(_FAR * radius, lowest + radius) + 2 * length) ** 2:
            _write(state, table, first + i, pieces, i, ((1 - 1 / _FAR) * square, (dx, dy, 0.0)))
            continue
        plane = prism_plane(pieces, i, end)
        here = plane[0]
        if state.horizon:
            # For a far piece, the plane at the segment's end faces all of it well enough.
            here -= dot(plane[1], plus(end, -1.0, start))
            if here < max(lowest, 0.5 * plane[0]):
                here, plane = _face_segment(pieces, i, start, end)
        _write(state, table, first + i, pieces, i, plane)
        lowest = min(lowest, here)
    return min(lowest, _lead_out(state, table, pieces, first)) if lowest < -INSIDE else lowest


@compiled_lean
def _face_segment(pieces: Array, i: int, start: Point, end: Point) -> tuple[float, Plane]:
    """Return h at the start, and the plane that faces the segment with its value at the end."""
    here, normal = nearest_plane(pieces, i, start)
    least, facing = facing_plane(pieces, i, start, end, 0.0, math.inf)
    step = plus(end, -1.0, start)
    if least < INSIDE:  # No plane has the whole segment in front of it.
        return here, (here + dot(normal, step), normal)
    return here, (least + max(dot(facing, step), 0.0), facing)


@compiled_lean
def _lead_out(state: QPState, table: Array, pieces: Array, first: int) -> float:
    """Leave one row for each polygon that holds the state, and return the lowest h of those."""
    n, count, lowest = states(state), int(pieces[0, FIRST]), math.inf
    for i in range(count):
        start, end = _ends(state, pieces, i, spatial(state.tail, n), spatial(state.x, n))
        touches = nearest_plane(pieces, i, start)[0] + pieces[i, ROUNDING] < -INSIDE
        if touches and table[RATE, first + i] != math.inf:
            here, normal = way_out(pieces, i, start)
            if here + pieces[i, ROUNDING] < INSIDE:
                for other in range(count):
                    if pieces[other, RING_FIRST] == pieces[i, RING_FIRST]:
                        table[RATE, first + other] = math.inf
                plane = here + dot(normal, plus(end, -1.0, start)), normal
                _write(state, table, first + i, pieces, i, plane)
                lowest = min(lowest, here)
    return lowest


@compiled_inline
def _ends(state: QPState, pieces: Array, i: int, tail: Point, head: Point) -> tuple[Point, Point]:
    """Return the segment's ends in the frame that moves with piece i."""
    return (
        plus(tail, -1.0, displacement(pieces, i, state.time)),
        plus(head, -1.0, displacement(pieces, i, state.time + state.horizon)),
    )


@compiled_inline
def _write(state: QPState, table: Array, column: int, pieces: Array, i: int, plane: Plane) -> None:
    table[VALUE, column], normal = plane
    table[RATE, column] = -dot(normal, point_at(pieces, i, VELOCITY)) if state.moving else 0.0
    table[GRADIENT, column], table[GRADIENT + 1, column] = normal[0], normal[1]
    if states(state) == 3:
        table[GRADIENT + 2, column] = normal[2]
