"""What the base does with the commands that it has been sent."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.footprint import Footprint, Pose

Velocity = tuple[float, float]

# The slowest base that is allowed for is this much (s) later than declared, with this share of
# the declared brakes.
_LATER = 0.05
_WEAKER = 0.7

# Guidance has a command raised out of the dead band from the first of these shares of the band on,
# and kept there down to the second. The gap between the two keeps the motors from chattering.
_RAISED_FROM, _KEPT_TO = 0.25, 0.1

# The columns of a case: one way in which the base may behave.
LAG, V, OMEGA, PUSH, BRAKE = range(5)


@compiled_lean
def drive(pose: Pose, v: float, omega: float, time: float) -> Pose:
    """Return the pose after driving along an arc."""
    half = omega * time / 2
    chord = v * time * (math.sin(half) / half if abs(half) > 1e-9 else 1.0)
    heading = pose[2] + half
    return pose[0] + chord * math.cos(heading), pose[1] + chord * math.sin(heading), heading + half


def towards(value: float, target: float, step: float) -> float:
    """Move `value` towards `target` by at most `step`."""
    return min(max(target, value - step), value + step)


def _out_of_band(value: float, band: float, share: float) -> float:
    """Return `value`; or, inside the band, its edge from `share` of it on, and zero below that."""
    if abs(value) >= band:
        return value
    return math.copysign(band, value) if abs(value) >= share * band else 0.0


class BaseModel:
    """The recent commands, and the velocities that they lead to under the acceleration limits.

    The declared delay is only an upper bound, so a command has to be safe in several cases: from a
    base that obeys at once to one that is later, and brakes worse, than declared.

    Attributes:
        sent: The commands, the newest first.
        delay: How far ahead `predict` looks (s).
        stopping_distance: The farthest that the robot travels to a stop from its top speed.
    """

    def __init__(self, robot: Robot, dt: float) -> None:
        self.dt = dt
        self.steps = robot.max_acceleration * dt, robot.max_turn_acceleration * dt
        self._dead_bands = robot.min_speed, robot.min_turn_rate
        self._accelerations = robot.max_acceleration, robot.max_turn_acceleration
        self._lag = math.ceil(robot.delay / dt - 1e-9)
        self.delay = self._lag * dt
        self._worst_lag = self._lag + max(1, round(_LATER / dt))
        self.sent = np.zeros((self._worst_lag + 1, 2))
        self._reached = np.zeros_like(self.sent)
        self.stopping_distance = self._travel(robot.max_speed)

    def reset(self) -> None:
        """Take the robot to be at rest."""
        self.sent[:] = self._reached[:] = 0.0

    def record(self, v: float, omega: float) -> None:
        """Note the command of one period."""
        speed, rate = self._reached[0].tolist()
        self.sent[1:], self._reached[1:] = self.sent[:-1], self._reached[:-1]
        self.sent[0] = v, omega
        self._reached[0] = towards(speed, v, self.steps[0]), towards(rate, omega, self.steps[1])

    def ramp(self, target: Velocity) -> Velocity:
        """Return the command nearest to `target` that the acceleration limits allow after the last.

        The dead band is crossed in one step, since the base would ignore a ramp through it.
        """
        command = []
        for last, wanted, step, band in zip(
            self.sent[0].tolist(), target, self.steps, self._dead_bands, strict=True
        ):
            value = towards(last, wanted, step)
            command.append(_out_of_band(value, band, 0.0 if value * wanted > 0 else 1.0))
        return command[0], command[1]

    def brake(self) -> Velocity:
        """Return the slowest command that the acceleration limits allow after the last."""
        return self.ramp((0.0, 0.0))

    def nearest(self, command: Velocity) -> Velocity:
        """Return the nearest command that the base does not ignore, or zero."""
        speed, rate = self._dead_bands
        return _out_of_band(command[0], speed, 0.5), _out_of_band(command[1], rate, 0.5)

    def raised(self, command: Velocity) -> Velocity:
        """Like `nearest`, but eager to move, as feedback needs if it is to remove a small error."""
        v, omega = (
            _out_of_band(value, band, _KEPT_TO if value * last > 0 else _RAISED_FROM)
            for value, last, band in zip(
                command, self.sent[0].tolist(), self._dead_bands, strict=True
            )
        )
        return v, omega

    def predict(self, pose: Pose) -> Pose:
        """Return the pose at which the next command takes effect."""
        return _replay(pose, self._reached, self._lag, self.dt)

    def rest(self, coming: Pose) -> Pose:
        """Return about where the robot comes to rest if it brakes from `coming`, its `predict`."""
        v, omega = self._reached[0].tolist()
        travel, turn = (
            value * max(abs(value) / brake - self.dt, 0.0) / 2
            for value, brake in zip((v, omega), self._accelerations, strict=True)
        )
        return drive(coming, travel, turn, 1.0)

    def cases(self, measured: Velocity | None) -> Array:
        """Return the ways in which the base may behave from now on."""
        lag, worst, reached = self._lag, self._worst_lag, self._reached
        cases = [
            (worst, *reached[worst].tolist(), 1.0, _WEAKER),
            (lag, *reached[lag].tolist(), 1.0, 1.0),
            (0, *reached[0].tolist(), 1.0, 1.0),
            (0, *reached[0].tolist(), 1e9, 1.0),
        ]
        if measured is not None:
            cases += [(worst, *measured, 1.0, _WEAKER), (0, *measured, 1.0, 1.0)]
        return np.array(cases)

    def reach(self, cases: Array, v: float) -> float:
        """Return a bound on how far the axle travels if `v` is sent once, and then zero."""
        return self._travel(max(map(abs, [v, *cases[:, V].tolist(), *self.sent[:, 0].tolist()])))

    def dynamics(self, footprint: Footprint) -> tuple[float, float, float, float, float]:
        """Return the constants that `check_stop` needs."""
        return (self.dt, *self._accelerations, footprint.radius, footprint.rounding)

    def _travel(self, speed: float) -> float:
        waiting = (self._worst_lag + 1) * self.dt
        return speed * waiting + speed**2 / (2 * _WEAKER * self._accelerations[0])


@compiled_lean
def _replay(pose: Pose, velocities: Array, periods: int, dt: float) -> Pose:
    for k in range(periods - 1, -1, -1):
        pose = drive(pose, velocities[k, 0], velocities[k, 1], dt)
    return pose
