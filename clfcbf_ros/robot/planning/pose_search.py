"""A search over poses for a way through a tight place, a bounded piece at a time.

It is hybrid A* (Dolgov, Thrun, Montemerlo and Diebel, "Practical Search Techniques in Path Planning
for Autonomous Driving", 2008): each cell of x, y and heading keeps one exact pose, and the true
outline is checked along every move. The moves are arcs, forwards and backwards, and turns on the
spot. Cells and moves shrink with the clearance. The route through the place is the heuristic, and
the search ends where ordinary steering can take over.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Indices, Pose
from clfcbf_ros.robot.base.motion import drive
from clfcbf_ros.robot.base.seen_grid import SeenGrid, edge_is_seen
from clfcbf_ros.robot.planning.fit import FAR, Scene, Stretch, gap_at, rehearse, turn_between
from clfcbf_ros.robot.planning.heap import Entries, pop, push

# Work is counted in points tried against the outline: that of a piece at an effort of 1, which is
# about a millisecond, and that of a pose. The search gives up after this many pieces.
_PIECE = 200_000
_POSE = 60
_MOST_PIECES = 300
_MOST_NODES = 1 << 16

# Each move's travel in cells, and its turn in cells of heading.
_MOVES = np.array(
    [(1.5 * gear, turn) for gear in (1, -1) for turn in (0, 0.5, -0.5, 1.5, -1.5)]
    + [(0, 1.01), (0, -1.01)]
)
# The heuristic's weight, and the price of a metre at the least clearance, over that of one with
# twice the margin. The weight is the greater, so that a long tight aisle does not flood the search.
_GREED, _TIGHT_PRICE = 3.0, 1.5
# In radii of the robot: the price of a change of gear, and of a change of curvature.
_GEAR_PRICE, _STEER_PRICE = 0.6, 0.08

# The columns of a node, of which the first five are those of the answer.
X, Y, YAW, GAP, GEAR, _MOVE, _PARENT, _PLACE, _COST, _RANK, _SQUEEZED, _CLOSED = range(12)
_RUNNING, _NO_WAY = -1, -2


class Rules(NamedTuple):
    """What a way has to keep to.

    Attributes:
        least: The clearance to keep; and `at_first`, that until a start nearer than it is left.
        floor: The clearance below which the safety filter may refuse a move.
        margin: The robot's. Ordinary steering may take over where it keeps half as much again.
        past: The distance along the stretch before which it may not.
        reach: How far from the start the way may lead.
        facing: How near the heading at the stretch's end counts as reached.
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


def search_poses(
    scene: Scene,
    start: Pose,
    stretch: Stretch,
    rules: Rules,
    behind: tuple[Array, SeenGrid],
    effort: float,
) -> Generator[None, None, Array | float]:
    """Yield after each piece of work.

    Args:
        behind: Points just beyond the rear edge, and the space seen, to which backing has to keep.

    Returns:
        Rows of X, Y, YAW, GAP and the GEAR that leads there (1, −1, or 0 for a turn on the spot).
        If there is no way, the greatest distance along the stretch that was reached.
    """
    nodes, table = np.empty((_MOST_NODES, _CLOSED + 1)), np.empty(2 * _MOST_NODES, np.int64)
    keys, entries = np.zeros(_MOST_NODES), np.zeros(_MOST_NODES, np.int32)
    nodes[0] = *start, gap_at(scene, start, FAR)[0], 0, -1, -1, 0, 0, 0, 1, 0
    expected = np.column_stack(_headings(scene, stretch, rules))
    yield
    table.fill(0)  # A piece of its own, since the system hands the memory over only now.
    yield
    count, queued, work = 1, 1, int(_PIECE * effort)
    for _ in range(math.ceil(_MOST_PIECES / effort)):
        count, queued, end = _expand(
            nodes,
            table,
            keys,
            entries,
            count,
            queued,
            scene,
            stretch,
            expected,
            rules,
            behind,
            work,
        )
        yield
        if end != _RUNNING:
            break
    if end < 0:
        return float(nodes[:count, _PLACE].max()) * stretch.spacing
    trail = [end]
    while trail[-1] > 0:
        trail.append(int(nodes[trail[-1], _PARENT]))
    return nodes[trail[::-1], : GEAR + 1]


