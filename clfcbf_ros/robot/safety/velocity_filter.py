"""The safety filter: a barrier for each return and dynamic obstacle, and then the stop check."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from clfcbf_ros.control.solvers.active_set import (
    BOUND,
    FIRST,
    PRIORITY,
    UNCERTIFIED,
    SolverState,
    new_qp,
    new_rows,
    solve_qp,
)
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.desired import FLOOR, GIVE, Cause, DesiredTwist
from clfcbf_ros.robot.base.dynamic_obstacles import encounter, nearest_gap
from clfcbf_ros.robot.base.footprint import Footprint, clearance
from clfcbf_ros.robot.base.history import NOW, CommandHistory
from clfcbf_ros.robot.base.motion import Actuation, Envelope, Kinematics, clipped, twist_of
from clfcbf_ros.robot.base.steering_law import closing_speed
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist, to_frame
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.safety.stop_check import CLEAR, MEETS, UNSEEN, Outline, check_stop

# The barriers' rate (1/s) at gains.alpha = 1.
_RATE = 4.0
# The speed (m/s) that is always allowed past a point beside the robot's lane.
_PASSING_SPEED = 0.2
# A return this near (m) a dynamic obstacle's disc is taken to be on it, when a cause is named.
_BLUR = 0.1
# A command that fails the stop check is cut back in this many halvings.
_HALVINGS = 4
_CAUSES: dict[int, Cause] = {UNSEEN: "unseen", MEETS: "dynamic"}
_RESTRAINTS: tuple[Cause, ...] = "", "obstacle", "dynamic"


class _Barriers(NamedTuple):
    """The constants of the barriers in one period; `_solve` has their formulas.

    Attributes:
        lane: The unit direction, in the robot's frame, of the lane that it sweeps.
    """

    margin: float
    floor: float
    people_margin: float
    alpha: float
    beta: float
    kinematics: Kinematics
    delay: float
    lane: complex
    half_width: float


class VelocityFilter:
    """Finds the safe actuation nearest to a desired twist.

    Attributes:
        rate: The barriers' α (1/s).
        speed_limit: The robot slows to this (m/s), and then goes no faster.
    """

    def __init__(
        self,
        robot: Robot,
        footprint: Footprint,
        history: CommandHistory,
        local_map: LocalMap,
        alpha: float,
    ) -> None:
        self._robot, self._footprint, self._history, self._map = (
            robot,
            footprint,
            history,
            local_map,
        )
        self.rate = min(_RATE * alpha, 0.5 / history.model.dt)
        self.speed_limit = math.inf
        self._qp, self._rows, self._near = new_qp(3), new_rows(3, 0), np.empty((0, 3))
        edges = footprint.leading_edges(local_map.observed.cell)
        self._body = Outline(footprint.corners, footprint.rounding, footprint.radius, edges)
        self.reset()

    def reset(self) -> None:
        """Return to the usual floor."""
        self._floor = self._usual_floor = FLOOR * self._robot.margin

    def apply(
        self,
        desired: DesiredTwist,
        poses: tuple[Pose, Pose],
        measured: Twist | None,
        dynamic: Array,
    ) -> tuple[Actuation, Cause, float]:
        """Return the safe actuation, what made it differ, and the clearance now (m).

        The poses are the robot's now and when the command takes effect.
        Someone's returns also count as if they stood still, so a track can only add caution.
        """
        robot, history, model = self._robot, self._history, self._history.model
        desired = self._slowed(desired)
        (pose, coming), envelope, cases = poses, self._envelope(desired), history.cases(measured)
        _, limits, low, high = envelope
        speed = math.hypot(max(-low[0], high[0]), max(-low[1], high[1]))
        travel = history.stopping_distance(max(speed, _fastest(cases, history.sent)))
        reach = self._body.radius + robot.margin + travel + speed / self.rate + 0.5
        if len(self._near) < (needed := len(self._map.returns) + len(dynamic) + len(limits)):
            self._near, self._rows = np.empty((2 * needed, 3)), new_rows(3, 2 * needed)
        count, gap = _gather(self._map.returns, pose, reach, self._body, self._floor, self._near)
        vx, vy, _ = desired.twist
        lane, half_width = 1 + 0j, self._footprint.half_width
        if vy:
            lane = complex(vx, vy) / math.hypot(vx, vy)
            half_width = self._footprint.half_width_across(lane)
        barriers = _Barriers(
            margin=self._floor if desired.close else robot.margin,
            floor=self._floor,
            people_margin=0.0 if desired.planned else max(robot.people_margin, robot.margin),
            alpha=self.rate,
            beta=min(2 * self.rate, 0.5 / model.dt),
            kinematics=model.kinematics,
            delay=history.delay,
            lane=lane,
            half_width=half_width,
        )
        self._adjust_floor(gap)
        near, last = self._near[:count], history.last
        twist, active = _solve(
            self._qp[0],
            self._rows,
            envelope,
            desired.lead,
            coming,
            near,
            dynamic,
            self._body,
            barriers,
        )
        brake = history.brake() if desired.smooth else model.stop(last)
        world = near, self._map.observed.grid, dynamic

        def admit(command: Actuation) -> Actuation:
            """The check has to judge what is really sent."""
            if (excess := math.hypot(*command[:2]) / self.speed_limit) > 1:
                command = command[0] / excess, command[1] / excess, command[2]
            return (
                model.ramp(last, model.nearest(command))
                if desired.smooth
                else model.nearest(command)
            )

        def check(command: Actuation) -> int:
            commands = history.sent, command, model.stop(command)
            return check_stop(pose, commands, cases, model.kinematics, model.dt, self._body, world)

        command = brake
        cause: Cause = "stop"
        if active >= 0:
            wanted = model.actuation(twist, envelope.nominal[2]) if active else envelope.nominal
            command = admit(clipped(wanted, low, high))
            verdict = CLEAR if command == model.stop(last) else check(command)
            cause = _RESTRAINTS[active]
            if verdict != CLEAR:
                command = self._cut_back(command, brake, desired.lead, admit, check)
                cause = _CAUSES.get(verdict, "stop")
            elif (vx and self._map.covered[int(vx < 0)]) or (vy and any(self._map.covered)):
                cause = "covered"
        someone = nearest_gap(dynamic, pose, self._body.corners, self._body.rounding) - _BLUR
        if cause in ("obstacle", "stop") and someone <= gap < math.inf:
            cause = "dynamic"
        return command, cause, gap

    def _slowed(self, desired: DesiredTwist) -> DesiredTwist:
        """Return what is desired within the speed limit, along the same curve."""
        limit, (vx, vy, omega) = self.speed_limit, desired.twist
        excess = max(math.hypot(vx, vy) / limit, 1.0)
        twist = vx / excess, vy / excess, omega / excess
        bounds = min(desired.reverse, limit), min(desired.forward, limit)
        return DesiredTwist(twist, desired.lead, *bounds, *desired[4:])

    def _adjust_floor(self, gap: float) -> None:
        """Lower the floor once for a robot that stands at it, which could else never turn away."""
        if gap > self._robot.margin:
            self.reset()
        elif self._floor == self._usual_floor > gap / 1.1 > 0 and not self._history.sent.any():
            self._floor = GIVE * gap

    def _envelope(self, desired: DesiredTwist) -> Envelope:
        model, covered, (vx, vy, _) = self._history.model, self._map.covered, desired.twist
        slowest = 0.0 if covered[1] else max(min(vx, -desired.reverse), -model.reverse_speed)
        fastest = 0.0 if covered[0] else max(vx, desired.forward)
        lateral, quickest = 0.0 if any(covered) else model.max_twist[1], model.max_twist[2]
        right, left = (min(max(side * vy, desired.forward), lateral) for side in (-1, 1))
        low, high = (slowest + 0.0, 0.0 - right, -quickest), (fastest, left, quickest)
        return model.envelope(desired.twist, low, high, self._history.last, desired.smooth)

    def _cut_back(
        self,
        command: Actuation,
        brake: Actuation,
        lead: float,
        admit: Callable[[Actuation], Actuation],
        check: Callable[[Actuation], int],
    ) -> Actuation:
        """Give up only the speed, the turn or the vy, or else all, as far as the check demands.

        Braking needs no check: it is the trajectory that the last command was checked with.
        """
        model = self._history.model

        def approach(safe: Actuation) -> Actuation:
            unsafe = command
            for _ in range(_HALVINGS):
                x, y, z = ((a + b) / 2 for a, b in zip(safe, unsafe, strict=True))
                clear = check(admit((x, y, z))) == CLEAR
                safe, unsafe = ((x, y, z), unsafe) if clear else (safe, (x, y, z))
            return admit(safe)

        def distance(other: Actuation) -> float:
            x, y, omega = np.subtract(model.twist(other), model.twist(command))
            return math.hypot(x, y, lead * omega)

        anchors = [(*brake[:2], command[2]), (*command[:2], brake[2])]
        anchors += [(command[0], brake[1], command[2])] * bool(command[0] and command[1])
        return min(
            map(approach, [a for a in anchors if check(admit(a)) == CLEAR] or [brake]), key=distance
        )


@compiled_lean
def _fastest(cases: Array, sent: Array) -> float:
    """Return the greatest speed that the base has in any case, or has been told to have."""
    speed = 0.0
    for i in range(len(cases)):
        speed = max(speed, math.hypot(cases[i, NOW], cases[i, NOW + 1]))
    for i in range(len(sent)):
        speed = max(speed, math.hypot(sent[i, 0], sent[i, 1]))
    return speed


@compiled_lean
def _gather(
    points: Array, pose: Pose, reach: float, body: Outline, floor: float, near: Array
) -> tuple[int, float]:
    """List the points within reach, each with the least clearance that a stop may leave it.

    That is the floor; a point that is nearer already may come no nearer.
    """
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    count, least = 0, math.inf
    for i in range(len(points)):
        x, y = to_frame(pose, cos, sin, points[i, 0], points[i, 1])
        if x * x + y * y <= reach * reach:
            gap = clearance(body.corners, body.rounding, x, y)[0]
            near[count, 0], near[count, 1] = points[i, 0], points[i, 1]
            near[count, 2] = min(gap, floor) - 1e-9
            count, least = count + 1, min(least, gap)
    return count, least


@compiled_lean
def _put(rows: Array, k: int, row: Twist, lead: float, bound: float, soft: bool) -> int:
    """Write  row·twist ≥ bound  as row k, over the variables (vx, lead·ω, vy). Return k + 1."""
    rows[FIRST, k], rows[FIRST + 1, k], rows[FIRST + 2, k] = row[0], row[2] / lead, row[1]
    rows[BOUND, k], rows[PRIORITY, k] = bound, soft
    return k + 1


@compiled_lean
def _solve(
    qp: SolverState,
    rows: Array,
    envelope: Envelope,
    lead: float,
    pose: Pose,
    near: Array,
    dynamic: Array,
    body: Outline,
    barriers: _Barriers,
) -> tuple[Twist, int]:
    """Solve  min ‖u − nominal‖²  over u = (vx, lead·ω, vy), within the envelope and subject to

        ḋ ≥ −min(αh, √(2ah)),   h = max(d − margin, 0)

    for each point, where d is its distance from the outline and a is half of the brakes. Standing
    still meets all of these. A dynamic obstacle's distance changes by itself, at c = ∂d/∂t:

        ḋ ≥ −β(d − margin),   and   ḋ − min(c, 0) ≥ −α·max(d − people_margin, 0).

    The second keeps the robot's own motion out of the wider margin. These rows may have no
    solution, and then they alone give way, as little as they can.

    Returns:
        The twist, and which kind of barrier is active, in `_RESTRAINTS`; −1 if it is unsolved.
    """
    nominal, limits, low, high = envelope
    margin, floor, people_margin, alpha, beta, kinematics, delay, lane, half_width = barriers
    vx, vy, omega = twist_of(kinematics, nominal)
    corners, rounding, count = body.corners, body.rounding, 0
    for k in range(len(limits)):
        count = _put(rows, k, (limits[k, 0], limits[k, 1], limits[k, 2]), lead, limits[k, 3], False)

    # Beside the robot, the margin shrinks to the room that there is, down to the floor.
    cos, sin, beside = math.cos(pose[2]), math.sin(pose[2]), margin
    for i in range(len(near)):
        x, y = to_frame(pose, cos, sin, near[i, 0], near[i, 1])
        along, across = to_frame(STANDSTILL, lane.real, lane.imag, x, y)
        if half_width < abs(across) < half_width + margin and abs(along) < body.radius + margin:
            beside = min(beside, max(clearance(corners, rounding, x, y)[0], floor))

    # A row that no twist within this extent can violate is left out.
    extent = max(-low[0], high[0]), max(-low[1], high[1]), max(-low[2], high[2])
    fastest, lateral, quickest = twist_of(kinematics, extent)
    for i in range(len(near)):
        x, y = to_frame(pose, cos, sin, near[i, 0], near[i, 1])
        gap, nx, ny = clearance(corners, rounding, x, y)
        keep, passing, lever = margin, 0.0, ny * x - nx * y
        along, across = to_frame(STANDSTILL, lane.real, lane.imag, x, y)
        if abs(across) > half_width:
            # A robot cannot turn away from a wall without swinging its tail in.
            keep = floor if x * vx + y * vy < 0 else beside
            if abs(across) - half_width >= 0.9 * keep:  # Driving straight on passes this point.
                passing = abs(nx * lane.real + ny * lane.imag) * _PASSING_SPEED
        allowed = closing_speed(gap - keep, alpha, kinematics.acceleration) + passing
        if allowed < abs(nx) * fastest + abs(ny) * lateral + abs(lever) * quickest:
            count = _put(
                rows, count, (-nx, -ny * (lateral > 0), -lever), lead, -allowed - 1e-12, False
            )

    hard = count
    for i in range(len(dynamic)):
        gap, nx, ny, lever, away = encounter(dynamic[i], delay, pose, corners, rounding)
        passing = abs(nx * lane.real + ny * lane.imag) * _PASSING_SPEED
        own = max(away, 0.0) + alpha * max(gap - people_margin, 0.0) + passing
        allowed = min(away + beta * (gap - margin), own)
        if allowed < abs(nx) * fastest + abs(ny) * lateral + abs(lever) * quickest:
            count = _put(rows, count, (-nx, -ny * (lateral > 0), -lever), lead, -allowed, True)

    qp.nominal[0], qp.nominal[1], qp.nominal[2] = vx, lead * omega, vy
    if solve_qp(qp, rows, count) == UNCERTIFIED:
        return STANDSTILL, -1
    active = 0
    for k in range(qp.count):
        active = max(active, int(qp.active[k] >= len(limits)) + int(qp.active[k] >= hard))
    if active:
        vx = qp.z[0] if abs(qp.z[0]) > 1e-9 else 0.0
        omega = qp.z[1] / lead if abs(qp.z[1]) > 1e-9 else 0.0
        vy = qp.z[2] if abs(qp.z[2]) > 1e-9 else 0.0
    return (vx, vy, omega), active
