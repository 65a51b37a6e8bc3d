"""Hybrid A*: a search for a manoeuvre through a tight place, a bounded piece at a time.

As in Dolgov, Thrun, Montemerlo and Diebel, "Practical Search Techniques in Path Planning for
Autonomous Driving", 2008, each cell of x, y and heading keeps one exact pose, and the true outline
is checked along every move. The moves are the motion model's primitives, and shrink with the
clearance. The local path is the heuristic, and the search ends where the steering can take over.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import FLOOR
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.base.observed_grid import ObservedGrid, edge_is_observed
from clfcbf_ros.robot.base.twist import Pose, drive, turn_between
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.planning.collision import (
    FAR,
    CollisionMap,
    LocalPath,
    clearance_at,
    collision_map,
    simulate_steering,
)
from clfcbf_ros.robot.planning.heap import Entries, pop, push
from clfcbf_ros.robot.planning.polyline import Position
from clfcbf_ros.robot.planning.tuning import Tuning

# Work is counted in points tried against the outline: that of a piece at an effort of 1, which is
# about a millisecond, and that of a pose. The search gives up after this many pieces.
_PIECE = 200_000
_POSE = 60
_MOST_PIECES = 300
_MOST_NODES = 1 << 16

# The heuristic's weight, and the cost of a metre at the least clearance, over that of one with
# twice the margin. The weight is the greater, so that a long tight aisle does not flood the search.
_GREED, _TIGHT_COST = 3.0, 1.5
# In radii of the robot: the cost of a change of gear, and of a change of curvature.
_GEAR_COST, _STEER_COST = 0.6, 0.08
# The cost of a metre backwards, and in the heuristic that of a metre off the local path.
_REVERSE_COST, _OFFSET_COST = 1.2, 1.5
# The steering may take over where it keeps this many margins, over this many radii of the robot.
_EASY_MARGINS, _EASY_RADII = 1.5, 3
# A manoeuvre ends within this share of the goal's tolerance.
_WELL_WITHIN = 0.6

# The columns of a node, of which the first five are those of the answer.
X, Y, YAW, GAP, GEAR, _MOVE, _PARENT, _PLACE, _COST, _RANK, _SQUEEZED, _CLOSED = range(12)
_RUNNING, _NO_WAY = -1, -2


class Rules(NamedTuple):
    """What a manoeuvre has to keep to.

    Attributes:
        least: The clearance to keep; and `at_first`, that until a start nearer than it is left.
        floor: The clearance below which the safety filter may refuse a move.
        past: The distance along the local path before which the steering may not take over.
        reach: How far from the start the manoeuvre may lead.
        facing: How near the heading at the local path's end counts as reached.
    """

    least: float
    at_first: float
    floor: float
    margin: float
    past: float
    reach: float
    facing: float
    lookahead: float
    lead: float
    may_reverse: bool
    moves: Array


class HybridSearch:
    """A search from `start`, to past the distance `past` on a local path.

    Attributes:
        poses: Once it is over, rows of X, Y, YAW, GAP and the GEAR that leads there (1, −1, or 0
            for a turn in place). None if there is no manoeuvre.
        farthest: The last point of the local path that the search got to.
    """

    def __init__(
        self, start: Pose, local: LocalPath, past: float, tuning: Tuning, local_map: LocalMap
    ) -> None:
        body, reach = tuning.footprint, 2 * tuning.survey
        world = collision_map(start[:2], reach + tuning.survey, local_map.points, body)
        gap, least = clearance_at(world, start, FAR)[0], tuning.least_gap
        # From too near a wall every move swings the tail in. The safety filter says by how much.
        at_first, floor = least if gap >= least else gap / 3, 1.1 * FLOOR * tuning.margin
        limits = least, at_first, floor if gap > floor else 0.7 * gap, tuning.margin, past, reach
        steering = *tuning.slow_steering, tuning.reverse > 0, tuning.model.primitives
        rules = Rules(*limits, tuning.heading_tolerance / 2, *steering)
        rear = body.leading_edge(-1, local_map.observed.cell), local_map.observed.grid
        self._problem = world, local, np.column_stack(_headings(world, local, rules)), rules, rear
        self._nodes = np.empty((_MOST_NODES, _CLOSED + 1))
        self._table = np.empty(2 * _MOST_NODES, np.int64)
        self._heap = np.zeros(_MOST_NODES), np.zeros(_MOST_NODES, np.int32)
        self._nodes[0] = *start, gap, 0, -1, -1, 0, 0, 0, 1, 0
        self._sizes, self._end, self._pieces, self._effort = (1, 1), _RUNNING, -2, tuning.effort
        self.poses: Array | None = None

    def advance(self) -> bool:
        """Do one piece of work, and tell whether the search is over."""
        nodes, self._pieces = self._nodes, self._pieces + 1
        if self._end == _RUNNING and self._pieces <= math.ceil(_MOST_PIECES / self._effort):
            if self._pieces > 0:
                tree, work = (nodes, self._table, *self._heap), int(_PIECE * self._effort)
                self._sizes, self._end = _expand(tree, self._sizes, self._problem, work)
            elif self._pieces == 0:
                self._table.fill(0)  # A piece of its own, as the system hands the memory over now.
            return False
        place = int(nodes[: self._sizes[0], _PLACE].max())
        self.farthest: Position = tuple(self._problem[1].samples[place].tolist())
        trail = [self._end]
        while trail[-1] > 0:
            trail.append(int(nodes[trail[-1], _PARENT]))
        self.poses = nodes[trail[::-1], : GEAR + 1] if self._end >= 0 else None
        return True


def _headings(world: CollisionMap, local: LocalPath, rules: Rules) -> tuple[Array, Array]:
    """Return the heading to expect at each point of the local path, and if its opposite will do."""
    samples, spacing, tolerance, yaw = local
    along = np.gradient(samples, axis=0)
    headings, either = np.arctan2(along[:, 1], along[:, 0]), np.zeros(len(samples))
    if tolerance and math.isfinite(yaw):
        last = int(world.radius / spacing) + 1
        # With no room to turn round at the end, the robot has to come in the way that it will face.
        x, y = samples[-1].tolist()
        if (
            min(clearance_at(world, (x, y, k * math.pi / 8), FAR)[0] for k in range(16))
            < rules.least
        ):
            headings += math.pi * (math.cos(headings[-1] - yaw) < -0.5)
            headings[-last:] = yaw
            return headings, either
    return headings, either + rules.may_reverse


@compiled_lean
def _expand(
    tree: tuple[Array, Indices, Array, Entries],
    sizes: tuple[int, int],
    problem: tuple[CollisionMap, LocalPath, Array, Rules, tuple[Array, ObservedGrid]],
    work: int,
) -> tuple[tuple[int, int], int]:
    """Go on with A*. Return the numbers of nodes and queued, and the end, _RUNNING or _NO_WAY.

    `table` is a hash table of cells: each entry is a cell's name, and in its low bits its node.
    `behind` has points just beyond the rear edge, and the observed space that they keep to.
    """
    (nodes, table, keys, entries), (count, queued) = tree, sizes
    world, local, expected, rules, behind = problem
    radius = world.radius
    while work > 0:
        if queued == 0 or count + len(rules.moves) > len(nodes):
            return (count, queued), _NO_WAY
        queued -= 1
        parent = pop(keys, entries, queued)
        here = nodes[parent]
        if here[_CLOSED]:
            continue
        here[_CLOSED] = 1.0
        pose = here[X], here[Y], here[YAW]
        done, tried = _is_end(here, world, local, rules)
        if done and parent > 0:
            return (count, queued), parent
        work -= tried
        size = _cell_size(pose, here[GAP], radius, local, rules)
        least = rules.at_first if here[_SQUEEZED] else rules.least
        away = math.hypot(pose[0] - nodes[0, X], pose[1] - nodes[0, Y])
        for move in range(len(rules.moves) if away < rules.reach else 0):
            travel, turn = rules.moves[move, 0] * size, rules.moves[move, 2] * size / radius
            gear, there = np.sign(travel), drive(pose, (travel, 0.0, turn), 1.0)
            if gear < 0 and not rules.may_reverse:
                continue
            # What lies farther off may well have come into view by the time that it matters.
            if gear < 0 and away <= radius and not edge_is_observed(there, behind[0], behind[1]):
                continue
            work -= _POSE
            rival = table[_slot(table, _cell_name(there, size, radius))] & (_MOST_NODES - 1)
            if rival and nodes[rival, _CLOSED]:
                continue
            sweep = abs(travel) + radius * abs(turn)
            gap, tried = clearance_at(world, there, min(here[GAP] + sweep, FAR))
            work -= tried + _POSE
            if gap < least:
                continue
            cell = _cell_name(there, _cell_size(there, gap, radius, local, rules), radius)
            slot = _slot(table, cell)
            rival = table[slot] & (_MOST_NODES - 1)

            cost = here[_COST] + _move_cost(here, move, size, gap, radius, rules)
            place, rest = _estimate(there, int(here[_PLACE]), local, expected, world)
            rank = cost + _GREED * rest + radius * _tightness(gap, rules)
            if rival and (nodes[rival, _CLOSED] or nodes[rival, _RANK] <= rank):
                continue
            # Check between the two poses, as finely as their clearances make necessary.
            pieces = 1 + int(sweep / max(here[GAP] + gap - 2 * least, rules.least))
            clear = True
            for piece in range(1, pieces):
                between, tried = clearance_at(
                    world, drive(pose, (travel, 0.0, turn), piece / pieces), least
                )
                clear, work = clear and between >= least, work - tried - _POSE
            if not clear:
                continue
            if rival:
                nodes[rival, _CLOSED] = 1.0
            squeezed = here[_SQUEEZED] * (gap < _EASY_MARGINS * rules.margin)
            links = float(move), float(parent), float(place)
            row = (*there, gap, gear, *links, cost, rank, squeezed, 0.0)
            for column in range(len(row)):
                nodes[count, column] = row[column]
            table[slot] = cell | count
            push(keys, entries, queued, rank, count)
            count, queued = count + 1, queued + 1
    return (count, queued), _RUNNING


@compiled_lean
def _tightness(gap: float, rules: Rules) -> float:
    """Return 0 at twice the margin, 1 at the least clearance, and 4 below the floor."""
    share = min(max(2 * rules.margin - gap, 0.0) / (2 * rules.margin - rules.least), 1.0)
    return (share + (gap < rules.floor)) ** 2


@compiled_lean
def _move_cost(
    node: Array, move: int, size: float, gap: float, radius: float, rules: Rules
) -> float:
    """Return the cost of a move from a node to a pose whose clearance is `gap`."""
    travel, turn = rules.moves[move, 0] * size, rules.moves[move, 2] * size
    length = abs(travel) * (_REVERSE_COST if travel < 0 else 1.0) + abs(turn) / 2
    cost = length * (1 + _TIGHT_COST * _tightness(gap, rules))
    if 0 <= node[_MOVE] != move:
        shifts = np.sign(travel) != node[GEAR] or travel == 0
        cost += radius * (_GEAR_COST if shifts else _STEER_COST)
    return cost


@compiled_lean
def _cell_size(pose: Pose, gap: float, radius: float, local: LocalPath, rules: Rules) -> float:
    """Return a size that resolves the spare clearance, and near the goal its tolerance."""
    samples, _, tolerance, _ = local
    size, spare = max(min(rules.margin / 2, radius / 8), radius / 60), gap - rules.least
    if tolerance:
        distance = math.hypot(pose[0] - samples[-1, 0], pose[1] - samples[-1, 1])
        spare = min(spare, distance / 3)
        if distance < 3 * size and tolerance < size * 1.5:
            return tolerance / 2
    while 2 * size <= min(spare, radius / 3):
        size *= 2
    return size


@compiled_lean
def _cell_name(pose: Pose, size: float, radius: float) -> int:
    """Return a positive hash of a pose's cell, with the low bits left free for a node."""
    name = int(size * 1e5)
    for value in (pose[0], pose[1], turn_between(0.0, pose[2]) * radius):
        name = ((name ^ (name >> 23)) * 1_000_003 + math.floor(value / size) * 7919) & (2**42 - 1)
    return (((name ^ (name >> 21)) * 1_000_003 & (2**42 - 1)) << 18) | _MOST_NODES


