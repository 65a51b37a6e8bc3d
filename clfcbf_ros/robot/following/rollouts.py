"""Roll a sampled trajectory out among people who keep their velocity, and return its cost."""

from __future__ import annotations

import math
from typing import NamedTuple

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.dynamic_obstacles import DOUBT, RADIUS, VX, VY, X, Y
from clfcbf_ros.robot.base.motion import Actuation, Kinematics, accelerate, actuation_of, twist_of
from clfcbf_ros.robot.base.observed_grid import ObservedGrid, is_observed
from clfcbf_ros.robot.base.steering_law import (
    SteeringLaw,
    closing_speed,
    speed_share,
    split_bearing,
)
from clfcbf_ros.robot.base.twist import Twist, turn_between
from clfcbf_ros.robot.perception.fan import bearing
from clfcbf_ros.robot.perception.observation import Mask
from clfcbf_ros.robot.perception.segments import square

STEPS = 16
# A sample is a row: keep a speed and a heading for a time, then drive on at full speed. With
# REJOINS it then returns to the path, and else it stays as far beside it as it has got.
SPEED, HEADING, DURATION, REJOINS = range(4)
# Within this distance (m) of the path's end, it heads for that.
_HOMING = 1.5
# After a step aside, the robot drives on up to this heading error (rad).
_ABEAM = 1.5

# The position, the direction faced, and the velocity in the robot's frame.
_State = tuple[complex, complex, complex]


class RolloutModel(NamedTuple):
    """The robot as the rollouts take it: a box with rounded corners, under its limits."""

    back: float
    front: float
    right: float
    left: float
    rounding: float
    radius: float
    margin: float
    people_margin: float
    max_speed: float
    max_twist: Twist
    kinematics: Kinematics
    turn_acceleration: float
    barrier_rate: float
    turn_gain: float
    horizon: float


class RolloutStart(NamedTuple):
    """The robot's state, and the speed at which it would follow the path; negative in reverse."""

    position: complex
    yaw: float
    actuation: Actuation
    cruise: float
    law: SteeringLaw


class Weights(NamedTuple):
    """What things cost."""

    lag: float = 1.0  # for each second, on average, behind a robot that nothing hinders
    contact: float = 15.0  # for each step in contact
    driving_in: float = 20.0  # more, for each m/s at which the robot closes
    nearness: float = 12.0  # for each step at no distance; it falls to nothing at the margin
    spread: float = 0.25  # how fast (m/s) the margin widens, as people may change their way
    spread_time: float = 1.5  # for how long (s)
    later: float = 0.4  # for a meeting that is only put off beyond the horizon
    discount: float = 0.87  # for each step
    still: float = 1.0  # `nearness` for a still thing
    jerk: float = 0.1  # for each rad/s by which the turn rate changes
    wavering: float = 0.5  # for each metre, on average, from the way that was chosen last


class Environment(NamedTuple):
    """What a sample is rolled out in. Places are complex numbers.

    Attributes:
        path: Evenly spaced points along it.
        still: The still returns.
        room_beside: For each dynamic obstacle, the most room that the walls let the robot give it.
        promised: Where the last choice would have the robot at each step; empty if there is none.
        latest: Where the latest rollout had it.
    """

    path: Array
    still: Array
    dynamic: Array
    room_beside: Array
    observed: ObservedGrid
    promised: Array
    latest: Array


@compiled_lean
def _turn_rate(model: RolloutModel, error: float) -> float:
    """Return the turn rate that removes a heading error quickly and without overshoot."""
    error = turn_between(0.0, error)
    braking = math.sqrt(1.2 * model.turn_acceleration * abs(error))
    return math.copysign(min(model.turn_gain * abs(error), braking, model.max_twist[2]), error)


@compiled_lean
def twist_towards(
    model: RolloutModel, law: SteeringLaw, speed: float, bearing: float, turning: float
) -> Twist:
    """Return the twist for a speed along a bearing, given the turn (rad) that is under way."""
    direction, error = split_bearing(law, bearing)
    left = speed * math.sin(direction)
    share = min(model.max_twist[1] / abs(left), 1.0) if left else 1.0
    return share * speed * math.cos(direction), share * left, _turn_rate(model, error - turning)


