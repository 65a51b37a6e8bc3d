"""Play a manoeuvre a few seconds ahead among people who keep their velocity, and price it."""

from __future__ import annotations

import math
from typing import NamedTuple

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.movers import DOUBT, RADIUS, VX, VY, X, Y
from clfcbf_ros.robot.base.seen_grid import SeenGrid, is_seen
from clfcbf_ros.robot.perception.fan import bearing
from clfcbf_ros.robot.perception.segments import square
from clfcbf_ros.robot.perception.view import Mask

STEPS = 16
# A manoeuvre is a row: keep a speed and a heading for a time, then drive on at full speed. With
# REJOINS it then returns to the route, and else it stays as far beside it as it has got.
SPEED, HEADING, DURATION, REJOINS = range(4)
# Within this distance (m) of the route's end, it heads for that.
_HOMING = 1.5

# The position, the direction faced, and the speed.
_State = tuple[complex, complex, float]


class Model(NamedTuple):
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
    max_turn_rate: float
    acceleration: float
    turn_acceleration: float
    turn_gain: float
    horizon: float


class Start(NamedTuple):
    """The robot's state, and the speed at which it would follow the route; negative in reverse."""

    position: complex
    yaw: float
    v: float
    omega: float
    cruise: float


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


class World(NamedTuple):
    """What a manoeuvre is played in. Places are complex numbers.

    Attributes:
        route: Evenly spaced points along it.
        still: The still returns.
        spare: For each mover, the most room that the walls let the robot give it.
        promised: Where the last choice would have the robot at each step; empty if there is none.
        played: Where the latest rollout had it.
    """

    route: Array
    still: Array
    movers: Array
    spare: Array
    seen: SeenGrid
    promised: Array
    played: Array


