"""A differential drive, or a skid-steer base: it drives along its heading and turns in place."""

from __future__ import annotations

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import DifferentialDrive
from clfcbf_ros.robot.base.motion import Actuation, Envelope, Kinematics, MotionModel, box_rows
from clfcbf_ros.robot.base.twist import Twist


class DifferentialModel(MotionModel):
    """Its actuation is its twist, with vy = 0. The speed and the turn rate are limited apart."""

    def __init__(self, robot: DifferentialDrive, dt: float) -> None:
        super().__init__(robot, dt)
        self.turn_acceleration, self.min_turn_rate = (
            robot.max_turn_acceleration,
            robot.min_turn_rate,
        )
        self.kinematics = Kinematics(
            robot.max_acceleration, self.turn_acceleration, robot.max_turn_rate
        )
        self.max_twist = robot.max_speed, 0.0, robot.max_turn_rate

    def primitives(self, arm: float) -> Array:
        arcs = [(1.5 * gear, 0, turn) for gear in (1, -1) for turn in (0, 0.5, -0.5, 1.5, -1.5)]
        return np.array([*arcs, (0, 0, 1.01), (0, 0, -1.01)])

    def envelope(
        self, wanted: Twist, low: Twist, high: Twist, last: Actuation, smooth: bool
    ) -> Envelope:
        low, high = (self.ramp(last, end) if smooth else self.nearest(end) for end in (low, high))
        nominal = self.raised(wanted, last) if smooth else self.nearest(wanted)
        return Envelope(nominal, box_rows(low, high, (0, 2)), low, high)
