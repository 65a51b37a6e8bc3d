"""How briskly a robot is driven, worked out from its size, its limits and its delay."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.base.motion import MotionModel
from clfcbf_ros.robot.base.steering_law import SteeringLaw
from clfcbf_ros.robot.base.twist import wrap
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.planning.grid_search import Clearances

# The share of the margin that a planned path has to keep. The safety filter stops at half.
_LEAST_GAP = 0.75
# The lookahead along a path, in leads of the steered point.
LEADS_AHEAD = 2.2
# The lead of a base that moves sideways is its way in so many lags, or in the time that it would
# take to stop at this multiple of the planned braking.
_SIDEWAYS_LAGS, _SIDEWAYS_BRAKING = 2.0, 6.0
# A car manoeuvres at no less than this many of its radii in a second, where there is room.
_STROLL = 0.3
# The share of the turn rate that is planned with. The rest is for feedback.
PLANNED_TURN = 0.8
# The period (s) at which a search has an effort of 1, and the greatest effort.
_USUAL_PERIOD, _MOST_EFFORT = 0.05, 2.0
# A gain times the lag is at most this: in steering, towards the goal, and towards its heading.
_TURN_LAG, _APPROACH_LAG, _ALIGN_LAG = 0.75, 0.3, 0.4
# The greatest gains (1/s).
_MOST_TURN_GAIN, _MOST_ROOM_GAIN, _MOST_ALIGN_GAIN = 5.0, 4.5, 3.0
# In terms of the turn gain: the smoothing, the turn rate in a bend, and the gain on room.
_SMOOTHING, _BEND_RATE, _ROOM_GAIN = 0.2, 0.6, 1.3
# The share of the brakes that is planned with, and the most (m/s²).
_BRAKING, _MOST_BRAKING = 0.4, 3.0
# The speed in the tightest places (m/s), and the greatest share of top speed in a manoeuvre.
_CREEP, _SLOW = 0.25, 0.5
# The robot may go without progress for this long (s), and for as long as this turn (rad) takes.
_PATIENCE, _PATIENT_TURN = 1.0, 4.0
# The path is looked at this far ahead, and this much beyond room to turn is ample: each is the
# greater of so many metres and so many radii.
_SURVEY, _AMPLE = (4.0, 5), (0.2, 1.1)
# The least lead and lookahead, in radii.
_LEAST_LEAD, _LEAST_LOOKAHEAD = 0.5, 1.2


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
        max_speed: The robot's, or the speed limit.
        creep: The speed in the tightest places.
        stroll: The least speed of a manoeuvre where there is room. A large car needs a higher one.
        reverse: The speed backwards; 0 if that is forbidden.
        survey: How far ahead the path is looked at.
        least_gap: The least clearance of the outline that is planned with.
        effort: The size of a search's piece, which is the same share of any period.
        arm: The length that makes a turn comparable to a distance.
        foresight: How far ahead of the place where it could stop the steering is simulated.
        patience: How long the robot may go without progress (s).
    """

    def __init__(
        self, scenario: Scenario, robot: Robot, footprint: Footprint, model: MotionModel
    ) -> None:
        self.period, self.model = model.dt, model
        lag = self._lag = robot.delay + self.period
        self.max_turn_rate = model.max_twist[2]
        self.goal_tolerance = scenario.simulation.goal_tolerance
        self.heading_tolerance = robot.heading_tolerance
        self.effort = min(self.period / _USUAL_PERIOD, _MOST_EFFORT)
        self.turn_gain = min(math.sqrt(model.turn_acceleration), _TURN_LAG / lag, _MOST_TURN_GAIN)
        self.smoothing = min(
            _SMOOTHING / self.turn_gain, max(_TURN_LAG / self.turn_gain - lag, 0.0)
        )
        self.bend_rate = _BEND_RATE * self.turn_gain
        self.room_gain = min(_ROOM_GAIN * self.turn_gain, _MOST_ROOM_GAIN)
        self.approach_gain = min(2.0 * scenario.gains.gamma, _APPROACH_LAG / lag)
        self.align_gain = min(_MOST_ALIGN_GAIN, _ALIGN_LAG / lag)
        self.braking = min(_BRAKING * robot.max_acceleration, _MOST_BRAKING)
        turn_time = _PATIENT_TURN / min(self.turn_gain, self.max_turn_rate)
        self.patience = _PATIENCE + turn_time + 2 * robot.delay
        self.radius, self.half_width = footprint.radius, footprint.half_width
        self.footprint, self.margin = footprint, robot.margin
        self.survey = max(_SURVEY[0], _SURVEY[1] * self.radius)
        self.least_gap = _LEAST_GAP * robot.margin
        self.arm = max(self.radius, model.planned_radius)
        # A robot that cannot back up, or turn in place, has to begin its manoeuvre earlier.
        self.foresight = self.radius * (1 if robot.reverse_speed else 2) + 2 * model.turning_radius
        # How far its outline reaches beyond the axle's track in the sharpest turn.
        outer = np.abs(footprint.corners) + np.array([0.0, model.turning_radius])
        swing = float(np.hypot(*outer.T).max()) + footprint.rounding - model.turning_radius
        turning = swing + robot.margin
        # An outline that sticks out on one side only still fits through a gap of its own width.
        length, width = (footprint.box[2 + k] - abs(footprint.box[k]) for k in (0, 1))
        side = (min(length, width) if model.moves_sideways else width) + footprint.rounding
        self.room = Clearances(
            standing=footprint.inner_radius + self.least_gap - self.goal_tolerance,
            touching=side,
            passing=side + self.least_gap,
            turning=turning,
            ample=turning + max(_AMPLE[0], _AMPLE[1] * footprint.radius),
        )
        self.limit_speed(math.inf)

    def limit_speed(self, limit: float) -> None:
        """Work out the speeds for a robot that may go no faster than this."""
        model, top = self.model, self.model.max_twist[0]
        self.max_speed = min(top, limit)
        self.creep = min(max(min(_CREEP, _SLOW * top), model.min_speed), limit)
        stroll = min(_STROLL * self.radius, _SLOW * top, limit)
        self.stroll = self.creep if model.turns_in_place else max(self.creep, stroll)
        self.reverse = min(self.stroll, model.reverse_speed)
        self._slow = SteeringLaw(
            self.lookahead(self.creep), self.creep / self.turn_gain, model.turning_radius
        )
        if not model.turns_in_place:  # Its turn rate falls with its speed.
            self._slow = self._slow._replace(lead=self.lead(self.creep))

    def steering_law(self, local_map: LocalMap, heading: float = 0.0) -> SteeringLaw:
        """Return the law at `creep`, for a robot that would rather face `heading`.

        One that moves sideways keeps a right angle of its view to either side of where it goes.
        """
        if not self.model.moves_sideways:
            return self._slow
        gaze, slack = local_map.gaze, max(local_map.view - math.pi, 1e-6) / 2
        if gaze is None:
            gaze, slack = 0.0, math.pi
        if self.model.reverse_speed < self.model.max_twist[1] and math.cos(gaze) > 0:
            slack = min(slack, math.pi / 2 - abs(wrap(gaze)))
        return self._slow._replace(gaze=gaze, slack=slack, heading=heading)

    def lead(self, speed: float) -> float:
        """Return how far ahead of the axle the steered point lies."""
        if self.model.moves_sideways:  # To change its direction, it need only accelerate.
            time = max(_SIDEWAYS_LAGS * self._lag, speed / (_SIDEWAYS_BRAKING * self.braking))
            return max(_LEAST_LEAD * self.radius, speed * min(time, 1 / self.turn_gain))
        return max(_LEAST_LEAD * self.radius, speed / self.turn_gain)

    def lookahead(self, speed: float) -> float:
        """Return how far along a path to aim, for a well-damped return to it."""
        least = max(_LEAST_LOOKAHEAD * self.radius, self.model.turning_radius)
        return max(least, LEADS_AHEAD * self.lead(speed))

    def approach_speed(self, distance: float) -> float:
        """Return the speed from which the robot comes to rest gently in `distance`."""
        gentle = min(self.approach_gain * distance, math.sqrt(2 * self.braking * distance))
        return min(self.max_speed, max(gentle, self.model.min_speed if distance else 0.0))
