"""Whether the robot could still stop: clear of returns and movers, and in space it has seen."""

from __future__ import annotations

import math

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Pose, clearance, to_frame
from clfcbf_ros.robot.base.motion import BRAKE, LAG, OMEGA, PUSH, V, Velocity, drive
from clfcbf_ros.robot.base.movers import VX, VY, encounter
from clfcbf_ros.robot.base.seen_grid import SeenGrid, edge_is_seen

CLEAR, TOUCHES, UNSEEN, MEETS = range(4)

# A manoeuvre is followed in pieces in which no part of the robot moves farther than this (m).
_PIECE = 0.01
# The robot may not close on a mover, by more than this speed (m/s), within this distance (m).
_CLOSING, _NEAR = 0.02, 0.08


@compiled_lean
def _ramp(value: float, target: float, push: float, brake: float) -> float:
    step = brake if (target - value) * value < 0 else push
    return min(max(target, value - step), value + step)


@compiled_lean
def _room(pose: Pose, near: Array, corners: Array, radius: float, rounding: float) -> float:
    """Return the least distance by which any point is clear of its limit, up to a cap."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    room = 0.3
    for i in range(len(near)):
        x, y = to_frame(pose, cos, sin, near[i, 0], near[i, 1])
        if x * x + y * y < (radius + near[i, 2] + room) ** 2:
            room = min(room, clearance(corners, rounding, x, y)[0] - near[i, 2])
            if room < 0:
                break
    return room


@compiled_lean
def _mover_room(
    pose: Pose, velocity: Velocity, time: float, movers: Array, corners: Array, rounding: float
) -> float:
    """Return −1 if the robot is driving into a mover, or else the least distance to spare."""
    least = math.inf
    for i in range(len(movers)):
        gap, ahead, lever, _ = encounter(movers[i], time, pose, corners, rounding)
        if gap < _NEAR and ahead * velocity[0] + lever * velocity[1] > _CLOSING:
            return -1.0
        least = min(least, max(gap - _NEAR, 0.0))
    return least


@compiled_lean
def check_stop(
    start: Pose,
    command: Velocity,
    cases: Array,
    sent: Array,
    dynamics: tuple[float, float, float, float, float],
    shape: tuple[Array, Array, Array],
    near: Array,
    seen: SeenGrid,
    movers: Array,
) -> int:
    """Follow the pending commands, then `command` for a period, then a stop, in every case.

    Args:
        shape: The footprint's corners, and points just beyond its front and its rear edge.
        near: Rows of x, y and the least clearance allowed from that point.
        movers: As they are at the start.

    Returns:
        CLEAR; TOUCHES if a point gets too near; UNSEEN if the leading edge leaves seen space;
        MEETS if the robot drives into a mover. One that walks into the robot does not count.
    """
    dt, acceleration, turn_acceleration, radius, rounding = dynamics
    corners, front, rear = shape
    briskest = 0.0
    for i in range(len(movers)):
        briskest = max(briskest, math.hypot(movers[i, VX], movers[i, VY]))
    for c in range(len(cases)):
        pose, v, omega = start, cases[c, V], cases[c, OMEGA]
        push, brake = cases[c, PUSH], cases[c, BRAKE]
        waiting, room, unchecked = int(cases[c, LAG]), 0.0, math.inf
        time = spare = 0.0
        while waiting >= 0 or v != 0 or omega != 0:
            target = command if waiting == 0 else (0.0, 0.0)
            if waiting > 0:
                target = sent[waiting - 1, 0], sent[waiting - 1, 1]
            waiting -= 1
            fastest = max(abs(v), abs(target[0])) + radius * max(abs(omega), abs(target[1]))
            pieces = 1 + int(fastest * dt / _PIECE)
            h = dt / pieces
            for piece in range(pieces):
                v0, omega0 = v, omega
                v = _ramp(v, target[0], push * acceleration * h, brake * acceleration * h)
                step = turn_acceleration * h
                omega = _ramp(omega, target[1], push * step, brake * step)
                speed, rate = (v0 + v) / 2, (omega0 + omega) / 2
                pose = drive(pose, speed, rate, h)
                room -= (abs(speed) + radius * abs(rate)) * h
                if room < 0:
                    room = _room(pose, near, corners, radius, rounding)
                    if room < 0:
                        return TOUCHES
                time += h
                spare -= (abs(speed) + radius * abs(rate) + briskest) * h
                if spare < 0 and waiting < 0:  # Until then, the command has changed nothing.
                    spare = _mover_room(pose, (speed, rate), time, movers, corners, rounding)
                    if spare < 0:
                        return MEETS
                unchecked += abs(speed) * h
                # What is already on its way cannot be helped by refusing a turn.
                driving = command[0] * speed > 0
                if driving and (unchecked > seen[1] / 2 or piece == pieces - 1):
                    unchecked = 0.0
                    if not edge_is_seen(pose, front if speed > 0 else rear, seen):
                        return UNSEEN
    return CLEAR
