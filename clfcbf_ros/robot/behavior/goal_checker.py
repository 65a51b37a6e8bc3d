"""Whether the robot is at its goal, and faces the goal's heading."""

from __future__ import annotations

import cmath
import math

from clfcbf_ros.robot.base.desired import Motion
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.following.path_follower import Carrot
from clfcbf_ros.robot.planning.polyline import Position
from clfcbf_ros.robot.planning.tuning import Tuning

# A robot that has arrived sets off again only if it finds itself this much (m) farther off.
_DISPLACED = 0.25
# It drives on into the tolerance within this heading error (rad): with room to rotate, and without.
_STRAIGHT = 0.5, 0.15
# Unless something holds it back, it drives on to this share of the tolerance.
_WELL_WITHIN = 0.9
# A turn of less than this (rad) says nothing of the point that the base turns about.
_TELLING_TURN = 0.2


class GoalChecker:
    """Judges arrival, with hysteresis: noise does not undo one, but a moved goal does.

    Attributes:
        asked_yaw: The goal's heading, if it has one.
        can_face: False once a search has found no way to arrive with that heading.
        settled: Whether the measured pose has been within the tolerance since the arrival.
        end: The goal's position.
        pivot: The point that the base was found to turn about, as x + iy in its own frame.
        misses: How often that has kept the robot off the goal.
    """

    def __init__(self, yaw: float | None, tuning: Tuning) -> None:
        self.asked_yaw, self._tuning = yaw, tuning
        self.can_face, self.settled = True, False
        self.end: Position = (math.inf, math.inf)
        self._arrived_at, self.pivot, self.misses = self.end, 0j, 0
        self._chosen_yaw: float | None = None
        # The last pose, and the sums over all periods of slip × turn, and of turn².
        self._pose: Pose | None = None
        self._slips = self._turns = 0.0

    @property
    def yaw(self) -> float | None:
        """The heading to end with. To allow for a pivot takes one, even if none was asked for."""
        return self._chosen_yaw if self.asked_yaw is None else self.asked_yaw

    @property
    def final_yaw(self) -> float:
        """The heading that a manoeuvre has to allow for at the goal, or NaN."""
        return self.yaw if self.yaw is not None and self.can_face else math.nan

    def aim(self, heading: float) -> Position:
        """Return where the robot has to stand at a heading, so that its turn ends on the goal."""
        yaw = heading if self.yaw is None else self.yaw
        offset = self.pivot * (cmath.rect(1.0, yaw) - cmath.rect(1.0, heading))
        return self.end[0] + offset.real, self.end[1] + offset.imag

    def watch(self, motion: Motion) -> None:
        """Note how far the robot has slipped sideways in the last period, and how far it turned."""
        before, self._pose = self._pose or motion.pose, motion.pose
        turn = wrap(motion.pose[2] - before[2])
        moved = complex(*motion.pose[:2]) - complex(*before[:2])
        slip = (moved * cmath.rect(1.0, -before[2] - turn / 2)).imag
        if abs(turn) <= 2 * self._tuning.max_turn_rate * self._tuning.period:
            self._slips += (slip - motion.last[1] * self._tuning.period) * turn
            self._turns += turn**2

    def is_circling(self, pose: Pose) -> bool:
        """Tell whether a pivot that is not allowed for keeps the robot off the goal; learn it."""
        tuning, ahead = self._tuning, -self._slips / (self._turns + _TELLING_TURN**2 / 100)
        slips = (
            tuning.model.turns_in_place and tuning.goal_tolerance < abs(ahead) < tuning.radius * 2
        )
        if self.misses or not slips or math.dist(pose[:2], self.end) > 4 * abs(ahead):
            return False
        self.pivot, self.misses, self._chosen_yaw = complex(ahead), 1, pose[2]
        return True

    def has_swung_off(self, start: Pose, pose: Pose) -> bool:
        """Tell whether a turn in place has carried the robot off the goal, and learn the pivot."""
        tuning, moved = self._tuning, complex(*pose[:2]) - complex(*start[:2])
        turn = cmath.rect(1.0, start[2]) - cmath.rect(1.0, pose[2])
        explains = abs(turn) > _TELLING_TURN and abs(moved / turn) < 2 * tuning.radius
        if not explains or abs(moved) < tuning.goal_tolerance / 2:
            return False
        if math.dist(pose[:2], self.end) <= tuning.goal_tolerance:
            return False
        self.pivot, self.misses = moved / turn, self.misses + 1
        return True

    def arrives(self, motion: Motion, goal: Position, carrot: Carrot, heading_error: float) -> bool:
        """Tell whether to brake for the goal. The robot drives on towards it while that is easy."""
        tolerance, distance = self._tuning.goal_tolerance, math.dist(motion.rest[:2], goal)
        self._arrived_at, self.settled = self.end, False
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
        moved = math.dist(self.end, self._arrived_at) > tolerance / 2
        return distance > tolerance + (0.0 if moved or missed else _DISPLACED + motion.travel)

    def faces(self, heading: float, share: float = 1.0) -> bool:
        """Tell whether a heading is the goal's, to within this share of the tolerance."""
        yaw = heading if self.yaw is None else self.yaw
        return abs(wrap(yaw - heading)) <= share * self._tuning.heading_tolerance
