"""One goal or path from start to end."""

from __future__ import annotations

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import Decision, Motion
from clfcbf_ros.robot.base.twist import wrap
from clfcbf_ros.robot.behavior.context import Context
from clfcbf_ros.robot.behavior.recoveries import RECOVERIES
from clfcbf_ros.robot.behavior.states import Following, InTightPlace, OffTarget
from clfcbf_ros.robot.planning.global_path import NEARLY, nearly_same
from clfcbf_ros.robot.planning.polyline import Position


class StateMachine(Context):
    """Follows a path to its end, and there turns to `yaw` if one is given."""

    recoveries = RECOVERIES
    _position: Position | None = None

    def follow(self, points: Array) -> None:
        super().follow(points)
        self.goal.end = self.path.goal
        self.state = Following(self)

    def amend(self, points: Array, yaw: float | None) -> bool:
        """Go on with a goal or path that ends at nearly the same place. False for any other."""
        position, goal = self._position, self.goal
        if position is None or not nearly_same(np.array([goal.end]), points[-1:], position):
            return False
        turn = abs(wrap((yaw or 0.0) - (goal.asked_yaw or 0.0)))
        turned = turn > NEARLY or (yaw is None) != (goal.asked_yaw is None)
        if turned and isinstance(self.state, OffTarget):
            return False
        left = self.path.left(position)
        if not goal.misses and not self.path.amend(points):  # After a miss, the path is driven.
            self.follow(points)
            self.path.locate(position, 0.0)
        self.progress.shift(self.path.left(position) - left)
        x, y = points[-1].tolist()
        goal.end = x, y
        if turned:
            goal.can_face, self.state = True, Following(self) if self.state.at_goal else self.state
        goal.asked_yaw = yaw
        return True

    def advance(self, motion: Motion) -> Decision:
        """Decide one period."""
        self._position = motion.coming[:2]
        self.goal.watch(motion)
        if self.goal.misses:
            self.path.amend(np.array([self.goal.aim(motion.pose[2])]))
        return self.state.advance(motion)

    def pause(self) -> None:
        """Note that the robot stands still for a reason that is not the goal's."""
        self.progress.restart()
        self.move_progress.restart()
        self.held_for = 0.0

    def resume(self, position: Position) -> None:
        """Go on from where the robot has stepped aside to."""
        if isinstance(self.state, InTightPlace):
            self.state = Following(self)
        self.path.return_from(position)
