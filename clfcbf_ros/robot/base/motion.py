"""What every motion model provides. The rest of the navigator knows a base only by this."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.twist import STANDSTILL, Twist

# What a base's motors are told: vx, vy, and a turn, which is a turn rate or a steering angle.
Actuation = tuple[float, float, float]

# Feedback has a command raised out of a dead band from the first of these shares of the band on,
# and kept there down to the second. The gap between the two keeps the motors from chattering.
_RAISED_FROM, _KEPT_TO = 0.25, 0.1


class Kinematics(NamedTuple):
    """A motion model as compiled code takes it:  ω = spin·turn + steer·vx·tan(turn).

    Attributes:
        acceleration: The greatest change of (vx, vy) in a second, in any direction.
        turn_change: Likewise of the turn, whose greatest size is `max_turn`.
    """

    acceleration: float
    turn_change: float
    max_turn: float
    spin: float = 1.0
    steer: float = 0.0


class Envelope(NamedTuple):
    """What a base can be told in one period.

    Attributes:
        nominal: The actuation to stay near.
        rows: Shape (k, 4). A twist is allowed if  row[:3]·twist ≥ row[3]  for every row.
        low, high: The corners of a box around the allowed actuations.
    """

    nominal: Actuation
    rows: Array
    low: Actuation
    high: Actuation


class MotionModel(ABC):
    """How one kind of base moves, and what it can be told in a period of `dt` seconds.

    Attributes:
        max_twist: The greatest vx, |vy| and |ω|.
        turn_acceleration: How fast ω can change (rad/s²), for tuning.
        turning_radius: The least (m); zero for a base that turns in place.
        planned_radius: The least of a manoeuvre, which leaves some steering for feedback.
        command_fields: The attributes of a `Command` that this base has a use for.
        may_centre: Whether the base may take a command with no speed for one with no turn.
    """

    kinematics: Kinematics
    max_twist: Twist
    turn_acceleration: float
    turning_radius = planned_radius = min_turn_rate = 0.0
    command_fields: tuple[str, ...] = "v", "omega"
    may_centre = False

    def __init__(self, robot: Robot, dt: float) -> None:
        self.dt, self.min_speed, self.reverse_speed = dt, robot.min_speed, robot.reverse_speed

    @property
    def turns_in_place(self) -> bool:
        """Whether it can turn without driving."""
        return not self.turning_radius

    @property
    def moves_sideways(self) -> bool:
        """Whether it has a vy."""
        return bool(self.max_twist[1])

    @abstractmethod
    def primitives(self, arm: float) -> Array:
        """Return hybrid A*'s moves, shape (k, 3): ahead, left and `arm` × the turn, in cells."""

    @abstractmethod
    def envelope(
        self, wanted: Twist, low: Twist, high: Twist, last: Actuation, smooth: bool
    ) -> Envelope:
        """Return the limits between two twists. If `smooth`, they include the accelerations."""

    def twist(self, actuation: Actuation) -> Twist:
        """Return the twist that an actuation gives."""
        law = self.kinematics
        return actuation if law.spin == 1 and not law.steer else twist_of(law, actuation)

    def actuation(self, twist: Twist, turn: float) -> Actuation:
        """Return the actuation nearest to a twist. `turn` is kept if the twist leaves it open."""
        return actuation_of(self.kinematics, twist, turn)

    def feasible(self, twist: Twist) -> tuple[Twist, str]:
        """Return the part of a twist that the wheels can give, and why, if that is not all."""
        return (twist[0], 0.0, twist[2]), "the base cannot move sideways" if twist[1] else ""

    def steering_angle(self, actuation: Actuation) -> float:
        """Return the angle (rad) of its steered wheels, if it has any."""
        return 0.0

    def steering_time(self, curvature: Any, other: Any) -> Any:
        """Return how long (s) its wheels take from one curvature to another, for arrays too."""
        return 0.0 * curvature

    def stop(self, last: Actuation) -> Actuation:
        """Return the actuation that stops the base after `last`."""
        return STANDSTILL

    def measured(self, twist: Twist) -> Twist:
        """Return a measured twist within twice the limits, or a glitch makes a stop endless."""
        x, y, z = self.max_twist
        return clipped(twist, (-2 * x, -2 * y, -2 * z), (2 * x, 2 * y, 2 * z))

    def measured_actuation(self, twist: Twist, expected: Actuation) -> Actuation:
        """Return the actuation that a measured twist shows."""
        return twist

    def within_speed_limits(self, twist: Twist) -> tuple[Twist, str]:
        """Return a twist scaled down to the limits, and the reason if it had to change."""
        (vx, vy, omega), reason = twist, ""
        most = self.reverse_speed if vx < 0 else self.max_twist[0]
        if most == 0:
            vx, most, reason = 0.0, math.inf, "max_reverse_speed forbids driving backwards"
        excess = max(
            abs(vx) / most, math.hypot(vx, vy) / self.max_twist[0], abs(omega) / self.max_twist[2]
        )
        if excess > 1:
            vx, vy, omega = vx / excess, vy / excess, omega / excess  # Keeps the curvature.
            reason = reason or "the command is over the robot's speed limits"
        if not reason and self.nearest(twist) != twist:
            reason = "the command is below min_speed or min_turn_rate"
        return (vx, vy, omega), reason

    def within_limits(self, twist: Twist) -> Twist:
        """Return a twist that is `feasible` and `within_speed_limits`."""
        return self.within_speed_limits(self.feasible(twist)[0])[0]

    def ramp(self, last: Actuation, target: Actuation) -> Actuation:
        """Return the actuation nearest to `target` that the accelerations allow after `last`.

        A dead band is crossed in one step, since the base would ignore a ramp through it.
        """
        value = accelerate(self.kinematics, last, target, self.dt, 1.0, 1.0)
        return self._out_of_bands(value, target, 0.0, 1.0)

    def nearest(self, value: Actuation) -> Actuation:
        """Return the nearest actuation that the base does not ignore, or zero."""
        return self._out_of_bands(value, value, 0.5, 0.5)

    def raised(self, value: Actuation, last: Actuation) -> Actuation:
        """Like `nearest`, but eager to move, as feedback needs if it is to remove a small error."""
        return self._out_of_bands(value, last, _KEPT_TO, _RAISED_FROM)

    def _out_of_bands(
        self, value: Actuation, other: Actuation, along: float, against: float
    ) -> Actuation:
        """Round up from the share `along` of a band if it points like `other`, or `against`."""
        (vx, vy, turn), band = value, self.min_speed
        if 0 < (speed := math.hypot(vx, vy)) < band:
            share = along if vx * other[0] + vy * other[1] > 0 else against
            vx, vy = (vx / speed * band, vy / speed * band) if speed >= share * band else (0.0, 0.0)
        if 0 < abs(turn) < (band := self.min_turn_rate):
            share = along if turn * other[2] > 0 else against
            turn = math.copysign(band, turn) if abs(turn) >= share * band else 0.0
        return vx, vy, turn