@compiled_lean
def _slot(table: Indices, cell: int) -> int:
    """Return where a cell stands in the hash table, or the free place for it."""
    slot = (cell >> 18) & (len(table) - 1)
    while table[slot] != 0 and table[slot] & -_MOST_NODES != cell:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@compiled_lean
def _estimate(
    pose: Pose, place: int, local: LocalPath, expected: Array, world: CollisionMap
) -> tuple[int, float]:
    """Return the sample to make for, near `place`, and the cost to the end by way of it."""
    samples, spacing, tolerance, yaw = local
    best, least, radius, middle = place, math.inf, world.radius, world.box[0]
    # It is the body's middle that keeps to the route, but the axle that arrives.
    if tolerance:
        middle *= min((len(samples) - 1 - place) * spacing / (4 * radius), 1.0)
    x, y = pose[0] + middle * math.cos(pose[2]), pose[1] + middle * math.sin(pose[2])
    for k in range(max(place - 4, 0), min(place + 5, len(samples))):
        # Rounded off, so that a small offset is not worth steering for.
        off = math.sqrt((samples[k, 0] - x) ** 2 + (samples[k, 1] - y) ** 2 + (radius / 4) ** 2)
        if _OFFSET_COST * off - k * spacing < least:
            best, least = k, _OFFSET_COST * off - k * spacing
    error = abs(turn_between(pose[2], expected[best, 0]))
    if expected[best, 1]:
        error = min(error, 1.5 * math.pi - error)
    least += radius * error / 2
    if expected[-1, 0] == yaw:
        # To park, the robot cannot slide sideways: an offset e takes a length of about √(radius·e).
        dx, dy = pose[0] - samples[-1, 0], pose[1] - samples[-1, 1]
        least += 2 * math.sqrt(radius * min(abs(dy * math.cos(yaw) - dx * math.sin(yaw)), radius))
    return best, least


@compiled_lean
def _is_end(node: Array, world: CollisionMap, local: LocalPath, rules: Rules) -> tuple[bool, int]:
    """Tell whether the manoeuvre may end at a node, and the number of points tried."""
    samples, spacing, tolerance, yaw = local
    pose, place, last = (node[X], node[Y], node[YAW]), int(node[_PLACE]), len(samples) - 1
    if tolerance == 0 and (last - place) * spacing <= rules.lookahead:
        return True, 0
    near = (
        math.hypot(pose[0] - samples[last, 0], pose[1] - samples[last, 1])
        <= _WELL_WITHIN * tolerance
    )
    if near and not abs(turn_between(pose[2], yaw)) > rules.facing:
        return True, 0
    place = max(place - int(max(world.box[0], 0.0) / spacing) - 2, 0)  # The axle's.
    if place * spacing < rules.past and not near:
        return False, 0
    span = place, min(place + int(_EASY_RADII * world.radius / spacing), last)
    collision, tried = simulate_steering(
        world, pose, local, span, (rules.lookahead, rules.lead), _EASY_MARGINS * rules.margin
    )
    return collision == math.inf, tried + 10 * _POSE
