"""What hybrid A* minimises, its heuristic, and where it may end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.steering_law import SteeringLaw
from clfcbf_ros.robot.base.twist import Pose, turn_between
from clfcbf_ros.robot.planning.collision import (
    FAR,
    CollisionMap,
    LocalPath,
    clearance_at,
    simulate_steering,
)
from clfcbf_ros.robot.planning.reeds_shepp import cheapest_curve

# The work of checking a pose, in points tried against the outline.
POSE = 60
# The heuristic's weight, and the cost of a metre at the least clearance, over that of one with
# twice the margin. The weight is the greater, so that a long tight aisle does not flood the search.
GREED, _TIGHT_COST = 3.0, 1.5
# The weight for a base that cannot turn in place, whose shunts are dear and easily foreseen.
STEERED_GREED = 2.0
# In arms: the cost of a change of gear, and of a change of curvature.
GEAR_COST, _STEER_COST = 0.6, 0.08
# The cost of turning through an arm's length: by the wheels' speeds, and by steering.
_TURN_COST, _STEERED_COST = 0.5, 0.1
# The cost of a metre backwards, and in the heuristic that of a metre off the local path.
REVERSE_COST, _OFFSET_COST = 1.2, 1.5
# The steering may take over where it keeps this many margins, over this many radii of the robot.
EASY_MARGINS, EASY_RADII = 1.5, 3
# A curve to the goal is sought within this many times the foresight.
_CURVE_REACH = 1.6
# A manoeuvre ends within this share of the goal's tolerance.
_WELL_WITHIN = 0.6
# The heuristic looks at this many samples to either side of the last one that it made for.
_WINDOW = 4
# Over this many radii before the goal, it goes over from the body's middle to the axle.
_HANDOVER = 4

# The columns of a node, of which the first five are those of the answer.
X, Y, YAW, GAP, GEAR, MOVE, PARENT, PLACE, COST, RANK, SQUEEZED, CLOSED = range(12)


class Rules(NamedTuple):
    """What a manoeuvre has to keep to.

    Attributes:
        least: The clearance to keep; and `at_first`, that until a start nearer than it is left.
        floor: The clearance below which the safety filter may refuse a move.
        past: The distance along the local path before which the steering may not take over.
        reach: How far from the start the manoeuvre may lead.
        foresight: How far the steering has to be clear for it to take over.
        arm: The length that makes a turn comparable to a distance.
        turning_radius: The least that is planned with.
    """

    least: float
    at_first: float
    floor: float
    margin: float
    past: float
    reach: float
    law: SteeringLaw
    foresight: float
    arm: float
    turning_radius: float
    wary: bool
    may_reverse: bool
    moves: Array


def expected_headings(world: CollisionMap, local: LocalPath, rules: Rules) -> Array:
    """Return rows of the heading to expect at each sample, and whether its opposite will do."""
    samples, spacing, tolerance, yaw, _ = local
    along = np.gradient(samples, axis=0)
    headings, either = np.arctan2(along[:, 1], along[:, 0]), np.zeros(len(samples))
    if tolerance and math.isfinite(yaw) and not rules.turning_radius:
        last = int(world.radius / spacing) + 1
        # With no room to turn round at the end, the robot has to come in the way that it will face.
        x, y = samples[-1].tolist()
        if (
            min(clearance_at(world, (x, y, k * math.pi / 8), FAR)[0] for k in range(16))
            < rules.least
        ):
            headings += math.pi * (math.cos(headings[-1] - yaw) < -0.5)
            headings[-last:] = yaw
            return np.column_stack([headings, either])
    return np.column_stack([headings, either + rules.may_reverse])


@compiled_lean
def tightness(gap: float, rules: Rules) -> float:
    """Return 0 at twice the margin, 1 at the least clearance, and 4 below the floor."""
    share = min(max(2 * rules.margin - gap, 0.0) / (2 * rules.margin - rules.least), 1.0)
    return (share + (gap < rules.floor)) ** 2


@compiled_lean
def move_cost(node: Array, move: int, size: float, gap: float, rules: Rules) -> float:
    """Return the cost of a move from a node to a pose whose clearance is `gap`."""
    ahead, left, turn = (
        rules.moves[move, 0] * size,
        rules.moves[move, 1] * size,
        rules.moves[move, 2] * size,
    )
    travel = math.sqrt(ahead**2 + left**2)
    length = travel * (REVERSE_COST if ahead < 0 else 1.0)
    length += abs(turn) * (_STEERED_COST if rules.turning_radius else _TURN_COST)
    cost = length * (1 + _TIGHT_COST * tightness(gap, rules))
    if 0 <= node[MOVE] != move:
        before = rules.moves[int(node[MOVE])]
        shifts = ahead * before[0] + left * before[1] <= 0
        cost += rules.arm * (GEAR_COST if shifts else _STEER_COST)
    return cost


@compiled_lean
def nears_goal(place: int, local: LocalPath, rules: Rules) -> bool:
    """Tell whether a base that cannot turn in place makes for the goal itself from this sample."""
    left = (len(local.samples) - 1 - place) * local.spacing
    return (
        rules.turning_radius > 0 and local.tolerance > 0 and left <= _CURVE_REACH * rules.foresight
    )


@compiled_lean
def goal_pose(pose: Pose, local: LocalPath) -> Pose:
    """Return the end of the local path. If any heading will do, it has that of an arc to it."""
    x, y = local.samples[-1, 0], local.samples[-1, 1]
    arc = 2 * math.atan2(y - pose[1], x - pose[0]) - pose[2]
    return x, y, local.yaw if math.isfinite(local.yaw) else arc


@compiled_lean
def estimate(
    pose: Pose, place: int, local: LocalPath, expected: Array, world: CollisionMap, rules: Rules
) -> tuple[int, float]:
    """Return the sample to make for, near `place`, and the cost to the end by way of it."""
    samples, spacing, tolerance, yaw, _ = local
    best, least, radius, middle = place, math.inf, world.radius, world.box[0]
    # It is the body's middle that keeps to the path, but the axle that arrives.
    if tolerance:
        middle *= min((len(samples) - 1 - place) * spacing / (_HANDOVER * radius), 1.0)
    x, y = pose[0] + middle * math.cos(pose[2]), pose[1] + middle * math.sin(pose[2])
    for k in range(max(place - _WINDOW, 0), min(place + _WINDOW + 1, len(samples))):
        # Rounded off, so that a small offset is not worth steering for.
        off = math.sqrt((samples[k, 0] - x) ** 2 + (samples[k, 1] - y) ** 2 + (radius / 4) ** 2)
        if _OFFSET_COST * off - k * spacing < least:
            best, least = k, _OFFSET_COST * off - k * spacing
    if rules.law.slack >= math.pi / 2:  # It need not face where it goes.
        return best, least + (
            radius * abs(turn_between(pose[2], yaw)) / 2 if abs(yaw) >= 0 else 0.0
        )
    error = abs(turn_between(pose[2], expected[best, 0]))
    if expected[best, 1]:
        error = min(error, 1.5 * math.pi - error)
    if nears_goal(best, local, rules):
        # A curve ignores the obstacles, and the path the heading. The longer is the better guess.
        reverse_cost = 1.0 if rules.may_reverse else math.inf
        curve = cheapest_curve(
            pose, goal_pose(pose, local), rules.turning_radius, 0.0, reverse_cost, 0.0
        )[0]
        return best, max(least, curve - (len(samples) - 1) * spacing + _OFFSET_COST * radius / 4)
    least += rules.arm * error / 2
    if expected[-1, 0] == yaw and not rules.law.slack:
        # To park, the robot cannot slide sideways: an offset e takes a length of about √(radius·e).
        dx, dy = pose[0] - samples[-1, 0], pose[1] - samples[-1, 1]
        least += 2 * math.sqrt(radius * min(abs(dy * math.cos(yaw) - dx * math.sin(yaw)), radius))
    return best, least


@compiled_lean
def is_end(node: Array, world: CollisionMap, local: LocalPath, rules: Rules) -> tuple[bool, int]:
    """Tell whether the manoeuvre may end at a node, and the number of points tried."""
    samples, spacing, tolerance, yaw, facing = local
    pose, place, last = (node[X], node[Y], node[YAW]), int(node[PLACE]), len(samples) - 1
    if tolerance == 0 and (last - place) * spacing <= rules.law.lookahead:
        return True, 0
    near = (
        math.hypot(pose[0] - samples[last, 0], pose[1] - samples[last, 1])
        <= _WELL_WITHIN * tolerance
    )
    if near and not abs(turn_between(pose[2], yaw)) > facing:
        return True, 0
    place = max(place - int(max(world.box[0], 0.0) / spacing) - 2, 0)  # The axle's.
    if place * spacing < rules.past and not near:
        return False, 0
    span = place, min(place + int(rules.foresight / spacing), last)
    law = rules.law
    law = SteeringLaw(law.lookahead, law.lead, law.turning_radius, law.gaze, law.slack, pose[2])
    collision, tried = simulate_steering(world, pose, local, span, law, EASY_MARGINS * rules.margin)
    return collision == math.inf, tried + 10 * POSE
