"""The safety filter: a barrier for each return and mover, and then a check of the whole stop."""

from __future__ import annotations

import math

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
from clfcbf_ros.robot.base.footprint import Footprint, Pose, clearance, to_frame
from clfcbf_ros.robot.base.motion import BaseModel, Velocity
from clfcbf_ros.robot.base.movers import encounter, nearest_gap
from clfcbf_ros.robot.base.request import FLOOR, Cause, Request
from clfcbf_ros.robot.base.stop_check import CLEAR, MEETS, UNSEEN, check_stop
from clfcbf_ros.robot.perception.surroundings import Surroundings

# The barriers' rate (1/s) at gains.alpha = 1, and the share of the brakes that they count on.
_RATE = 4.0
_BRAKES = 0.5
# The speed (m/s) that is always allowed past a point beside the robot's lane.
_PASSING_SPEED = 0.2
_BOUND_ROWS = 4
# The third variable stays zero. With it, the solver's machine code is the steering's too.
_VARIABLES = 3
# The share of its clearance that a robot which stands at the floor, or nearer, has to keep.
_GIVE = 0.7
# A return this near (m) a mover's disc is taken to be the mover, when a cause is named.
_BLUR = 0.1
_CAUSES: dict[int, Cause] = {UNSEEN: "unseen", MEETS: "mover"}
_RESTRAINTS: tuple[Cause, ...] = "", "obstacle", "mover"