def clipped(value: Twist, low: Twist, high: Twist) -> Twist:
    """Return the nearest twist, or actuation, within a box."""
    x, y, z = map(min, map(max, value, low), high)
    return x, y, z


def box_rows(low: Twist, high: Twist, axes: tuple[int, ...]) -> Array:
    """Return the rows of an `Envelope` that keep these parts of a twist between two others."""
    rows = np.zeros((2 * len(axes), 4))
    for k, axis in enumerate(axes):
        rows[2 * k, axis], rows[2 * k, 3] = 1.0, low[axis]
        rows[2 * k + 1, axis], rows[2 * k + 1, 3] = -1.0, -high[axis]
    return rows


@compiled_lean
def twist_of(kinematics: Kinematics, actuation: Actuation) -> Twist:
    """Return the twist that an actuation gives."""
    vx, vy, turn = actuation
    steered = kinematics.steer * vx * math.tan(turn) if kinematics.steer else 0.0
    return vx, vy, kinematics.spin * turn + steered


@compiled_lean
def actuation_of(kinematics: Kinematics, twist: Twist, turn: float) -> Actuation:
    """Invert `twist_of`, within `max_turn`. `turn` is kept if the twist leaves it open."""
    vx, vy, omega = twist
    if kinematics.spin:
        turn = omega / kinematics.spin
    elif vx:
        turn = math.atan(omega / (kinematics.steer * vx))
    return vx, vy, min(max(turn, -kinematics.max_turn), kinematics.max_turn)


@compiled_lean
def accelerate(
    kinematics: Kinematics, now: Actuation, target: Actuation, h: float, push: float, brake: float
) -> Actuation:
    """Return the actuation after `h` seconds, at these multiples of the limits up and down."""
    (vx, vy, turn), dx, dy = target, target[0] - now[0], target[1] - now[1]
    step = (brake if dx * now[0] + dy * now[1] < 0 else push) * kinematics.acceleration * h
    gap = math.sqrt(dx * dx + dy * dy)
    if gap > step:
        vx, vy = now[0] + dx / gap * step, now[1] + dy / gap * step
    step = (brake if (turn - now[2]) * now[2] < 0 else push) * kinematics.turn_change * h
    return vx, vy, min(max(turn, now[2] - step), now[2] + step)
