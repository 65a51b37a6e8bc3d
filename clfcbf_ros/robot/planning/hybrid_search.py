"""Hybrid A*: a search for a manoeuvre through a tight place, a bounded piece at a time.

As in Dolgov, Thrun, Montemerlo and Diebel, "Practical Search Techniques in Path Planning for
Autonomous Driving", 2008, each cell of x, y and heading keeps one exact pose, and the true outline
is checked along every move. The moves are the motion model's primitives, and shrink with the
clearance. The local path is the heuristic, and the search ends where the steering can take over.
A base that cannot turn in place ends it on a curve that leads exactly to the goal.
"""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import FLOOR, GIVE
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.base.observed_grid import ObservedGrid, leads_into_observed
from clfcbf_ros.robot.base.twist import Pose, Twist, drive, turn_between
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.planning.collision import (
    FAR,
    CollisionMap,
    LocalPath,
    clearance_at,
    collision_map,
)
from clfcbf_ros.robot.planning.heap import Entries, pop, push
from clfcbf_ros.robot.planning.hybrid_costs import (
    CLOSED,
    COST,
    EASY_MARGINS,
    EASY_RADII,
    GAP,
    GEAR,
    GEAR_COST,
    GREED,
    PARENT,
    PLACE,
    POSE,
    RANK,
    REVERSE_COST,
    SQUEEZED,
    STEERED_GREED,
    YAW,
    Rules,
    X,
    Y,
    estimate,
    expected_headings,
    goal_pose,
    is_end,
    move_cost,
    nears_goal,
    tightness,
)
from clfcbf_ros.robot.planning.polyline import Position
from clfcbf_ros.robot.planning.reeds_shepp import cheapest_curve
from clfcbf_ros.robot.planning.tuning import Tuning

# Work is counted in points tried against the outline: that of a piece at an effort of 1, which is
# about a millisecond. The search gives up after this many pieces.
_PIECE = 200_000
_MOST_PIECES = 300
_MOST_NODES = 1 << 16
# A radius of the robot has this many cells: in the open, at least in a tight place, and at most.
_COARSEST, _FINE, _FINEST = 3, 8, 60
# From a start that is too near a wall, the first moves may divide the clearance by this much.
_SWING = 3
# Plans keep this multiple of the safety filter's floor.
_OVER_FLOOR = 1.1

# The work of finding a curve to the goal. It is followed in at least this many steps for each
# radius of the robot, and keeps this share of the clearance at its ends.
_CURVE, _CURVE_STEPS, _NEARLY_ALL = 300, 6, 0.9
# A shorter piece of it (m) is left out.
_SHORTEST = 1e-3
# A wary search looks at these shares of a move: its end; just after the start, where the last
# manoeuvre was stopped; along it; and a little beyond, for the stop.
_WARY_SHARES = 1.0, 0.01, 0.05, 0.33, 0.67, 1.33
_RUNNING, _NO_WAY = -1, -2

# The last two are the footprint's leading edges, and the observed space that they keep to.
Problem = tuple[CollisionMap, LocalPath, Array, Rules, tuple[tuple[Array, ...], ObservedGrid]]


class HybridSearch:
    """A search from `start`, to past the distance `past` on a local path.

    Args:
        wary: Whether to back only into space that has been observed already, however far off.

    Attributes:
        poses: Once it is over, rows of X, Y, YAW, GAP and the GEAR that leads there (1, −1, or 0
            for a turn in place). None if there is no manoeuvre.
        farthest: The last point of the local path that the search got to.
    """

    def __init__(
        self,
        start: Pose,
        local: LocalPath,
        past: float,
        tuning: Tuning,
        local_map: LocalMap,
        wary: bool = False,
    ) -> None:
        body, reach = tuning.footprint, 2 * tuning.survey
        world = collision_map(start[:2], reach + tuning.survey, local_map.points, body)
        gap, least = clearance_at(world, start, FAR)[0], tuning.least_gap
        # From too near a wall every move swings the tail in. The safety filter says by how much.
        at_first = least if gap >= least else gap / _SWING
        floor = _OVER_FLOOR * FLOOR * tuning.margin
        limits = least, at_first, floor if gap > floor else GIVE * gap, tuning.margin, past, reach
        model, edges = tuning.model, body.leading_edges(local_map.observed.cell)
        rules = Rules(
            *limits,
            law=tuning.steering_law(local_map),
            foresight=max(EASY_RADII * body.radius, tuning.foresight),
            arm=tuning.arm,
            turning_radius=model.planned_radius,
            wary=wary,
            may_reverse=tuning.reverse > 0,
            moves=model.primitives(tuning.arm),
        )
        self._problem = (
            world,
            local,
            expected_headings(world, local, rules),
            rules,
            (edges, local_map.observed.grid),
        )
        self._nodes = np.empty((_MOST_NODES, CLOSED + 1))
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
        place = int(nodes[: self._sizes[0], PLACE].max())
        self.farthest: Position = tuple(self._problem[1].samples[place].tolist())
        trail = [self._end]
        while trail[-1] > 0:
            trail.append(int(nodes[trail[-1], PARENT]))
        self.poses = nodes[trail[::-1], : GEAR + 1] if self._end >= 0 else None
        return True


