"""The shortest free routes to the goal, in a plane or in space.

A shortest route bends only where it touches an obstacle. So the waypoints stand off corners, edges
and curved faces, and those that see each other are joined: a visibility graph (Lozano-Pérez and
Wesley, 1979). Each waypoint stands as far off as there is room for, which keeps narrow gaps open.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean, compiled_nogil
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.obstacles.distances import (
    Point,
    as_point,
    blocker,
    clearance,
    norm,
    plus,
    point_at,
)
from clfcbf_ros.model.obstacles.pieces import (
    FIRST,
    WIDTH,
    in_space,
    piece_rows,
    piece_table,
    pieces_near,
)
from clfcbf_ros.model.scenario import Scenario

# A waypoint's row: its place, its standoff, the length of its route, and the next one's row.
PLACE, STANDOFF, TO_GO, NEXT = 0, 3, 4, 5

# A leg keeps this share of its ends' standoff from every obstacle.
LEG_ROOM = 0.4
# The full standoff is a share of a typical obstacle's size, and of the workspace's at most. It is
# halved up to this many times where there is no room.
_OBSTACLE_SHARE, _WORKSPACE_SHARE, _HALVINGS = 0.15, 0.03, 12
# Past this many legs, or legs times pieces, each waypoint is tried only with some of the others.
_MOST_LEGS, _MOST_WORK, _FEWEST_NEIGHBOURS = 400_000, 2e8, 16


class Roadmap:
    """The waypoints from which the goal can be reached, past the obstacles that stand still.

    Args:
        has_waypoints: False leaves only the goal, for a guide that just minds what moves.

    Attributes:
        table: The pieces of every barrier, then a row for each waypoint, nearest the goal first.
        goal_row: The row of the first waypoint, which is the goal.
        standoff: How far a waypoint stands off where there is room.
    """

    def __init__(self, scenario: Scenario, has_waypoints: bool = True) -> None:
        self.has_waypoints, self._dimension = has_waypoints, scenario.dimension
        pieces = piece_table(dict(enumerate(scenario.barriers)))
        self.standoff, self.goal_row = _full_standoff(scenario), len(pieces)
        goal = in_space(scenario.goal)
        places, standoffs = _waypoints(
            scenario.barriers if has_waypoints else (), scenario.bounds(), pieces, self.standoff
        )
        room = max(clearance(pieces, as_point(goal), self.standoff), 0.0)
        places, standoffs = np.vstack([goal, places]), np.append(room, standoffs)
        to_go, following = _routes(pieces, places, standoffs, self.standoff)
        order = np.argsort(to_go, kind="stable")[: np.isfinite(to_go).sum()]
        rows = np.zeros(len(places))
        rows[order] = self.goal_row + np.arange(len(order))
        waypoints = np.column_stack([places, standoffs, to_go, rows[np.maximum(following, 0)]])
        self.table = np.vstack([pieces, np.pad(waypoints[order], ((0, 0), (0, WIDTH - NEXT - 1)))])

    def route(self, start: Array) -> Array | None:
        """Return the waypoints from `start` to the goal as rows, or None if there is no way."""
        row = first_waypoint(self.table, self.goal_row, len(self.table), as_point(start))
        return None if row < 0 else self.route_from(row)

    def route_from(self, row: int) -> Array:
        """Return the waypoints from that of this row to the goal; none if `row` is −1."""
        rows = [row] if row >= 0 else []
        while rows and rows[-1] != self.goal_row:
            rows.append(int(self.table[rows[-1], NEXT]))
        return self.table[rows, : self._dimension]


@lru_cache(maxsize=2)
def roadmap_of(scenario: Scenario) -> Roadmap:
    """Return a scenario's roadmap. The checks, the controller and the judge of a run share it."""
    return Roadmap(scenario)


@compiled_lean
def first_waypoint(table: Array, first: int, last: int, x: Point) -> int:
    """Of the waypoints in these rows that x sees, return the one with the shortest route, or −1.

    One that is seen only by a hair is taken if there is no other.
    """
    best, shortest, suspect = -1, math.inf, int(table[0, FIRST]) - 1
    for share in (LEG_ROOM, 0.0):
        for row in range(first, last if best < 0 else first):
            if table[row, TO_GO] >= shortest:
                break
            place = point_at(table, row, PLACE)
            length = norm(plus(place, -1.0, x)) + table[row, TO_GO]
            if length < shortest:
                suspect = blocker(table, x, place, share * table[row, STANDOFF], suspect)
                if suspect < 0:
                    best, shortest = row, length
    return best


