"""Chooses a velocity that keeps out of the way of moving obstacles for the next few seconds.

Barriers only react. Two obstacles can close on a state that keeps both rows until it is too late,
and a flat face pushes the state before it. So a fan of velocities is played ahead against the
obstacles' own, as with velocity obstacles (Fiorini and Shiller, 1998).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from clfcbf_ros.control.routing.pull import top_speed
from clfcbf_ros.control.state import QPState
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles.distances import (
    ZERO,
    Point,
    blocks,
    displacement,
    norm,
    plus,
    point_at,
    scaled,
)
from clfcbf_ros.model.obstacles.pieces import FIRST, MOVES, RADIUS, VELOCITY

# How far ahead (s) a velocity is played.
HORIZON = 4.0
_HEADINGS, _SPEEDS = 20, 3
# The cost of a velocity is its distance from the wanted one, in units of the fan's speed. Added are
# these for standing still, for each such unit from the last choice, and for a contact within the
# horizon. That doubles with each halving of the time to the contact, up to the worst.
_IDLE, _CHANGE, _CONTACT, _WORST = 0.6, 0.2, 1.5, 48.0


class Outlook(NamedTuple):
    """Where velocities are played from, and what they must keep to.

    Attributes:
        room: The least distance to keep from anything.
        alpha: The barriers' gain.
        axis_speed: A mass's limit, and else infinite.
    """

    x: Point
    room: float
    alpha: float
    axis_speed: float


@compiled_lean
def contact_cost(
    state: QPState, table: Array, outlook: Outlook, velocity: Point, time: float, still: bool
) -> float:
    """Return what it costs that `velocity` comes too near a mover or, if `still`, anything.

    ḣ ≥ −αh lets the state pass a disc of radius r at a relative speed s only if it misses the
    centre by √(r² + s²/α²). So that is the berth that it plans for.
    """
    cost = 0.0
    for i in range(int(table[0, FIRST])):
        if table[i, MOVES] or still:
            here = plus(outlook.x, -1.0, displacement(table, i, state.time + state.horizon))
            relative, room = plus(velocity, -1.0, point_at(table, i, VELOCITY)), outlook.room
            if table[i, MOVES]:
                room += (
                    math.hypot(table[i, RADIUS], norm(relative) / outlook.alpha) - table[i, RADIUS]
                )
            while cost < _WORST and blocks(table, i, here, plus(here, time, relative), room):
                cost, time = max(2 * cost, _CONTACT), time / 2
    return cost


@compiled_lean
def sidestep(
    state: QPState, table: Array, outlook: Outlook, wanted: Point, last: Point, speed: float
) -> Point:
    """Return the cheapest velocity of a level fan, whose fastest has this `speed`."""
    best, cheapest = ZERO, math.inf
    for k in range(_HEADINGS):
        angle = math.atan2(wanted[1], wanted[0]) + 2 * math.pi * k / _HEADINGS
        way = math.cos(angle), math.sin(angle), 0.0
        most = min(speed, top_speed(state, way, outlook.axis_speed))
        for step in range(_SPEEDS, 0 if k else -1, -1):
            velocity = scaled(way, most * step / _SPEEDS)
            cost = norm(plus(velocity, -1.0, wanted)) + _CHANGE * norm(plus(velocity, -1.0, last))
            cost = cost / speed + _IDLE * (1 - step / _SPEEDS)
            if cost < cheapest:
                cost += contact_cost(state, table, outlook, velocity, HORIZON, True)
                if cost < cheapest:
                    best, cheapest = velocity, cost
    return best
