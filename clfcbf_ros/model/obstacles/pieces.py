"""Obstacles cut into convex pieces, in one table that compiled code can read.

The table has a row for each piece, and then the rows that describe their outlines. Everything is in
three dimensions: a planar problem lies at z = 0, among prisms without end.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle, Polygon
from clfcbf_ros.model.obstacles.polygon import STRAIGHT, bends

# A piece's row. Its outline is in rows FIRST to LAST − 1, and that of its whole polygon in rows
# RING_FIRST to RING_LAST − 1. It lies between the heights LOW and HIGH, and within RADIUS of CENTER
# as seen from above. One that MOVES is displaced by SHIFT + t·VELOCITY.
FIRST, LAST, RING_FIRST, RING_LAST, OWNER, IS_ELLIPSOID, MOVES = range(7)
ROUNDING, LOW, HIGH, RADIUS = range(7, 11)
CENTER, SHIFT, VELOCITY, WIDTH = 11, 14, 17, 20

# An edge is where (NX, NY)·x = OFFSET, from BEGIN to END along (−NY, NX). A seam joins two pieces:
# SEAM is how far it reaches into the other one, and 0 for an edge of the outline.
NX, NY, OFFSET, BEGIN, END, SEAM = range(6)
# An ellipsoid has a row for each axis instead: its direction, and then the SQUARE of its length.
SQUARE = 3

# Each piece reaches this far over a seam, or this share of its coordinates. Otherwise the seam is a
# crack of no width, along which a state could slide into the polygon from one of its inner corners.
_OVERLAP, _RELATIVE_OVERLAP = 1e-10, 2e-14


def piece_table(barriers: Mapping[int, AnyObstacle]) -> Array:
    """Return the table of one or more barriers, by index. FIRST of row 0 counts the pieces."""
    pieces: list[Array] = []
    outlines: list[Array] = []
    used = 0
    for owner, barrier in barriers.items():
        parts = [_ellipsoid(barrier)] if isinstance(barrier, Obstacle) else [*_prisms(barrier)]
        ring = used, used + sum(len(outline) for _, outline in parts)
        for piece, outline in parts:
            piece[FIRST], piece[LAST], piece[OWNER] = used, used + len(outline), owner
            piece[RING_FIRST : RING_LAST + 1] = ring if len(outline) else used
            if barrier.velocity is not None:
                piece[MOVES], piece[VELOCITY:] = True, in_space(barrier.velocity)
            used += len(outline)
            pieces.append(piece)
            outlines.append(np.pad(outline, ((0, 0), (0, WIDTH - outline.shape[1]))))
    table = np.vstack([*pieces, *outlines])
    table[: len(pieces), FIRST : RING_LAST + 1] += len(pieces)
    return table


def piece_rows(table: Array) -> Array:
    """Return the part of a table that has a row for each piece."""
    return table[: int(table[0, FIRST])]


def move_pieces(table: Array, shifts: Array, velocities: Array) -> None:
    """Displace the pieces by  shift + t·velocity.  Both have a row for each owner."""
    rows, n = piece_rows(table), shifts.shape[1]
    owners = rows[:, OWNER].astype(int)
    rows[:, SHIFT : SHIFT + n], rows[:, VELOCITY : VELOCITY + n] = (
        shifts[owners],
        velocities[owners],
    )


def pieces_near(table: Array, points: Array, reach: float) -> Array:
    """Return a table without most of the pieces that are beyond `reach` of all the points."""
    rows = piece_rows(table)
    centers = rows[:, CENTER : CENTER + 2]
    nearest = np.clip(centers, points[:, :2].min(axis=0), points[:, :2].max(axis=0))
    near = rows[np.hypot(*(centers - nearest).T) <= rows[:, RADIUS] + rows[:, ROUNDING] + reach]
    outlines = [table[int(first) : int(last)] for first, last in near[:, FIRST : LAST + 1]]
    near[:, LAST] = len(near) + np.cumsum([len(outline) for outline in outlines])
    near[:, FIRST] = np.append(len(near), near[:-1, LAST])
    return np.vstack([near, *outlines])


def in_space(points: Array) -> Array:
    """Return points of the plane or of space with three coordinates."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def convex_parts(corners: Array) -> list[Array]:
    """Cut a simple, counter-clockwise polygon along diagonals until every part is convex."""
    from shapely import geometry

    done, to_do = [], [corners]
    while to_do:
        ring = _without_straight_corners(to_do.pop())
        angles = bends(ring)
        if angles.min() > 0:
            done.append(ring)
            continue
        reflex = np.flatnonzero(angles < 0)
        first = reflex[len(reflex) // 2]
        ring, angles = np.roll(ring, -first, axis=0), np.roll(angles, -first)
        points, region = (ring - ring[0]) @ np.array([1, 1j]), geometry.Polygon(ring)
        # Try first the short diagonals that leave this corner convex on both of their sides.
        opening, inner = np.angle(points / points[1]) % (2 * np.pi), np.pi - angles[0]
        resolves = (opening <= np.pi) & (inner - opening <= np.pi)
        inward = (opening > STRAIGHT) & (opening < inner - STRAIGHT)
        for k in np.lexsort((np.abs(points), ~resolves)):
            diagonal = geometry.LineString(ring[[0, k]]) if inward[k] and k else None
            if diagonal is not None and diagonal.relate_pattern(region, "1FFF0F***"):
                to_do += [ring[: k + 1], np.vstack([ring[k:], ring[:1]])]
                break
        else:  # Rounding hides every diagonal. The hull is safe, if a little large.
            done.append(_corners(region.convex_hull))
    return done


def _without_straight_corners(ring: Array) -> Array:
    kept = ring[np.abs(bends(ring)) > STRAIGHT]
    return kept if len(kept) >= 3 else ring


def _corners(region: Any) -> Array:
    """Return a shapely polygon's corners counter-clockwise."""
    ring = np.array(region.exterior.coords)[:-1]
    return _without_straight_corners(ring if region.exterior.is_ccw else ring[::-1])


def _ellipsoid(obstacle: Obstacle) -> tuple[Array, Array]:
    n, piece = len(obstacle.center), np.zeros(WIDTH)
    curvatures, directions = np.linalg.eigh(obstacle.hessian)
    axes = np.column_stack([np.eye(3), np.full(3, 1 / curvatures[0])])
    axes[:n, :n], axes[:n, SQUARE] = directions.T, 1 / curvatures
    piece[IS_ELLIPSOID], piece[RADIUS] = True, curvatures[0] ** -0.5
    piece[CENTER:SHIFT] = in_space(obstacle.center)
    piece[LOW], piece[HIGH] = obstacle.bounds(3)[:, 2] if n == 3 else (-np.inf, np.inf)
    return piece, axes


def _prisms(polygon: Polygon) -> Iterator[tuple[Array, Array]]:
    """Yield a polygon's pieces, each with its edges.

    The outside of a workspace is a half-plane for each edge of its convex hull, the pockets between
    it and that hull, the floor and the ceiling.
    """
    from shapely import geometry

    region = geometry.Polygon(polygon.corners)
    low, high = (-np.inf, np.inf) if polygon.heights is None else polygon.heights

    def piece(ring: Array | None, low: float = -np.inf, high: float = np.inf) -> Array:
        row = np.zeros(WIDTH)
        row[ROUNDING], row[LOW], row[HIGH], row[RADIUS] = polygon.rounding, low, high, np.inf
        if ring is not None:
            middle = row[CENTER : CENTER + 2] = (ring.min(axis=0) + ring.max(axis=0)) / 2
            row[RADIUS] = np.linalg.norm(ring - middle, axis=1).max()
        return row

    if not polygon.inverted:
        for ring in convex_parts(polygon.corners):
            yield piece(ring, low, high), _edges(ring, region)
        return
    for edge in _edges(_corners(region.convex_hull)[::-1], region):
        yield piece(None), edge[None]
    pockets = region.convex_hull.difference(region)
    for pocket in getattr(pockets, "geoms", [pockets]):
        if pocket.area > 1e-12 * pocket.length**2:
            for ring in convex_parts(_corners(pocket)):
                yield piece(ring), _edges(ring, region)
    if polygon.heights is not None:
        yield piece(None, high=low), np.zeros((0, SEAM + 1))
        yield piece(None, low=high), np.zeros((0, SEAM + 1))


def _edges(ring: Array, whole: Any) -> Array:
    """Return a row for each edge of `ring`. Those off the outline of `whole` are seams."""
    from shapely import geometry

    ends = np.roll(ring, -1, axis=0)
    lengths = np.linalg.norm(ends - ring, axis=1)
    along = (ends - ring) / lengths[:, None]
    normals = along[:, ::-1] * [1, -1]
    outline = whole.exterior
    gaps = [
        max(outline.distance(geometry.Point(a + share * (b - a))) for share in (0.2, 0.5, 0.8))
        for a, b in (zip(ring, ends, strict=True) if whole.area < whole.convex_hull.area else ())
    ]
    seams = np.array(gaps) > 1e-6 * lengths if gaps else np.zeros(len(ring))
    begin = (along * ring).sum(axis=1)
    overlap = seams * max(_OVERLAP, _RELATIVE_OVERLAP * np.abs(ring).max())
    offsets = (normals * ring).sum(axis=1) + overlap
    return np.column_stack([normals, offsets, begin, begin + lengths, overlap])