def _full_standoff(scenario: Scenario) -> float:
    spans = np.array(
        [np.ptp(each.bounds(scenario.dimension), axis=0) for each in scenario.barriers]
    )
    sizes = np.where(np.isfinite(spans), spans, 0).max(axis=1)
    standoff = _OBSTACLE_SHARE * float(np.median(sizes))
    return standoff if scenario.workspace is None else min(standoff, _WORKSPACE_SHARE * sizes[-1])


def _waypoints(
    barriers: Sequence[AnyObstacle], box: Array, pieces: Array, full: float
) -> tuple[Array, Array]:
    """Return the waypoints' places, and how far each stands off."""
    places, standoffs = [np.zeros((0, 3))], [np.zeros(0)]
    for barrier in (each for each in barriers if each.velocity is None):
        points, normals = map(in_space, barrier.surface(box, full / 8))
        if not len(points):
            continue
        shares = np.zeros(len(points))
        _find_standoffs(pieces_near(pieces, points, 2 * full), points, normals, full, shares)
        points, normals, shares = points[shares > 0], normals[shares > 0], shares[shares > 0]
        # Keep one in each cell of place and direction. A chord across two cells of this size still
        # clears the surface, because its sag is its length times its turn over eight.
        cell = np.sqrt(shares)[:, None]
        reach = 3 * full * (box.shape[1] - 1)
        cells = np.column_stack(
            [shares, points // (reach * cell), np.round(normals / (0.5 * cell))]
        )
        kept = _middle_of_each(np.unique(cells, axis=0, return_inverse=True)[1].ravel(), points)
        places.append(points[kept] + full * shares[kept, None] * normals[kept])
        standoffs.append(full * shares[kept])
    return np.vstack(places), np.concatenate(standoffs)


def _middle_of_each(groups: Any, points: Array) -> Any:
    """Return the index of the point that is nearest the mean of each group."""
    means = np.column_stack([np.bincount(groups, x) / np.bincount(groups) for x in points.T])
    order = np.lexsort((np.linalg.norm(points - means[groups], axis=1), groups))
    return order[np.unique(groups[order], return_index=True)[1]]


@compiled_nogil
def _find_standoffs(
    table: Array, points: Array, normals: Array, full: float, shares: Array
) -> None:
    """Write the largest share of the standoff at which no other obstacle is nearer, or zero."""
    for k in range(len(points)):
        point, normal = point_at(points, k, 0), point_at(normals, k, 0)
        for halvings in range(_HALVINGS + 1):
            standoff = full * 0.5**halvings
            room = clearance(table, plus(point, standoff, normal), standoff)
            if room >= 0.98 * standoff:
                shares[k] = 0.5**halvings
            if room >= 0.98 * standoff or room < -standoff:
                break


def _routes(pieces: Array, places: Array, standoffs: Array, full: float) -> tuple[Array, Any]:
    """Return the length of each waypoint's route to the first one, and the next waypoint on it."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import dijkstra

    count = len(places)
    legs = _candidate_legs(places, min(_MOST_LEGS, _MOST_WORK / len(piece_rows(pieces))))
    free = np.zeros(len(legs), bool)
    _find_free(pieces, places, standoffs, legs, free)
    a, b = legs[free].T
    # A barrier lets the distance fall only at a rate, so a narrow place takes time to enter.
    toll = np.append(0, full * np.log(full / standoffs[1:]) / 4)
    lengths = np.linalg.norm(places[a] - places[b], axis=1) + toll[a] + toll[b] + 1e-9 * full
    graph = coo_matrix((lengths, (a, b)), (count, count)).tocsr()
    return dijkstra(graph, directed=False, indices=0, return_predecessors=True)


def _candidate_legs(places: Array, most: float) -> Any:
    """Return all pairs of waypoints or, of too many, the near ones and a sample of the rest."""
    count = len(places)
    neighbours = max(int(most / count), _FEWEST_NEIGHBOURS)
    if count <= 2 * neighbours:
        return np.column_stack(np.triu_indices(count, 1))
    from scipy.spatial import KDTree

    near = KDTree(places).query(places, neighbours)[1]
    far = np.random.default_rng(0).integers(count, size=(count, neighbours // 2))
    own, others = np.arange(count)[:, None], np.column_stack([np.zeros(count, int), near, far])
    pairs = np.unique(np.minimum(own, others) * count + np.maximum(own, others))
    legs = np.column_stack(np.divmod(pairs, count))
    return legs[legs[:, 0] != legs[:, 1]]


@compiled_nogil
def _find_free(table: Array, places: Array, standoffs: Array, legs: Any, free: Any) -> None:
    suspect = int(table[0, FIRST]) - 1
    for k in range(len(legs)):
        a, b = legs[k, 0], legs[k, 1]
        room = LEG_ROOM * min(standoffs[a], standoffs[b])
        suspect = blocker(table, point_at(places, a, 0), point_at(places, b, 0), room, suspect)
        free[k] = suspect < 0
