"""Whether the robot is at its goal, and faces the goal's heading."""

from __future__ import annotations

import math

from clfcbf_ros.robot.base.desired import Motion
from clfcbf_ros.robot.base.twist import wrap
from clfcbf_ros.robot.following.path_follower import Carrot
from clfcbf_ros.robot.planning.polyline import Position
from clfcbf_ros.robot.planning.tuning import Tuning

# A robot that has arrived sets off again only if it finds itself this much (m) farther off.
_DISPLACED = 0.25
# It drives on into the tolerance within this heading error (rad): with room to rotate, and without.
_STRAIGHT = 0.5, 0.15
# Unless something holds it back, it drives on to this share of the tolerance.
_WELL_WITHIN = 0.9


class GoalChecker:
    """Judges arrival, with hysteresis: noise does not undo one, but a moved goal does.

    Attributes:
        yaw: The goal's heading, if it has one.
        can_face: False once a search has found no way to arrive with that heading.
        settled: Whether the measured pose has been within the tolerance since the arrival.
    """

    def __init__(self, yaw: float | None, tuning: Tuning) -> None:
        self.yaw, self._tuning = yaw, tuning
        self.can_face, self.settled = True, False
        self._arrived_at: Position = (math.inf, math.inf)

    @property
    def final_yaw(self) -> float:
        """The heading that a manoeuvre has to allow for at the goal, or NaN."""
        return self.yaw if self.yaw is not None and self.can_face else math.nan

    def arrives(self, motion: Motion, goal: Position, carrot: Carrot, heading_error: float) -> bool:
        """Tell whether to brake for the goal. The robot drives on towards it while that is easy."""
        tolerance, distance = self._tuning.goal_tolerance, math.dist(motion.rest[:2], goal)
        self._arrived_at, self.settled = goal, False
        if distance > tolerance or carrot.left > self._tuning.room.ample:
            return False
        easy = abs(heading_error) < _STRAIGHT[carrot.cannot_rotate] and not motion.cause
        easy, clear = easy and distance > tolerance / 2, carrot.collision == math.inf
        if not self._tuning.model.turns_in_place:  # To get any nearer would take a manoeuvre.
            return (self.faces(motion.rest[2]) or not self.can_face) and not (easy and clear)
        return clear and not easy and bool(motion.cause or distance <= _WELL_WITHIN * tolerance)

    def has_left(self, motion: Motion, goal: Position) -> bool:
        """Tell whether an arrival no longer counts."""
        tolerance, distance = self._tuning.goal_tolerance, math.dist(motion.pose[:2], goal)
        self.settled = self.settled or distance <= tolerance
        missed = not self.settled and motion.pose == motion.rest
        moved = math.dist(goal, self._arrived_at) > tolerance / 2
        return distance > tolerance + (0.0 if moved or missed else _DISPLACED + motion.travel)

    def faces(self, heading: float, share: float = 1.0) -> bool:
        """Tell whether a heading is the goal's, to within this share of the tolerance."""
        yaw = heading if self.yaw is None else self.yaw
        return abs(wrap(yaw - heading)) <= share * self._tuning.heading_tolerance