@compiled_lean
def _gap(model: RolloutModel, offset: complex, state: _State) -> tuple[float, float]:
    """Return a point's distance from the box, and the share of its speed that shrinks that."""
    _, facing, velocity = state
    local = offset * facing.conjugate()
    x = local.real - min(max(local.real, model.back), model.front)
    y = local.imag - min(max(local.imag, model.right), model.left)
    distance = math.sqrt(x * x + y * y)
    way = (
        velocity * (1 / math.sqrt(square(velocity)))
        if velocity.imag
        else math.copysign(1.0, velocity.real) + 0j
    )
    return distance - model.rounding, (x * way.real + y * way.imag) / (distance + 1e-9)


@compiled_lean
def _allowed(model: RolloutModel, gap: float, closing: float) -> float:
    """Return about the speed that the barrier of a return leaves."""
    if closing < 0.05:
        return math.inf
    return (
        closing_speed(gap - model.margin, model.barrier_rate, model.kinematics.acceleration)
        / closing
    )


@compiled_lean
def _follow(path: Array, index: int, position: complex) -> tuple[int, complex, float]:
    """Move on along evenly spaced points. Return the index, the direction, and the way left."""
    last = len(path) - 1
    while True:
        chord = path[index + 1] - path[index]
        spacing = math.sqrt(square(chord)) + 1e-9
        local = (position - path[index]) * chord.conjugate() * (1 / spacing)
        if local.real < spacing or index == last - 1:
            along = (last - index) * spacing - local.real
            return index, chord * (1 / spacing), math.sqrt(along**2 + local.imag**2)
        index += 1


@compiled_inline
def _steer(
    model: RolloutModel, start: RolloutStart, sample: Array, over: float, yaw: float, aim: complex
) -> tuple[float, float]:
    """Return the speed and the heading for a step, of which the share `over` is after the end."""
    speed, heading, cruise = sample[SPEED], sample[HEADING], start.cruise
    if sample[REJOINS]:
        if cruise and aim:
            heading = bearing(aim.real, aim.imag) + math.pi * (cruise < 0)
        error = split_bearing(start.law, turn_between(yaw, heading))[1]
        return (speed + over * (cruise - speed)) * speed_share(start.law, error), heading
    onward = 0.0
    if over and cruise:
        heading += over * turn_between(0.0, bearing(aim.real, aim.imag) - heading)
        error = split_bearing(start.law, turn_between(yaw, heading))[1]
        onward = model.max_speed * max(1 - (error / _ABEAM) ** 4, speed_share(start.law, error))
    return speed + over * (onward - speed), heading


@compiled_inline
def _meet_dynamic(
    model: RolloutModel,
    weights: Weights,
    world: Environment,
    state: _State,
    times: tuple[float, float],
) -> tuple[float, int, float]:
    """Return the penalty of one step among people, who adds the most, and the speed they leave."""
    (position, facing, v), (time, h), dynamic = state, times, world.dynamic
    widening = model.people_margin + weights.spread * min(time, weights.spread_time)
    total, worst, culprit, limit = 0.0, 0.0, -1, math.inf
    for i in range(len(dynamic)):
        velocity = complex(dynamic[i, VX], dynamic[i, VY])
        offset = complex(dynamic[i, X], dynamic[i, Y]) + time * velocity - position
        wide = min(widening + dynamic[i, DOUBT], world.room_beside[i])
        if square(offset) > (model.radius + dynamic[i, RADIUS] + wide + 0.2) ** 2:
            continue
        gap, closing = _gap(model, offset, state)
        limit = min(limit, _allowed(model, gap - dynamic[i, RADIUS], closing))
        velocity -= v * facing  # The two may be nearest between two steps.
        soon = -(offset * velocity.conjugate()).real / (square(velocity) + 1e-9)
        offset += min(max(soon, -h / 2), h / 2) * velocity
        gap = min(gap, _gap(model, offset, state)[0]) - dynamic[i, RADIUS]
        penalty = weights.nearness * min(max(1 - gap / wide, 0.0), 1.2) ** 3
        if gap < model.margin:
            penalty += weights.contact + weights.driving_in * max(abs(v) * closing, 0.0)
        total += penalty
        if penalty > worst:
            worst, culprit = penalty, i
    return total, culprit, limit