class VelocityFilter:
    """Finds the safe velocity nearest to a request."""

    def __init__(
        self, robot: Robot, footprint: Footprint, base: BaseModel, around: Surroundings, rate: float
    ) -> None:
        self._robot, self._footprint, self._base, self._around = robot, footprint, base, around
        self._rate = min(_RATE * rate, 0.5 / base.dt)
        self._braking = _BRAKES * robot.max_acceleration
        self._qp = new_qp(_VARIABLES)[0]
        self._rows, self._near = new_rows(_VARIABLES, 0), np.empty((0, 3))
        cell = around.seen.cell
        front, rear = (
            footprint.leading_edge(way, cell) + np.array([way * cell, 0]) for way in (1, -1)
        )
        self._shape = footprint.corners, front, rear
        self.reset()

    def reset(self) -> None:
        """Return to the usual floor."""
        self._floor = self._usual_floor = FLOOR * self._robot.margin

    def _adjust_floor(self, gap: float) -> None:
        """Lower the floor once for a robot that stands at it, which could else never turn away."""
        if gap > self._robot.margin:
            self.reset()
        elif self._floor == self._usual_floor > gap / 1.1 > 0 and not self._base.sent.any():
            self._floor = _GIVE * gap

    def _box(self, request: Request) -> tuple[float, float, float, float]:
        """Return the least and greatest v, and ω, of the answer. None lies inside a dead band."""
        robot, base, covered = self._robot, self._base, self._around.covered
        slowest = 0.0 if covered[1] else max(request.speeds[0], 0.0 - robot.reverse_speed)
        fastest = 0.0 if covered[0] else request.speeds[1]
        limit = base.ramp if request.smooth else base.nearest
        low, high = limit((slowest, -robot.max_turn_rate)), limit((fastest, robot.max_turn_rate))
        return low[0], high[0], low[1], high[1]

    def apply(
        self, request: Request, pose: Pose, measured: Velocity | None, movers: Array
    ) -> tuple[Velocity, Cause, float]:
        """Return the safe velocity, what made it differ, and the clearance now.

        A mover's returns also count as if they stood still, so its track can only add caution.
        """
        velocity, cause, gap = self._solve_and_check(request, pose, measured, movers)
        outline = self._footprint.corners, self._footprint.rounding
        if nearest_gap(movers, pose, *outline) - _BLUR <= gap < math.inf and cause in (
            "obstacle",
            "stop",
        ):
            cause = "mover"
        return velocity, cause, gap

    def _solve_and_check(
        self, request: Request, pose: Pose, measured: Velocity | None, movers: Array
    ) -> tuple[Velocity, Cause, float]:
        robot, body, base, around = self._robot, self._footprint, self._base, self._around
        if len(self._near) < (needed := len(around.returns) + len(movers) + _BOUND_ROWS):
            self._near, self._rows = np.empty((2 * needed, 3)), new_rows(_VARIABLES, 2 * needed)
        box, brake = self._box(request), base.brake() if request.smooth else (0.0, 0.0)
        cases = base.cases(measured)
        speed = max(-box[0], box[1])
        travel = base.reach(cases, speed)
        margin = self._floor if request.close else robot.margin
        geometry = body.rounding, body.half_width, margin, self._floor
        reach = body.radius + robot.margin + travel + speed / self._rate + 0.5
        count, gap = _gather(around.returns, pose, reach, body.corners, geometry, self._near)
        near = self._near[:count]
        self._adjust_floor(gap)

        asked = (base.raised if request.smooth else base.nearest)((request.v, request.omega))
        wanted = *asked, request.lead
        rates = self._rate, self._braking, body.radius
        arguments = wanted, box, base.predict(pose), near, body.corners, geometry, rates
        room = 0.0 if request.planned else max(robot.people_margin, robot.margin)
        crowd = movers, base.delay, room, min(2 * self._rate, 0.5 / base.dt)
        solved, v, omega, active = _solve(self._qp, self._rows, *arguments, crowd)
        if not solved:
            return brake, "stop", gap
        v, omega = base.nearest((v, omega))  # The check has to judge what is really sent.
        dynamics, seen = base.dynamics(body), around.seen.grid

        def check(command: Velocity) -> int:
            world = near, seen, movers
            return check_stop(pose, command, cases, base.sent, dynamics, self._shape, *world)

        verdict = check((v, omega)) if v or omega else CLEAR
        if verdict == CLEAR:
            if request.v and around.covered[request.v < 0]:
                return (v, omega), "covered", gap
            return (v, omega), _RESTRAINTS[active], gap

        def approach(safe: Velocity) -> Velocity:
            unsafe = v, omega
            for _ in range(4):
                middle = (safe[0] + unsafe[0]) / 2, (safe[1] + unsafe[1]) / 2
                clear = check(base.nearest(middle)) == CLEAR
                safe, unsafe = (middle, unsafe) if clear else (safe, middle)
            return base.nearest(safe)

        # Give up only the speed, only the turn, or else both. Braking needs no check: it is the
        # manoeuvre that the last command was checked with.
        anchors = [a for a in ((brake[0], omega), (v, brake[1])) if check(a) == CLEAR]
        best = min(
            map(approach, anchors or [brake]),
            key=lambda c: math.hypot(c[0] - v, request.lead * (c[1] - omega)),
        )
        return best, _CAUSES.get(verdict, "stop"), gap


@compiled_lean
def _gather(
    points: Array,
    pose: Pose,
    reach: float,
    corners: Array,
    geometry: tuple[float, float, float, float],
    near: Array,
) -> tuple[int, float]:
    """List the points within reach, each with the least clearance that a stop may leave it.

    That is the floor; a point that is nearer already may come no nearer.
    """
    rounding, _, _, floor = geometry
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    count, least = 0, math.inf
    for i in range(len(points)):
        x, y = to_frame(pose, cos, sin, points[i, 0], points[i, 1])
        if x * x + y * y <= reach * reach:
            gap = clearance(corners, rounding, x, y)[0]
            near[count, 0], near[count, 1] = points[i, 0], points[i, 1]
            near[count, 2] = min(gap, floor) - 1e-9
            count, least = count + 1, min(least, gap)
    return count, least


