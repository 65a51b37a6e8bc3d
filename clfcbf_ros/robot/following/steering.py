"""From a carrot to a desired twist, by way of a point ahead of the axle."""

from __future__ import annotations

import cmath
import math

from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.base.desired import DesiredTwist
from clfcbf_ros.robot.base.steering_law import pursue, split_bearing
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.following.path_follower import Carrot
from clfcbf_ros.robot.following.point_controller import PointController
from clfcbf_ros.robot.perception.ellipses import ellipse_hessian
from clfcbf_ros.robot.planning.tuning import PLANNED_TURN, Tuning

# Beyond this heading error (rad), the robot keeps turning the way that it began.
_BEHIND = 2.0
# The share of its acceleration that a base may spend on keeping its course while it turns.
_FOR_TURNING = 0.65


class Steering:
    """Has the CLF-CBF controller move that point, and the steering law follow it."""

    def __init__(self, scenario: Scenario, tuning: Tuning, adaptive: bool) -> None:
        self.controller = PointController(scenario, adaptive)
        self._tuning = tuning
        self._memory = math.exp(-tuning.period / max(tuning.smoothing, 1e-9))
        self.reset()

    def reset(self) -> None:
        """Forget the turn under way, and the CLF's shape."""
        self.controller.reset()
        self.heading_error = self._omega = 0.0

    def towards(self, pose: Pose, carrot: Carrot) -> DesiredTwist:
        """Return the twist that takes the robot from `pose` towards the carrot."""
        tuning, model = self._tuning, self._tuning.model
        position, heading = complex(*pose[:2]), complex(math.cos(pose[2]), math.sin(pose[2]))
        target, lead = complex(*carrot.target), tuning.lead(carrot.speed)
        barrier, ahead = None, 0.0 if model.moves_sideways else lead
        if carrot.ellipse is None:
            # The point aims beyond the target, so that it is the axle that arrives.
            target += ahead * (target - position) / (abs(target - position) or 1.0)
        else:
            barrier = carrot.ellipse[:2], ellipse_hessian(carrot.ellipse, tuning.room.turning)
        point, reach = (
            position + ahead * heading,
            1.5 * tuning.lookahead(carrot.speed) + tuning.radius,
        )
        velocity = self.controller.velocity(point, target, barrier, reach) / heading
        share, error = min(2 * abs(velocity), 1.0), cmath.phase(velocity)
        if abs(error) > _BEHIND and abs(self.heading_error) > _BEHIND:
            error = math.copysign(error, self.heading_error)
        law = carrot.law._replace(lead=lead)
        self.heading_error = split_bearing(law, error)[1]

        forward, left, turn = pursue(law, error, pose[2])
        speed = carrot.speed * share
        if model.turns_in_place:
            omega = tuning.turn_gain * turn * min(1.0, 2 * share) if carrot.speed else 0.0
            omega = self._omega = omega + self._memory * (self._omega - omega)
        else:
            omega = speed * turn / lead
        vx, vy = speed * forward, speed * left
        if model.moves_sideways:
            # While it turns, its velocity has to turn the other way in its own frame.
            most = _FOR_TURNING * model.kinematics.acceleration / (math.hypot(vx, vy) + 1e-9)
            vx, vy, omega = model.within_limits((vx, vy, min(max(omega, -most), most)))
        excess = max(abs(omega) / tuning.max_turn_rate, 1.0)
        twist = vx / excess, vy / excess, omega / excess
        return DesiredTwist(twist, lead, tuning.creep, max(vx, tuning.creep))


def turn_in_place(angle: float, tuning: Tuning, close: bool = False) -> DesiredTwist:
    """Return the twist that turns the robot through `angle`, and then no farther."""
    braking = PLANNED_TURN * tuning.turn_gain * math.sqrt(abs(angle))
    rate = min(tuning.align_gain * abs(angle), braking, tuning.max_turn_rate)
    omega = math.copysign(max(rate, tuning.model.min_turn_rate), angle)
    return DesiredTwist((0.0, 0.0, omega), tuning.radius, close=close)