@compiled_inline
def _meet_static(model: RolloutModel, still: Array, state: _State) -> tuple[float, float, float]:
    """Return the least gap, the speed that is left, and how far it is to where any matters."""
    position = state[0]
    nearest, limit, least, reach = math.inf, math.inf, math.inf, model.radius + 0.5
    for i in range(len(still)):
        offset = still[i] - position
        least = min(least, square(offset))
        if square(offset) < reach**2:
            gap, closing = _gap(model, offset, state)
            nearest = min(nearest, gap)
            limit = min(limit, _allowed(model, gap, closing))
    return nearest, limit, math.sqrt(least) - reach


@compiled_lean
def _put_off(
    model: RolloutModel, dynamic: Array, position: complex, onward: complex, left: float
) -> float:
    """Return how near the meetings are that lie beyond the horizon, summed as squares.

    Without this, waiting in someone's path would seem free for as long as they are far off.
    """
    total, half_width = 0.0, (model.left - model.right) / 2 + model.rounding
    for i in range(len(dynamic)):
        velocity = complex(dynamic[i, VX], dynamic[i, VY])
        offset = complex(dynamic[i, X], dynamic[i, Y]) + model.horizon * velocity - position
        velocity -= onward
        soon = -(offset * velocity.conjugate()).real / (square(velocity) + 1e-9)
        if 0 < soon < model.horizon and square(soon * onward) <= left**2:
            gap = math.sqrt(square(offset + soon * velocity)) - dynamic[i, RADIUS] - half_width
            total += max(1 - gap / (2 * model.people_margin), 0.0) ** 2
    return total


@compiled_lean
def roll_out(
    model: RolloutModel,
    weights: Weights,
    start: RolloutStart,
    sample: Array,
    world: Environment,
    bound: float,
) -> tuple[float, float, int]:
    """Return a sample's cost, the part that is due to people, and the one that adds the most.

        cost = Σₖ (lagₖ + wavering·eₖ)/K + γᵏ Σᵢ (nearness·(1 − dᵢₖ/wᵢₖ)₊³ + contact·[dᵢₖ < margin])

    At step k of K, e is the distance from the way that was chosen last, d that from the outline
    to person i, and w is `people_margin`, widened by time and by the track's uncertainty. The
    rollout is given up once the cost reaches `bound`.
    """
    path, still, dynamic, _, observed, promised, latest = world
    position, yaw, actuation, cruise, law = start
    vx, vy, omega = twist_of(model.kinematics, actuation)
    v = complex(vx, vy)
    h, rejoins = model.horizon / STEPS, sample[REJOINS] > 0
    index, tangent, whole = _follow(path, 0, position)
    left, last = whole, len(path) - 1
    ahead = 1 + int(min(max(0.8 * abs(cruise), 2 * model.radius) / (whole + 1e-9), 1.0) * last)
    cost = risk = worst = room = 0.0
    weight, limit, culprit = 1.0, math.inf, -1
    for step in range(1, STEPS + 1):
        aim = path[last] - position if left < _HOMING else tangent
        if rejoins:  # At first it steers as it was asked to.
            aim = path[min(index + ahead, last)] - position if step > 3 else 0j
        over = min(max(step - sample[DURATION] / h, 0.0), 1.0)
        speed, heading = _steer(model, start, sample, over, yaw, aim)
        vx, vy, rate = twist_towards(model, law, speed, heading - yaw, omega * h / 2)
        if vx * v.real + vy * v.imag > 0 and abs(speed) > limit:
            vx, vy = vx / abs(speed) * limit, vy / abs(speed) * limit
        wanted = actuation_of(model.kinematics, (vx, vy, rate), actuation[2])
        actuation = accelerate(model.kinematics, actuation, wanted, h, 1.0, 1.0)
        vx, vy, rate = twist_of(model.kinematics, actuation)
        faster, sharper = complex(vx, vy) - v, rate - omega
        travel, turn = h * (v + faster * 0.5), h * (omega + sharper / 2)
        yaw, v, omega = yaw + turn, v + faster, omega + sharper
        facing = complex(math.cos(yaw), math.sin(yaw))
        position += travel * facing * complex(1.0, -turn / 2)
        latest[step - 1], state = position, (position, facing, v)

        penalty, who, limit = _meet_dynamic(model, weights, world, state, (step * h, h))
        risk += weight * penalty
        if weight * penalty > worst:
            worst, culprit = weight * penalty, who
        penalty += 0.0 if rejoins else weights.jerk * abs(sharper)
        room -= abs(travel)
        if room <= 0:
            gap, allowed, room = _meet_static(model, still, state)
            limit = min(limit, allowed)
            if not rejoins:  # The path itself is known to be clear.
                penalty += weights.still * max(1 - gap / model.people_margin, 0.0) ** 3
                penalty += weights.contact * (gap < model.margin / 2)
        if v.real < 0 and not rejoins:
            tail = position + (model.back - model.rounding - 0.1) * facing
            limit = limit if is_observed(observed, tail.real, tail.imag) else 0.0

        index, tangent, left = _follow(path, index, position)
        lag = max(left - max(whole - model.max_speed * step * h, 0.0), 0.0) / model.max_speed
        astray = math.sqrt(square(position - promised[step - 1])) if len(promised) else 0.0
        cost += weight * penalty + (weights.lag * lag + weights.wavering * astray) / STEPS
        if cost >= bound or (cruise and left < h * abs(v)):
            for rest in range(step, STEPS):
                latest[rest] = position
            return cost, risk, culprit
        weight *= weights.discount
    later = _put_off(model, dynamic, position, abs(cruise) * tangent, left)
    return cost + weights.later * later, risk, culprit


