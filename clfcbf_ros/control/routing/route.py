"""Leads out of concave traps, by moving the CLF's centre along a free route.

No Hessian leads out of a cup. So while the goal is out of sight, the CLF is round and centred
beyond the next waypoint, as far away as the rest of the route is long. Safety is left to the
barriers. On the last leg, the CLF is the scenario's own again.

Two things can go wrong, and each has its remedy. The scenario's CLF may carry the state out of the
goal's sight or up to a wall: the round one then takes the last leg too. And the QP may deflect the
state off its leg: for a stretch, the guide then asks only for a speed that no row deflects.
"""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.analysis.roadmap import (
    LEG_ROOM,
    NEXT,
    PLACE,
    STANDOFF,
    TO_GO,
    Roadmap,
    first_waypoint,
    roadmap_of,
)
from clfcbf_ros.analysis.scope import can_follow_routes
from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.routing.pull import approach_rate, pull, top_speed, undeflected_share
from clfcbf_ros.control.routing.sidestep import HORIZON, Outlook, contact_cost, sidestep
from clfcbf_ros.control.state import QPState, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import DoubleIntegrator
from clfcbf_ros.model.obstacles.distances import (
    ZERO,
    Point,
    blocker,
    clearance,
    norm,
    plus,
    point_at,
    scaled,
    spatial,
)
from clfcbf_ros.model.obstacles.pieces import FIRST, VELOCITY, WIDTH, move_pieces
from clfcbf_ros.model.scenario import Scenario

# The last row of the guide's table: its settings, and then what it keeps from step to step.
_HAS_ROUTES, _ALWAYS, _GOAL_ROW, _STANDOFF, _WEIGHT, _AXIS_SPEED, _ALPHA = range(7)
_WAYPOINT, _SUSPECT, _LOOKED, _STRAYED, _CAREFUL_UNTIL, _SIDESTEPS = range(7, 13)
_SIDESTEP, _LOOKED_FROM = 13, 16

# How often (s) it checks that the waypoint is still in sight, and the way free of movers.
_LOOK_EVERY = 0.1
# The state is astray if it loses its waypoint, or hugs an obstacle at this share of its standoff.
# It is then careful until it is this many standoffs farther along the route than ever before.
_HUGGING, _CAREFUL_FOR = 0.125, 2.0
# A sidestep is this much faster than the state and the movers, and this share of the wanted speed.
_AMBITION, _LEAST_SHARE = 2.0, 0.1


class Guide:
    """Gives the CLF its centre.

    Args:
        always: Whether to follow the roadmap from the start. Otherwise it waits until the state is
            inside a merged barrier, where no shape serves.

    Attributes:
        kernel: To run after the plant's, and before the barriers'.
    """

    def __init__(self, scenario: Scenario, roadmap: Roadmap, always: bool) -> None:
        plant, own = scenario.plant, np.zeros(WIDTH)
        g = scenario.reduced.plant.input_matrix(scenario.goal)
        own[_HAS_ROUTES], own[_ALWAYS] = roadmap.has_waypoints, always
        own[_GOAL_ROW], own[_STANDOFF] = roadmap.goal_row, roadmap.standoff
        own[_WEIGHT] = np.trace(g.T @ scenario.hessian @ g) / scenario.dimension
        own[_AXIS_SPEED] = plant.max_speed if isinstance(plant, DoubleIntegrator) else np.inf
        own[_ALPHA], own[_CAREFUL_UNTIL] = scenario.gains.alpha, np.inf
        own[_WAYPOINT], own[_SUSPECT], own[_LOOKED] = -1, -1, -np.inf
        self._roadmap = roadmap
        self.kernel = Kernel(_guide, np.vstack([roadmap.table, own]))

    def waypoints(self) -> Array:
        """Return the waypoints still ahead as rows, the goal last; none off a route."""
        return self._roadmap.route_from(int(self.kernel.parameters[-1, _WAYPOINT]))

    def move(self, shifts: Array, velocities: Array) -> None:
        """Take the moving obstacles' displacements, as `Barrier.move` does."""
        move_pieces(self.kernel.parameters, shifts, velocities)


def guide_for(scenario: Scenario, shapes: Compatibilization | None) -> Guide | None:
    """Return the guide that a scenario needs: none among still ellipsoids that stand apart."""
    always = bool(scenario.polygons) or (shapes is not None and shapes.touching)
    routed = always or (shapes is not None and shapes.in_contact)
    moving = any(barrier.velocity is not None for barrier in scenario.obstacles)
    if not ((routed or moving) and can_follow_routes(scenario)):
        return None
    return Guide(scenario, roadmap_of(scenario) if routed else Roadmap(scenario, False), always)