def _headings(scene: Scene, stretch: Stretch, rules: Rules) -> tuple[Array, Array]:
    """Return the heading to expect at each point of the stretch, and if its opposite will do."""
    samples, spacing, tolerance, yaw = stretch
    along = np.gradient(samples, axis=0)
    headings, either = np.arctan2(along[:, 1], along[:, 0]), np.zeros(len(samples))
    if tolerance and math.isfinite(yaw):
        last = int(scene.radius / spacing) + 1
        # With no room to turn round at the end, the robot has to come in the way that it will face.
        x, y = samples[-1].tolist()
        if min(gap_at(scene, (x, y, k * math.pi / 8), FAR)[0] for k in range(16)) < rules.least:
            headings += math.pi * (math.cos(headings[-1] - yaw) < -0.5)
            headings[-last:] = yaw
            return headings, either
    return headings, either + rules.may_reverse


@compiled_lean
def _expand(
    nodes: Array,
    table: Indices,
    keys: Array,
    entries: Entries,
    count: int,
    queued: int,
    scene: Scene,
    stretch: Stretch,
    expected: Array,
    rules: Rules,
    behind: tuple[Array, SeenGrid],
    work: int,
) -> tuple[int, int, int]:
    """Go on with A*. Return the nodes, the queue's length, and the last node, _RUNNING or _NO_WAY.

    `table` is a hash table of cells: each entry is a cell's name, and in its low bits its node.
    """
    radius = scene.radius
    while work > 0:
        if queued == 0 or count + len(_MOVES) > len(nodes):
            return count, queued, _NO_WAY
        queued -= 1
        parent = pop(keys, entries, queued)
        here = nodes[parent]
        if here[_CLOSED]:
            continue
        here[_CLOSED] = 1.0
        pose = here[X], here[Y], here[YAW]
        done, tried = _is_end(here, scene, stretch, rules)
        if done and parent > 0:
            return count, queued, parent
        work -= tried
        size = _cell_size(pose, here[GAP], radius, stretch, rules)
        least = rules.at_first if here[_SQUEEZED] else rules.least
        away = math.hypot(pose[0] - nodes[0, X], pose[1] - nodes[0, Y])
        for move in range(len(_MOVES) if away < rules.reach else 0):
            travel, turn = _MOVES[move, 0] * size, _MOVES[move, 1] * size / radius
            gear, there = np.sign(travel), drive(pose, travel, turn, 1.0)
            if gear < 0 and not rules.may_reverse:
                continue
            # What lies farther off may well have come into view by the time that it matters.
            if gear < 0 and away <= radius and not edge_is_seen(there, behind[0], behind[1]):
                continue
            work -= _POSE
            rival = table[_slot(table, _cell_name(there, size, radius))] & (_MOST_NODES - 1)
            if rival and nodes[rival, _CLOSED]:
                continue
            sweep = abs(travel) + radius * abs(turn)
            gap, tried = gap_at(scene, there, min(here[GAP] + sweep, FAR))
            work -= tried + _POSE
            if gap < least:
                continue
            cell = _cell_name(there, _cell_size(there, gap, radius, stretch, rules), radius)
            slot = _slot(table, cell)
            rival = table[slot] & (_MOST_NODES - 1)

            cost = here[_COST] + _price(here, move, size, gap, radius, rules)
            place, rest = _estimate(there, int(here[_PLACE]), stretch, expected, scene)
            rank = cost + _GREED * rest + radius * _tightness(gap, rules)
            if rival and (nodes[rival, _CLOSED] or nodes[rival, _RANK] <= rank):
                continue
            # Check between the two poses, as finely as their clearances make necessary.
            pieces = 1 + int(sweep / max(here[GAP] + gap - 2 * least, rules.least))
            clear = True
            for piece in range(1, pieces):
                between, tried = gap_at(scene, drive(pose, travel, turn, piece / pieces), least)
                clear, work = clear and between >= least, work - tried - _POSE
            if not clear:
                continue
            if rival:
                nodes[rival, _CLOSED] = 1.0
            squeezed = here[_SQUEEZED] * (gap < 1.5 * rules.margin)
            links = float(move), float(parent), float(place)
            row = (*there, gap, gear, *links, cost, rank, squeezed, 0.0)
            for column in range(len(row)):
                nodes[count, column] = row[column]
            table[slot] = cell | count
            push(keys, entries, queued, rank, count)
            count, queued = count + 1, queued + 1
    return count, queued, _RUNNING


