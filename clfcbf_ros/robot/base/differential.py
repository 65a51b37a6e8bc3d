"""A differential drive, or a skid-steer base: it drives along its heading and turns in place."""

from __future__ import annotations

import numpy as np

from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.motion import Actuation, Envelope, Kinematics, MotionModel
from clfcbf_ros.robot.base.twist import Twist


class DifferentialModel(MotionModel):
    """Its actuation is its twist, with vy = 0. The speed and the turn rate are limited apart."""

    primitives = np.array(
        [(1.5 * gear, 0, turn) for gear in (1, -1) for turn in (0, 0.5, -0.5, 1.5, -1.5)]
        + [(0, 0, 1.01), (0, 0, -1.01)]
    )

    def __init__(self, robot: Robot, dt: float) -> None:
        super().__init__(robot, dt)
        self.kinematics = Kinematics(robot.max_acceleration, robot.max_turn_acceleration)
        self.max_twist = robot.max_speed, 0.0, robot.max_turn_rate
        self.turn_acceleration, self.min_turn_rate = (
            robot.max_turn_acceleration,
            robot.min_turn_rate,
        )

    def envelope(
        self, wanted: Twist, low: Twist, high: Twist, last: Actuation, smooth: bool
    ) -> Envelope:
        low, high = (self.ramp(last, end) if smooth else self.nearest(end) for end in (low, high))
        rows = [(1, 0, 0, low[0]), (-1, 0, 0, -high[0]), (0, 0, 1, low[2]), (0, 0, -1, -high[2])]
        nominal = self.raised(wanted, last) if smooth else self.nearest(wanted)
        return Envelope(nominal, np.array(rows), low, high)