@compiled_lean
def _solve(
    qp: SolverState,
    rows: Array,
    wanted: tuple[float, float, float],
    box: tuple[float, float, float, float],
    pose: Pose,
    near: Array,
    corners: Array,
    geometry: tuple[float, float, float, float],
    rates: tuple[float, float, float],
    crowd: tuple[Array, float, float, float],
) -> tuple[bool, float, float, int]:
    """Solve  min ‖u − wanted‖²  over u = (v, lead·ω), within the box and subject to

        ḋ ≥ −min(αh, √(2ah)),   h = max(d − margin, 0)

    for each point, where d is its distance from the outline and a the deceleration counted on.
    Standing still meets all of these. A mover's distance changes by itself, at the rate c = ∂d/∂t:

        ḋ ≥ −β(d − margin),   and   ḋ − min(c, 0) ≥ −α·max(d − people_margin, 0).

    The second keeps the robot's own motion out of the wider margin. These rows may have no
    solution, and then they alone give way, as little as they can.

    Args:
        crowd: The movers, the time from their positions to `pose`, `people_margin` and β.

    Returns:
        Whether the QP was solved, v, ω, and which kind of barrier is active, in `_RESTRAINTS`.
    """
    v, omega, lead = wanted
    rounding, half_width, margin, floor = geometry
    alpha, braking, radius = rates
    for k in range(_BOUND_ROWS):
        sign = 1.0 - 2 * (k % 2)
        rows[FIRST, k], rows[FIRST + 1, k] = (sign, 0.0) if k < 2 else (0.0, sign / lead)
        rows[BOUND, k] = sign * box[k]

    # Beside the robot, the margin shrinks to the room that there is, down to the floor.
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    beside = margin
    for i in range(len(near)):
        x, y = to_frame(pose, cos, sin, near[i, 0], near[i, 1])
        if half_width < abs(y) < half_width + margin and abs(x) < radius + margin:
            beside = min(beside, max(clearance(corners, rounding, x, y)[0], floor))

    count, fastest, quickest = _BOUND_ROWS, max(-box[0], box[1]), max(-box[2], box[3])
    for i in range(len(near)):
        x, y = to_frame(pose, cos, sin, near[i, 0], near[i, 1])
        gap, nx, ny = clearance(corners, rounding, x, y)
        keep, passing = margin, 0.0
        if abs(y) > half_width:
            # A robot cannot turn away from a wall without swinging its tail in.
            keep = floor if x * v < 0 else beside
            if abs(y) - half_width >= 0.9 * keep:  # Driving straight on passes this point.
                passing = abs(nx) * _PASSING_SPEED
        h = max(gap - keep, 0.0)
        allowed = min(alpha * h, math.sqrt(2 * braking * h)) + passing
        lever = ny * x - nx * y
        if allowed < abs(nx) * fastest + abs(lever) * quickest:
            rows[FIRST, count], rows[FIRST + 1, count] = -nx, -lever / lead
            rows[BOUND, count] = -allowed - 1e-12
            count += 1

    (movers, delay, people_margin, beta), hard = crowd, count
    for i in range(len(movers)):
        gap, nx, lever, away = encounter(movers[i], delay, pose, corners, rounding)
        own = max(away, 0.0) + alpha * max(gap - people_margin, 0.0) + abs(nx) * _PASSING_SPEED
        allowed = min(away + beta * (gap - margin), own)
        if allowed < abs(nx) * fastest + abs(lever) * quickest:
            rows[FIRST, count], rows[FIRST + 1, count] = -nx, -lever / lead
            rows[BOUND, count] = -allowed
            count += 1
    for k in range(count):
        rows[PRIORITY, k] = k >= hard

    qp.nominal[0], qp.nominal[1] = v, lead * omega
    if solve_qp(qp, rows, count) == UNCERTIFIED:
        return False, 0.0, 0.0, 0
    active = 0
    for k in range(qp.count):
        active = max(active, int(qp.active[k] >= _BOUND_ROWS) + int(qp.active[k] >= hard))
    if active:
        v = qp.z[0] if abs(qp.z[0]) > 1e-9 else 0.0
        omega = qp.z[1] / lead if abs(qp.z[1]) > 1e-9 else 0.0
    return True, min(max(v, box[0]), box[1]), min(max(omega, box[2]), box[3]), active