@compiled_lean
def _expand(
    tree: tuple[Array, Indices, Array, Entries],
    sizes: tuple[int, int],
    problem: Problem,
    work: int,
) -> tuple[tuple[int, int], int]:
    """Go on with A*. Return the numbers of nodes and queued, and the end, _RUNNING or _NO_WAY.

    `table` is a hash table of cells: each entry is a cell's name, and in its low bits its node.
    """
    (nodes, table, keys, entries), (count, queued) = tree, sizes
    world, local, expected, rules, _ = problem
    radius = world.radius
    while work > 0:
        if queued == 0 or count + len(rules.moves) > len(nodes):
            return (count, queued), _NO_WAY
        queued -= 1
        parent = pop(keys, entries, queued)
        here = nodes[parent]
        if here[CLOSED]:
            continue
        here[CLOSED] = 1.0
        pose = here[X], here[Y], here[YAW]
        done, tried = is_end(here, world, local, rules)
        if done and parent > 0:
            return (count, queued), parent
        work -= tried
        if nears_goal(int(here[PLACE]), local, rules):
            end, tried = _finish_on_curve(nodes, parent, count, problem)
            if end > 0:
                return (end + 1, queued), end
            work -= tried + _CURVE * (1 + len(rules.moves))
        size = _cell_size(pose, here[GAP], radius, local, rules)
        least = rules.at_first if here[SQUEEZED] else rules.least
        away = math.hypot(pose[0] - nodes[0, X], pose[1] - nodes[0, Y])
        for move in range(len(rules.moves) if away < rules.reach else 0):
            ahead, left = rules.moves[move, 0] * size, rules.moves[move, 1] * size
            twist = ahead, left, rules.moves[move, 2] * size / rules.arm
            gear, there = np.sign(ahead) if ahead else abs(np.sign(left)), drive(pose, twist, 1.0)
            if (gear < 0 and not rules.may_reverse) or _is_blind(pose, twist, away, problem):
                continue
            work -= POSE
            rival = table[_slot(table, _cell_name(there, size, rules.arm))] & (_MOST_NODES - 1)
            if rival and nodes[rival, CLOSED]:
                continue
            sweep = math.sqrt(ahead**2 + left**2) + radius * abs(twist[2])
            gap, tried = clearance_at(world, there, min(here[GAP] + sweep, FAR))
            work -= tried + POSE
            if gap < least:
                continue
            cell = _cell_name(there, _cell_size(there, gap, radius, local, rules), rules.arm)
            slot = _slot(table, cell)
            rival = table[slot] & (_MOST_NODES - 1)

            cost = here[COST] + move_cost(here, move, size, gap, rules)
            place, rest = estimate(there, int(here[PLACE]), local, expected, world, rules)
            rank = (
                cost
                + (STEERED_GREED if rules.turning_radius else GREED) * rest
                + radius * tightness(gap, rules)
            )
            if rival and (nodes[rival, CLOSED] or nodes[rival, RANK] <= rank):
                continue
            # Check between the two poses, as finely as their clearances make necessary.
            pieces = 1 + int(sweep / max(here[GAP] + gap - 2 * least, rules.least))
            clear = True
            for piece in range(1, pieces):
                between, tried = clearance_at(world, drive(pose, twist, piece / pieces), least)
                clear, work = clear and between >= least, work - tried - POSE
            if not clear:
                continue
            if rival:
                nodes[rival, CLOSED] = 1.0
            squeezed = here[SQUEEZED] * (gap < EASY_MARGINS * rules.margin)
            links = float(move), float(parent), float(place)
            row = (*there, gap, gear, *links, cost, rank, squeezed, 0.0)
            for column in range(len(row)):
                nodes[count, column] = row[column]
            table[slot] = cell | count
            push(keys, entries, queued, rank, count)
            count, queued = count + 1, queued + 1
    return (count, queued), _RUNNING


