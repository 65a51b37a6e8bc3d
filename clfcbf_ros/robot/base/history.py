"""What the base does with the commands that it has been sent."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.motion import Actuation, MotionModel, accelerate
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist, drive

# The slowest base that is allowed for is this much (s) later than declared, with this share of
# the declared brakes.
_LATER = 0.05
_WEAKER = 0.7

# The columns of a case: one way in which the base may behave. Its actuation now begins at NOW.
# With CENTRES it takes a command with no speed for one with no turn.
LAG, PUSH, BRAKE, CENTRES, NOW = range(5)


class CommandHistory:
    """The recent commands, and the actuations that they lead to under the model's limits.

    The declared delay is only an upper bound, so a command has to be safe in several cases: from a
    base that obeys at once to one that is later, and brakes worse, than declared.

    Attributes:
        sent: Rows of the commanded actuations, the newest first. `last` is the first.
        delay: How far ahead `predict` looks (s).
    """

    def __init__(self, model: MotionModel, delay: float) -> None:
        self.model, self._lag = model, math.ceil(delay / model.dt - 1e-9)
        self.delay = self._lag * model.dt
        self._worst_lag = self._lag + max(1, round(_LATER / model.dt))
        self.reset()

    def reset(self) -> None:
        """Take the robot to be at rest."""
        self.last: Actuation = STANDSTILL
        self.sent = np.zeros((self._worst_lag + 1, 3))
        self._reached = self._centred = [STANDSTILL] * len(self.sent)

    def record(self, command: Actuation) -> None:
        """Note the command of one period."""
        model, self.sent[1:] = self.model, self.sent[:-1]
        self.last = self.sent[0] = command
        self._reached = self._after(self._reached, command)
        if model.may_centre:
            self._centred = self._after(self._centred, command if command[0] else STANDSTILL)

    def _after(self, reached: list[Actuation], command: Actuation) -> list[Actuation]:
        model = self.model
        return [
            accelerate(model.kinematics, reached[0], command, model.dt, 1.0, 1.0),
            *reached[:-1],
        ]

    def brake(self) -> Actuation:
        """Return the slowest command that the limits allow after the last. At rest, it centres."""
        rolls = any(vx or vy for vx, vy, _ in self._reached)
        return self.model.ramp(self.last, self.model.stop(self.last) if rolls else STANDSTILL)

    def predict(self, pose: Pose) -> Pose:
        """Return the pose at which the next command takes effect."""
        for actuation in reversed(self._reached[: self._lag]):
            pose = drive(pose, self.model.twist(actuation), self.model.dt)
        return pose

    def rest(self, coming: Pose) -> Pose:
        """Return about where the robot comes to rest if it brakes from `coming`, its `predict`."""
        (vx, vy, turn), limits, dt = self._reached[0], self.model.kinematics, self.model.dt
        rolling = max(math.hypot(vx, vy) / limits.acceleration - dt, 0.0) / 2
        turning = max(abs(turn) / limits.turn_change - dt, 0.0) / 2 if limits.spin else 1.0
        return drive(coming, self.model.twist((vx * rolling, vy * rolling, turn * turning)), 1.0)

    def cases(self, measured: Twist | None) -> Array:
        """Return a row for each way in which the base may behave from now on."""
        lag, worst, reached = self._lag, self._worst_lag, self._reached
        cases = [
            (worst, 1.0, _WEAKER, 0, *reached[worst]),
            (lag, 1.0, 1.0, 0, *reached[lag]),
            (0, 1.0, 1.0, 0, *reached[0]),
            (0, 1e9, 1.0, 0, *reached[0]),
        ]
        if self.model.may_centre:
            centred = self._centred
            cases += [(worst, 1.0, _WEAKER, 1, *centred[worst]), (0, 1.0, 1.0, 1, *centred[0])]
        if measured is not None:
            now = self.model.measured_actuation(measured, reached[lag])
            cases += [(worst, 1.0, _WEAKER, 0, *now), (0, 1.0, 1.0, 0, *now)]
            cases += [(worst, 1.0, _WEAKER, 1, *now)] * self.model.may_centre
        return np.array(cases)

    def stopping_distance(self, speed: float) -> float:
        """Return a bound on how far the robot travels (m) if `speed` is sent once, then zero."""
        waiting = (self._worst_lag + 1) * self.model.dt
        return speed * waiting + speed**2 / (2 * _WEAKER * self.model.kinematics.acceleration)