@compiled_lean
def _guide(state: QPState, barriers: Array, table: Array, first: int) -> float:
    own, route = table[len(table) - 1], state.route
    if state.time == 0:
        route.engaged, own[_WAYPOINT], own[_LOOKED] = False, -1.0, -math.inf
        own[_STRAYED], own[_SIDESTEPS], own[_CAREFUL_UNTIL] = 0.0, 0.0, math.inf
    route.present, route.engaged = own[_HAS_ROUTES] != 0, route.engaged or own[_ALWAYS] != 0
    looks = state.time - own[_LOOKED] >= _LOOK_EVERY
    x, goal_row = spatial(state.x, states(state)), int(own[_GOAL_ROW])
    row = _next_waypoint(state, table, x, looks) if route.engaged else goal_row
    route.no_way, route.steers, velocity = row < 0, row != goal_row or own[_STRAYED] != 0, ZERO
    time, share = HORIZON, 1.0
    if row >= 0 and (route.steers or (looks and state.moving)):
        leg = plus(point_at(table, row, PLACE), -1.0, x)
        velocity = _velocity_along(state, own, leg, table[row, TO_GO])
        time = min(time, norm(leg) / norm(velocity)) if velocity != ZERO else time
        if route.steers and _to_go(table, row, x) > own[_CAREFUL_UNTIL]:
            share = undeflected_share(state, barriers, velocity)
    if looks:
        if state.moving:
            _mind_movers(state, table, x, velocity, time)
        own[_LOOKED] = state.time
        own[_LOOKED_FROM], own[_LOOKED_FROM + 1], own[_LOOKED_FROM + 2] = x
    if own[_SIDESTEPS]:
        route.steers, velocity, share = True, point_at(table, len(table) - 1, _SIDESTEP), 1.0
    if route.steers:
        pull(state, own[_WEIGHT], scaled(velocity, share))
    for j in range(0 if route.steers else states(state)):
        state.clf.center[j] = table[goal_row, PLACE + j]
    return math.inf


@compiled_lean
def _next_waypoint(state: QPState, table: Array, x: Point, looks: bool) -> int:
    """Return the row of the waypoint to head for, or −1 if there is no way.

    It moves on as soon as the next one comes in sight. What hid that in the last step mostly still
    does, so a usual step looks at one piece.
    """
    own = table[len(table) - 1]
    row, goal_row, suspect = int(own[_WAYPOINT]), int(own[_GOAL_ROW]), int(own[_SUSPECT])
    lost = astray = False
    if looks and row >= 0:
        place, near = point_at(table, row, PLACE), _HUGGING * table[row, STANDOFF]
        lost = blocker(table, x, place, 0.0, suspect) >= 0
        careful = _to_go(table, row, x) > own[_CAREFUL_UNTIL]
        astray = lost or ((row == goal_row or not careful) and clearance(table, x, near) < near)
        if astray and row == goal_row:
            own[_STRAYED] = 1.0
    if lost or (row < 0 and (looks or not state.route.no_way)):
        row = first_waypoint(table, goal_row, len(table) - 1, x)
        if row < 0 and clearance(table, x, 0.0) < 0:
            row = goal_row  # A barrier leads the state out first.
    if astray and row >= 0:
        nearest = min(own[_CAREFUL_UNTIL], _to_go(table, row, x))
        own[_CAREFUL_UNTIL] = nearest - _CAREFUL_FOR * own[_STANDOFF]
    while row > goal_row:
        following = int(table[row, NEXT])
        room = 0.9 * LEG_ROOM * min(table[row, STANDOFF], table[following, STANDOFF])
        found = blocker(table, x, point_at(table, following, PLACE), room, suspect)
        if found >= 0:
            own[_SUSPECT] = found
            break
        row = following
    own[_WAYPOINT] = row
    return row


@compiled_lean
def _to_go(table: Array, row: int, x: Point) -> float:
    """Return the length of the route from x through a waypoint."""
    return norm(plus(point_at(table, row, PLACE), -1.0, x)) + float(table[row, TO_GO])


@compiled_lean
def _velocity_along(state: QPState, own: Array, leg: Point, rest: float) -> Point:
    """Return the velocity for the whole route's length, within the limits and the leg."""
    length = norm(leg)
    if length == 0:
        return ZERO
    way = scaled(leg, 1 / length)
    speed = min(approach_rate(state, own[_WEIGHT]) * (length + rest), length / state.dt)
    return scaled(way, min(speed, top_speed(state, way, own[_AXIS_SPEED])))


@compiled_lean
def _mind_movers(state: QPState, table: Array, x: Point, wanted: Point, time: float) -> None:
    """Decide whether to step aside, and how.

    The barriers may keep the state far slower than `wanted`. So that is played ahead at a speed
    that it can really have: a little over its present one, and over every mover's.
    """
    own = table[len(table) - 1]
    outlook = Outlook(x, own[_STANDOFF], own[_ALPHA], own[_AXIS_SPEED])
    travel = norm(plus(x, -1.0, point_at(table, len(table) - 1, _LOOKED_FROM)))
    speed = _AMBITION * travel / (state.time - own[_LOOKED])
    for i in range(int(table[0, FIRST])):
        speed = max(speed, _AMBITION * norm(point_at(table, i, VELOCITY)))
    speed = max(speed, _LEAST_SHARE * norm(wanted), 1e-12)
    share = speed / max(speed, norm(wanted))
    slow = scaled(wanted, share)
    last = point_at(table, len(table) - 1, _SIDESTEP) if own[_SIDESTEPS] else slow
    own[_SIDESTEPS] = (
        contact_cost(state, table, outlook, slow, min(time / share, HORIZON), False) > 0
    )
    if own[_SIDESTEPS]:
        chosen = sidestep(state, table, outlook, slow, last, speed)
        own[_SIDESTEP], own[_SIDESTEP + 1], own[_SIDESTEP + 2] = chosen