@compiled_lean
def _wrapped(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@compiled_lean
def turn_rate(model: Model, error: float) -> float:
    """Return the turn rate that removes a heading error quickly and without overshoot."""
    error = _wrapped(error)
    braking = math.sqrt(1.2 * model.turn_acceleration * abs(error))
    return math.copysign(min(model.turn_gain * abs(error), braking, model.max_turn_rate), error)


@compiled_lean
def _gap(model: Model, offset: complex, facing: complex) -> tuple[float, float]:
    """Return a point's distance from the box, and the rate at which driving forwards shrinks it."""
    local = offset * facing.conjugate()
    x = local.real - min(max(local.real, model.back), model.front)
    y = local.imag - min(max(local.imag, model.right), model.left)
    distance = math.sqrt(x * x + y * y)
    return distance - model.rounding, x / (distance + 1e-9)


@compiled_lean
def _allowed(model: Model, gap: float, closing: float) -> float:
    """Return about the speed that the barrier of a return leaves."""
    if closing < 0.05:
        return math.inf
    room = max(gap - model.margin, 0.0)
    return min(4 * room, math.sqrt(model.acceleration * room)) / closing


@compiled_lean
def _follow(route: Array, index: int, position: complex) -> tuple[int, complex, float]:
    """Move on along evenly spaced points. Return the index, the direction, and the way left."""
    last = len(route) - 1
    while True:
        chord = route[index + 1] - route[index]
        spacing = math.sqrt(square(chord)) + 1e-9
        local = (position - route[index]) * chord.conjugate() * (1 / spacing)
        if local.real < spacing or index == last - 1:
            along = (last - index) * spacing - local.real
            return index, chord * (1 / spacing), math.sqrt(along**2 + local.imag**2)
        index += 1


@compiled_inline
def _steer(
    model: Model, start: Start, manoeuvre: Array, over: float, yaw: float, aim: complex
) -> tuple[float, float]:
    """Return the speed and the heading for a step, of which the share `over` is after the end."""
    speed, heading, cruise = manoeuvre[SPEED], manoeuvre[HEADING], start.cruise
    if manoeuvre[REJOINS]:
        if cruise and aim:
            heading = bearing(aim.real, aim.imag) + math.pi * (cruise < 0)
        # The steering slows for a large heading error.
        error = _wrapped(heading - yaw)
        return (speed + over * (cruise - speed)) * max(1 - error**2, 0.0), heading
    onward = 0.0
    if over and cruise:
        heading += over * _wrapped(bearing(aim.real, aim.imag) - heading)
        onward = model.max_speed * max(1 - (_wrapped(heading - yaw) / 1.5) ** 4, 0.0)
    return speed + over * (onward - speed), heading


@compiled_inline
def _meet_movers(
    model: Model, weights: Weights, world: World, state: _State, times: tuple[float, float]
) -> tuple[float, int, float]:
    """Return the price of one step among movers, who adds the most, and the speed they leave."""
    (position, facing, v), (time, h), movers = state, times, world.movers
    widening = model.people_margin + weights.spread * min(time, weights.spread_time)
    total, worst, culprit, limit = 0.0, 0.0, -1, math.inf
    for i in range(len(movers)):
        velocity = complex(movers[i, VX], movers[i, VY])
        offset = complex(movers[i, X], movers[i, Y]) + time * velocity - position
        wide = min(widening + movers[i, DOUBT], world.spare[i])
        if square(offset) > (model.radius + movers[i, RADIUS] + wide + 0.2) ** 2:
            continue
        gap, closing = _gap(model, offset, facing)
        limit = min(limit, _allowed(model, gap - movers[i, RADIUS], math.copysign(1, v) * closing))
        velocity -= v * facing  # The two may be nearest between two steps.
        soon = -(offset * velocity.conjugate()).real / (square(velocity) + 1e-9)
        offset += min(max(soon, -h / 2), h / 2) * velocity
        gap = min(gap, _gap(model, offset, facing)[0]) - movers[i, RADIUS]
        price = weights.nearness * min(max(1 - gap / wide, 0.0), 1.2) ** 3
        if gap < model.margin:
            price += weights.contact + weights.driving_in * max(v * closing, 0.0)
        total += price
        if price > worst:
            worst, culprit = price, i
    return total, culprit, limit


@compiled_inline
def _meet_still(model: Model, still: Array, state: _State) -> tuple[float, float, float]:
    """Return the least gap, the speed that is left, and how far it is to where any matters."""
    position, facing, v = state
    nearest, limit, least, reach = math.inf, math.inf, math.inf, model.radius + 0.5
    for i in range(len(still)):
        offset = still[i] - position
        least = min(least, square(offset))
        if square(offset) < reach**2:
            gap, closing = _gap(model, offset, facing)
            nearest = min(nearest, gap)
            limit = min(limit, _allowed(model, gap, math.copysign(1, v) * closing))
    return nearest, limit, math.sqrt(least) - reach


@compiled_lean
def _put_off(model: Model, movers: Array, position: complex, onward: complex, left: float) -> float:
    """Return how near the meetings are that lie beyond the horizon, summed as squares.

    Without this, waiting in someone's path would seem free for as long as they are far off.
    """
    total, half_width = 0.0, (model.left - model.right) / 2 + model.rounding
    for i in range(len(movers)):
        velocity = complex(movers[i, VX], movers[i, VY])
        offset = complex(movers[i, X], movers[i, Y]) + model.horizon * velocity - position
        velocity -= onward
        soon = -(offset * velocity.conjugate()).real / (square(velocity) + 1e-9)
        if 0 < soon < model.horizon and square(soon * onward) <= left**2:
            gap = math.sqrt(square(offset + soon * velocity)) - movers[i, RADIUS] - half_width
            total += max(1 - gap / (2 * model.people_margin), 0.0) ** 2
    return total


@compiled_lean
def play(
    model: Model, weights: Weights, start: Start, manoeuvre: Array, world: World, bound: float
) -> tuple[float, float, int]:
    """Return a manoeuvre's cost, the part that is due to movers, and the one that adds the most.

        cost = Σₖ (lagₖ + wavering·eₖ)/K + γᵏ Σᵢ (nearness·(1 − dᵢₖ/wᵢₖ)₊³ + contact·[dᵢₖ < margin])

    At step k of K, e is the distance from the way that was chosen last, d that from the outline
    to mover i, and w is `people_margin`, widened by time and by the track's uncertainty. The
    rollout is given up once the cost reaches `bound`.
    """
    route, still, movers, _, seen, promised, played = world
    position, yaw, v, omega, cruise = start
    h, rejoins = model.horizon / STEPS, manoeuvre[REJOINS] > 0
    dv, dw = model.acceleration * h, model.turn_acceleration * h
    index, tangent, whole = _follow(route, 0, position)
    left, last = whole, len(route) - 1
    ahead = 1 + int(min(max(0.8 * abs(cruise), 2 * model.radius) / (whole + 1e-9), 1.0) * last)
    cost = risk = worst = room = 0.0
    weight, limit, culprit = 1.0, math.inf, -1
    for step in range(1, STEPS + 1):
        aim = route[last] - position if left < _HOMING else tangent
        if rejoins:  # At first it steers as it was asked to.
            aim = route[min(index + ahead, last)] - position if step > 3 else 0j
        over = min(max(step - manoeuvre[DURATION] / h, 0.0), 1.0)
        speed, heading = _steer(model, start, manoeuvre, over, yaw, aim)
        if speed * v > 0:
            speed = math.copysign(min(abs(speed), limit), speed)
        faster = min(max(speed - v, -dv), dv)
        sharper = min(max(turn_rate(model, heading - yaw - omega * h / 2) - omega, -dw), dw)
        travel, turn = h * (v + faster / 2), h * (omega + sharper / 2)
        yaw, v, omega = yaw + turn, v + faster, omega + sharper
        facing = complex(math.cos(yaw), math.sin(yaw))
        position += travel * facing * complex(1.0, -turn / 2)
        played[step - 1], state = position, (position, facing, v)

        price, who, limit = _meet_movers(model, weights, world, state, (step * h, h))
        risk += weight * price
        if weight * price > worst:
            worst, culprit = weight * price, who
        price += 0.0 if rejoins else weights.jerk * abs(sharper)
        room -= abs(travel)
        if room <= 0:
            gap, allowed, room = _meet_still(model, still, state)
            limit = min(limit, allowed)
            if not rejoins:  # The route itself is known to be clear.
                price += weights.still * max(1 - gap / model.people_margin, 0.0) ** 3
                price += weights.contact * (gap < model.margin / 2)
        if v < 0 and not rejoins:
            tail = position + (model.back - model.rounding - 0.1) * facing
            limit = limit if is_seen(seen, tail.real, tail.imag) else 0.0

        index, tangent, left = _follow(route, index, position)
        lag = max(left - max(whole - model.max_speed * step * h, 0.0), 0.0) / model.max_speed
        astray = math.sqrt(square(position - promised[step - 1])) if len(promised) else 0.0
        cost += weight * price + (weights.lag * lag + weights.wavering * astray) / STEPS
        if cost >= bound or (cruise and left < h * abs(v)):
            for rest in range(step, STEPS):
                played[rest] = position
            return cost, risk, culprit
        weight *= weights.discount
    later = _put_off(model, movers, position, abs(cruise) * tangent, left)
    return cost + weights.later * later, risk, culprit


@compiled_lean
def choose(
    model: Model,
    weights: Weights,
    start: Start,
    manoeuvres: Array,
    world: World,
) -> tuple[int, float]:
    """Return the cheapest manoeuvre and its cost."""
    best, least = 0, math.inf
    for k in range(len(manoeuvres)):
        cost = play(model, weights, start, manoeuvres[k], world, least)[0]
        if cost < least - 1e-9:  # Rounding must not break a tie.
            best, least = k, cost
    return best, least


@compiled_lean
def limit_room(model: Model, position: complex, world: World) -> None:
    """Write `spare` for the movers that are met between walls.

    Asking for more room than a corridor has would make the robot flee along it.
    """
    movers, width = world.movers, model.left - model.right + 2 * model.rounding
    for i in range(len(movers)):
        place, velocity = complex(movers[i, X], movers[i, Y]), complex(movers[i, VX], movers[i, VY])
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
        world.spare[i] = max(widest - movers[i, RADIUS] - width - model.margin, 3 * model.margin)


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
