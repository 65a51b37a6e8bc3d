"""A car: a bicycle model about the middle of its rear axle, with  ω = vx·tan(δ) / wheelbase."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Ackermann
from clfcbf_ros.robot.base.motion import (
    Actuation,
    Envelope,
    Kinematics,
    MotionModel,
    box_rows,
    clipped,
)
from clfcbf_ros.robot.base.twist import Twist

# Below this share of its top speed, a measured twist says too little of where the wheels point.
_TELLING_SPEED = 0.1
# A manoeuvre uses this share of the sharpest curvature, and no more than this angle (rad): beyond
# it, the least error of the steering is a great one of the curvature.
_PLANNED_CURVATURE, _PLANNED_ANGLE = 0.87, 0.9


class AckermannModel(MotionModel):
    """Its turn is the steering angle δ, which it has at rest too, and which changes at a rate.

    A stop keeps the wheels where they point. But a base that is sent twists cannot know that, and
    ros2_control's steering controllers centre the wheels at zero speed. So both are allowed for.
    """

    command_fields = "v", "omega", "steering_angle"
    may_centre = True

    def __init__(self, robot: Ackermann, dt: float) -> None:
        super().__init__(robot, dt)
        self._wheelbase, self._most = robot.wheelbase, robot.max_steering_angle
        limits = robot.max_acceleration, robot.max_steering_rate, self._most
        self.kinematics = Kinematics(*limits, spin=0.0, steer=1 / robot.wheelbase)
        self.turning_radius = robot.wheelbase / math.tan(self._most)
        self.planned_radius = max(
            self.turning_radius / _PLANNED_CURVATURE, robot.wheelbase / math.tan(_PLANNED_ANGLE)
        )
        quickest = min(robot.max_speed / self.turning_radius, robot.max_turn_rate or math.inf)
        self.max_twist = robot.max_speed, 0.0, quickest
        self.turn_acceleration = robot.max_speed * robot.max_steering_rate / robot.wheelbase

    def primitives(self, arm: float) -> Array:
        sharpest = 1.5 * arm / self.planned_radius
        shares = 0, 0.5, -0.5, 1, -1
        return np.array([(1.5 * gear, 0, share * sharpest) for gear in (1, -1) for share in shares])

    def feasible(self, twist: Twist) -> tuple[Twist, str]:
        (vx, _, omega), reason = super().feasible(twist)
        sharpest = abs(vx) / self.turning_radius
        if abs(omega) <= sharpest + 1e-9:
            return (vx, 0.0, omega), reason
        reason = "the turn is over max_steering_angle" if vx else "the base cannot turn in place"
        return (vx, 0.0, math.copysign(sharpest, omega)), reason

    def envelope(
        self, wanted: Twist, low: Twist, high: Twist, last: Actuation, smooth: bool
    ) -> Envelope:
        """In one gear, the twists between two steering angles are a cone:  κ₁·vx ≤ ω ≤ κ₂·vx."""
        limit = partial(self.ramp, last) if smooth else self.nearest
        quickest, (speed, _, angle) = self.max_twist[2], self.actuation(wanted, last[2])
        low, high = limit((low[0], 0.0, -self._most)), limit((high[0], 0.0, self._most))
        angle = min(max(angle, low[2]), high[2])
        speed /= max(abs(speed * self._curvature(angle)) / quickest, 1.0)
        target = self.raised((speed, 0.0, angle), last) if smooth else (speed, 0.0, angle)
        nominal = clipped(self.nearest(target), low, high)
        gear = math.copysign(1.0, nominal[0] or wanted[0])
        if gear > 0:
            low = max(low[0], 0.0), 0.0, low[2]
        else:
            high = min(high[0], 0.0), 0.0, high[2]
        cone = [
            (-gear * self._curvature(low[2]), 0, gear, -1e-12),
            (gear * self._curvature(high[2]), 0, -gear, -1e-12),
        ]
        rows = box_rows((low[0], 0.0, -quickest), (high[0], 0.0, quickest), (0, 2))
        return Envelope(nominal, np.vstack([rows, cone]), low, high)

    def stop(self, last: Actuation) -> Actuation:
        return 0.0, 0.0, last[2]

    def measured_actuation(self, twist: Twist, expected: Actuation) -> Actuation:
        tells = abs(twist[0]) > _TELLING_SPEED * self.max_twist[0]
        return self.actuation(twist, expected[2]) if tells else (twist[0], 0.0, expected[2])

    def steering_angle(self, actuation: Actuation) -> float:
        return float(actuation[2])

    def steering_time(self, curvature: Any, other: Any) -> Any:
        swing = np.arctan(self._wheelbase * curvature) - np.arctan(self._wheelbase * other)
        return np.abs(swing) / self.kinematics.turn_change

    def _curvature(self, angle: float) -> float:
        return math.tan(angle) / self._wheelbase