@compiled_lean
def _is_blind(pose: Pose, twist: Twist, away: float, problem: Problem) -> bool:
    """Tell whether a move that is `away` from the start leads back or aside into the unobserved.

    What lies farther off may well have come into view by the time that it matters.
    """
    world, _, _, rules, (edges, observed) = problem
    if away > world.radius and not rules.wary:
        return False
    for share in _WARY_SHARES:
        there = drive(pose, twist, share)
        if not leads_into_observed(there, min(twist[0], 0.0), twist[1], edges, observed):
            return True
        if not rules.wary:
            break
    return False


@compiled_lean
def _finish_on_curve(nodes: Array, parent: int, count: int, problem: Problem) -> tuple[int, int]:
    """Append nodes along a curve to the goal. Return the last, −1 if it is blocked, and work."""
    world, local, _, rules, _ = problem
    pose, gap = (nodes[parent, X], nodes[parent, Y], nodes[parent, YAW]), nodes[parent, GAP]
    goal, radius = goal_pose(pose, local), rules.turning_radius
    at_goal, work = clearance_at(world, goal, FAR)
    # Where there is room, the search goes on until it finds a curve that uses it.
    least = max(min(EASY_MARGINS * rules.margin, _NEARLY_ALL * min(gap, at_goal)), rules.least)
    costs = REVERSE_COST if rules.may_reverse else math.inf, GEAR_COST * rules.arm
    bends, lengths = cheapest_curve(pose, goal, radius, nodes[parent, GEAR], *costs)[1]
    end, place = -1, len(local.samples) - 1.0
    for piece in range(3):
        gear, left = math.copysign(1.0, lengths[piece]), radius * abs(lengths[piece])
        while left > _SHORTEST:
            step = max(gap - rules.least, rules.least) / (1 + world.radius / radius)
            step = left / math.ceil(left / min(step, world.radius / _CURVE_STEPS))
            twist = gear * step, 0.0, gear * step * bends[piece] / radius
            blind = _is_blind(
                pose, twist, math.hypot(pose[0] - nodes[0, X], pose[1] - nodes[0, Y]), problem
            )
            pose, left = drive(pose, twist, 1.0), left - step
            gap, tried = clearance_at(world, pose, FAR)
            work += tried + POSE
            if gap < least or count == len(nodes) or blind:
                return -1, work
            row = (*pose, gap, gear, -1.0, float(parent), place)
            for column in range(len(row)):
                nodes[count, column] = row[column]
            parent = end = count
            count += 1
    return end, work


@compiled_lean
def _cell_size(pose: Pose, gap: float, radius: float, local: LocalPath, rules: Rules) -> float:
    """Return a size that resolves the spare clearance, and near the goal its tolerance."""
    samples, tolerance = local.samples, local.tolerance
    size, spare = max(min(rules.margin / 2, radius / _FINE), radius / _FINEST), gap - rules.least
    if tolerance:
        distance = math.hypot(pose[0] - samples[-1, 0], pose[1] - samples[-1, 1])
        spare = min(spare, distance / 3)
        if distance < 3 * size and tolerance < size * 1.5:
            return tolerance / 2
    while 2 * size <= min(spare, radius / _COARSEST):
        size *= 2
    return size


@compiled_lean
def _cell_name(pose: Pose, size: float, arm: float) -> int:
    """Return a positive hash of a pose's cell, with the low bits left free for a node."""
    name = int(size * 1e5)
    for value in (pose[0], pose[1], turn_between(0.0, pose[2]) * arm):
        name = ((name ^ (name >> 23)) * 1_000_003 + math.floor(value / size) * 7919) & (2**42 - 1)
    return (((name ^ (name >> 21)) * 1_000_003 & (2**42 - 1)) << 18) | _MOST_NODES


@compiled_lean
def _slot(table: Indices, cell: int) -> int:
    """Return where a cell stands in the hash table, or the free place for it."""
    slot = (cell >> 18) & (len(table) - 1)
    while table[slot] != 0 and table[slot] & -_MOST_NODES != cell:
        slot = (slot + 1) & (len(table) - 1)
    return slot