@compiled_lean
def _tightness(gap: float, rules: Rules) -> float:
    """Return 0 at twice the margin, 1 at the least clearance, and 4 below the floor."""
    share = min(max(2 * rules.margin - gap, 0.0) / (2 * rules.margin - rules.least), 1.0)
    return (share + (gap < rules.floor)) ** 2


@compiled_lean
def _price(node: Array, move: int, size: float, gap: float, radius: float, rules: Rules) -> float:
    """Return the cost of a move from a node to a pose whose clearance is `gap`."""
    travel, turn = _MOVES[move, 0] * size, _MOVES[move, 1] * size
    length = abs(travel) * (1.2 if travel < 0 else 1.0) + abs(turn) / 2
    price = length * (1 + _TIGHT_PRICE * _tightness(gap, rules))
    if 0 <= node[_MOVE] != move:
        shifts = np.sign(travel) != node[GEAR] or travel == 0
        price += radius * (_GEAR_PRICE if shifts else _STEER_PRICE)
    return price


@compiled_lean
def _cell_size(pose: Pose, gap: float, radius: float, stretch: Stretch, rules: Rules) -> float:
    """Return a size that resolves the spare clearance, and near the goal its tolerance."""
    samples, _, tolerance, _ = stretch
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
    pose: Pose, place: int, stretch: Stretch, expected: Array, scene: Scene
) -> tuple[int, float]:
    """Return the point of the stretch to make for, near `place`, and the cost to the end by it."""
    samples, spacing, tolerance, yaw = stretch
    best, least, radius, middle = place, math.inf, scene.radius, scene.box[0]
    # It is the body's middle that keeps to the route, but the axle that arrives.
    if tolerance:
        middle *= min((len(samples) - 1 - place) * spacing / (4 * radius), 1.0)
    x, y = pose[0] + middle * math.cos(pose[2]), pose[1] + middle * math.sin(pose[2])
    for k in range(max(place - 4, 0), min(place + 5, len(samples))):
        # Rounded off, so that a small offset is not worth steering for.
        off = math.sqrt((samples[k, 0] - x) ** 2 + (samples[k, 1] - y) ** 2 + (radius / 4) ** 2)
        if 1.5 * off - k * spacing < least:
            best, least = k, 1.5 * off - k * spacing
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
def _is_end(node: Array, scene: Scene, stretch: Stretch, rules: Rules) -> tuple[bool, int]:
    """Tell whether the way may end at a node, and the number of points tried."""
    samples, spacing, tolerance, yaw = stretch
    pose, place, last = (node[X], node[Y], node[YAW]), int(node[_PLACE]), len(samples) - 1
    if tolerance == 0 and (last - place) * spacing <= rules.lookahead:
        return True, 0
    near = math.hypot(pose[0] - samples[last, 0], pose[1] - samples[last, 1]) <= 0.6 * tolerance
    if near and not abs(turn_between(pose[2], yaw)) > rules.facing:
        return True, 0
    place = max(place - int(max(scene.box[0], 0.0) / spacing) - 2, 0)  # The axle's.
    if place * spacing < rules.past and not near:
        return False, 0
    span = place, min(place + int(3 * scene.radius / spacing), last)
    misfit, tried = rehearse(
        scene, pose, stretch, span, (rules.lookahead, rules.lead), 1.5 * rules.margin
    )
    return misfit == math.inf, tried + 10 * _POSE