@compiled_lean
def choose(
    model: RolloutModel,
    weights: Weights,
    start: RolloutStart,
    samples: Array,
    world: Environment,
) -> tuple[int, float]:
    """Return the cheapest sample and its cost."""
    best, least = 0, math.inf
    for k in range(len(samples)):
        cost = roll_out(model, weights, start, samples[k], world, least)[0]
        if cost < least - 1e-9:  # Rounding must not break a tie.
            best, least = k, cost
    return best, least


@compiled_lean
def limit_room(model: RolloutModel, position: complex, world: Environment) -> None:
    """Write `room_beside` for the people who are met between walls.

    Asking for more room than a corridor has would make the robot flee along it.
    """
    dynamic, width = world.dynamic, model.left - model.right + 2 * model.rounding
    for i in range(len(dynamic)):
        place, velocity = (
            complex(dynamic[i, X], dynamic[i, Y]),
            complex(dynamic[i, VX], dynamic[i, VY]),
        )
        turn = velocity.conjugate() * (1 / math.sqrt(square(velocity) + 1e-18))
        robot, widest = ((position - place) * turn).real, 0.0
        for part in range(6):  # A wall runs along each of three stretches, on either side.
            middle, side = robot - math.copysign(0.8, robot) * (part // 2), 1 - 2 * (part % 2)
            room = math.inf
            for j in range(len(world.still)):
                local = (world.still[j] - place) * turn
                if abs(local.real - middle) < 0.4 and side * local.imag > 0:
                    room = min(room, side * local.imag)
            widest = max(widest, room)
            if widest > 3:
                break
        world.room_beside[i] = max(
            widest - dynamic[i, RADIUS] - width - model.margin, 3 * model.margin
        )


@compiled_lean
def thin(points: Array, center: complex, reach: float, taken: Mask, kept: Array) -> int:
    """Copy the first point in each cell of a square grid that `reach` fills, and count them."""
    count, side = 0, len(taken)
    for i in range(len(points)):
        offset = (complex(points[i, 0], points[i, 1]) - center) * (0.5 / reach)
        if square(offset) < 0.25:
            column, row = int((offset.real + 0.5) * side), int((offset.imag + 0.5) * side)
            if not taken[column, row]:
                taken[column, row], kept[count] = True, complex(points[i, 0], points[i, 1])
                count += 1
    return count
