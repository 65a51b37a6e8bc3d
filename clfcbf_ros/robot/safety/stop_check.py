"""Whether the robot could still stop: clear of all that it knows, and in space that it has seen."""

from __future__ import annotations

import math
from typing import NamedTuple

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.dynamic_obstacles import VX, VY, encounter
from clfcbf_ros.robot.base.footprint import clearance
from clfcbf_ros.robot.base.history import BRAKE, CENTRES, LAG, NOW, PUSH
from clfcbf_ros.robot.base.motion import Actuation, Kinematics, accelerate, twist_of
from clfcbf_ros.robot.base.observed_grid import ObservedGrid, leads_into_observed
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist, drive, to_frame

CLEAR, TOUCHES, UNSEEN, MEETS = range(4)

# A braking trajectory is followed in pieces in which no part of the robot moves farther (m).
_PIECE = 0.01
# Clearances are measured up to this one (m).
_FAR = 0.3
# The robot may not close on what moves, by more than this speed (m/s), within this distance (m).
_CLOSING, _NEAR = 0.02, 0.08


class Outline(NamedTuple):
    """A footprint's corners, rounding and radius, and points just beyond each of its edges."""

    corners: Array
    rounding: float
    radius: float
    edges: tuple[Array, ...]


@compiled_lean
def _static_slack(pose: Pose, near: Array, body: Outline) -> float:
    """Return the least distance by which any point is clear of its limit."""
    cos, sin, slack = math.cos(pose[2]), math.sin(pose[2]), _FAR
    for i in range(len(near)):
        x, y = to_frame(pose, cos, sin, near[i, 0], near[i, 1])
        if x * x + y * y < (body.radius + near[i, 2] + slack) ** 2:
            slack = min(slack, clearance(body.corners, body.rounding, x, y)[0] - near[i, 2])
            if slack < 0:
                break
    return slack


@compiled_lean
def _dynamic_slack(pose: Pose, twist: Twist, time: float, dynamic: Array, body: Outline) -> float:
    """Return −1 if the robot is driving into what moves, or else the distance until it could."""
    least = math.inf
    for i in range(len(dynamic)):
        gap, nx, ny, lever, _ = encounter(dynamic[i], time, pose, body.corners, body.rounding)
        if gap < _NEAR and nx * twist[0] + ny * twist[1] + lever * twist[2] > _CLOSING:
            return -1.0
        least = min(least, max(gap - _NEAR, 0.0))
    return least


@compiled_lean
def check_stop(
    start: Pose,
    commands: tuple[Array, Actuation, Actuation],
    cases: Array,
    kinematics: Kinematics,
    dt: float,
    body: Outline,
    world: tuple[Array, ObservedGrid, Array],
) -> int:
    """Follow the pending commands, then a new one for a period, then a stop, in every case.

    Args:
        commands: Those sent, the newest first; the new one; and the stop after it.
        world: Rows of x, y and the least clearance allowed from that point; the observed space;
            and the dynamic obstacles as they are at the start.

    Returns:
        CLEAR; TOUCHES if a point gets too near; UNSEEN if the leading edge leaves observed space;
        MEETS if the robot drives into someone. One who walks into the robot does not count.
    """
    (sent, command, stop), (near, observed, dynamic) = commands, world
    briskest, radius = 0.0, body.radius
    for i in range(len(dynamic)):
        briskest = max(briskest, math.hypot(dynamic[i, VX], dynamic[i, VY]))
    for c in range(len(cases)):
        pose, now = start, (cases[c, NOW], cases[c, NOW + 1], cases[c, NOW + 2])
        twist, waiting = twist_of(kinematics, now), int(cases[c, LAG])
        time, slack, dynamic_slack, unchecked = 0.0, 0.0, 0.0, math.inf
        while waiting >= 0 or twist != STANDSTILL:
            target = command if waiting == 0 else stop
            if waiting > 0:
                target = sent[waiting - 1, 0], sent[waiting - 1, 1], sent[waiting - 1, 2]
            if cases[c, CENTRES] and not target[0]:
                target = STANDSTILL
            waiting, aim = waiting - 1, twist_of(kinematics, target)
            fastest = math.sqrt(max(now[0] ** 2 + now[1] ** 2, aim[0] ** 2 + aim[1] ** 2))
            pieces = 1 + int((fastest + radius * max(abs(twist[2]), abs(aim[2]))) * dt / _PIECE)
            h = dt / pieces
            for piece in range(pieces):
                now = accelerate(kinematics, now, target, h, cases[c, PUSH], cases[c, BRAKE])
                (vx, vy, omega), twist = twist, twist_of(kinematics, now)
                mean = (vx + twist[0]) / 2, (vy + twist[1]) / 2, (omega + twist[2]) / 2
                pose, time = drive(pose, mean, h), time + h
                speed = math.sqrt(mean[0] ** 2 + mean[1] ** 2)
                slack -= (speed + radius * abs(mean[2])) * h
                if slack < 0:
                    slack = _static_slack(pose, near, body)
                    if slack < 0:
                        return TOUCHES
                dynamic_slack -= (speed + radius * abs(mean[2]) + briskest) * h
                if dynamic_slack < 0 and waiting < 0:  # Until then, the command changes nothing.
                    dynamic_slack = _dynamic_slack(pose, mean, time, dynamic, body)
                    if dynamic_slack < 0:
                        return MEETS
                unchecked += speed * h
                # What is already on its way cannot be helped by refusing a turn.
                ahead, left = (
                    command[0] * (command[0] * mean[0] > 0),
                    command[1] * (command[1] * mean[1] > 0),
                )
                if (ahead or left) and (unchecked > observed[1] / 2 or piece == pieces - 1):
                    unchecked = 0.0
                    if not leads_into_observed(pose, ahead, left, body.edges, observed):
                        return UNSEEN
    return CLEAR
