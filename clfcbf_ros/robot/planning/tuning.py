"""How briskly a robot is driven, worked out from its size, its limits and its delay."""

from __future__ import annotations

import math

from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.base.motion import MotionModel
from clfcbf_ros.robot.planning.grid_search import Clearances

# The share of the margin that a planned path has to keep. The safety filter stops at half.
_LEAST_GAP = 0.75
# The lookahead along a path, in leads of the steered point.
LEADS_AHEAD = 2.2
# The share of the turn rate that is planned with. The rest is for feedback.
PLANNED_TURN = 0.8


class Tuning:
    """The rates and distances that one robot's planners and steering share.

    Attributes:
        turn_gain: The turn rate for each radian of heading error (1/s).
        smoothing: The time constant of the turn rate, within the lag that this gain leaves (s).
        bend_rate: The turn rate that a bend is taken at (rad/s).
        room_gain: The speed for each metre of room beside the robot (1/s).
        approach_gain: The speed for each metre to the goal (1/s).
        align_gain: The turn rate for each radian to the goal's heading (1/s).
        braking: The deceleration that is planned with.
        creep: The speed in the tightest places.
        reverse: The speed backwards; 0 if that is forbidden.
        survey: How far ahead the path is looked at.
        least_gap: The least clearance of the outline that is planned with.
        effort: The size of a search's piece, which is the same share of any period.
        slow_steering: The lookahead and the lead at `creep`.
        patience: How long the robot may go without progress (s).
    """

    def __init__(
        self, scenario: Scenario, robot: Robot, footprint: Footprint, model: MotionModel
    ) -> None:
        self.period, self.model = model.dt, model
        lag = robot.delay + self.period
        self.max_speed, self.max_turn_rate = robot.max_speed, model.max_twist[2]
        self.goal_tolerance = scenario.simulation.goal_tolerance
        self.heading_tolerance = robot.heading_tolerance
        self.effort = min(self.period / 0.05, 2.0)
        self.turn_gain = min(math.sqrt(model.turn_acceleration), 0.75 / lag, 5.0)
        self.smoothing = min(0.2 / self.turn_gain, max(0.75 / self.turn_gain - lag, 0.0))
        self.bend_rate = 0.6 * self.turn_gain
        self.room_gain = min(1.3 * self.turn_gain, 4.5)
        self.approach_gain = min(2.0 * scenario.gains.gamma, 0.3 / lag)
        self.align_gain = min(3.0, 0.4 / lag)
        self.braking = min(0.4 * robot.max_acceleration, 3.0)
        self.creep = max(min(0.25, 0.5 * robot.max_speed), robot.min_speed)
        self.reverse = min(self.creep, robot.reverse_speed)
        self.patience = 1.0 + 4.0 / min(self.turn_gain, self.max_turn_rate) + 2 * robot.delay
        self.radius, self.half_width = footprint.radius, footprint.half_width
        self.footprint, self.margin = footprint, robot.margin
        self.survey, self.least_gap = max(4.0, 5 * self.radius), _LEAST_GAP * robot.margin
        turning = footprint.radius + robot.margin
        # An outline that sticks out on one side only still fits through a gap of its own width.
        side = footprint.box[3] - abs(footprint.box[1]) + footprint.rounding
        self.room = Clearances(
            standing=footprint.inner_radius + self.least_gap - self.goal_tolerance,
            touching=side,
            passing=side + self.least_gap,
            turning=turning,
            ample=turning + max(0.2, 1.1 * footprint.radius),
        )
        self.slow_steering = self.lookahead(self.creep), self.creep / self.turn_gain

    def lead(self, speed: float) -> float:
        """Return how far ahead of the axle the steered point lies."""
        return max(0.5 * self.radius, speed / self.turn_gain)

    def lookahead(self, speed: float) -> float:
        """Return how far along a path to aim, for a well-damped return to it."""
        return max(1.2 * self.radius, LEADS_AHEAD * self.lead(speed))

    def approach_speed(self, distance: float) -> float:
        """Return the speed from which the robot comes to rest gently in `distance`."""
        gentle = min(self.approach_gain * distance, math.sqrt(2 * self.braking * distance))
        return min(self.max_speed, max(gentle, self.model.min_speed if distance else 0.0))
