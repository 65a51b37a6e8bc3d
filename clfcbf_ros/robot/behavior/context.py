"""What a state is, and what the states share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import Decision, Motion
from clfcbf_ros.robot.behavior.goal_checker import GoalChecker
from clfcbf_ros.robot.behavior.progress_checker import ProgressChecker, Tally
from clfcbf_ros.robot.following.path_follower import PathFollower
from clfcbf_ros.robot.following.steering import Steering
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.planning.global_path import GlobalPath
from clfcbf_ros.robot.planning.replanner import Replanner
from clfcbf_ros.robot.planning.tuning import Tuning

# The safety filter holds a robot that it keeps below this share of its creeping speed, for this
# share of its patience.
_HELD_SPEED, _HELD_TIME = 0.05, 0.1


class State(ABC):
    """One thing that the robot does for a while. It ends by setting `context.state`."""

    at_goal = False

    def __init__(self, context: Context) -> None:
        self.context, self.tuning = context, context.tuning

    @abstractmethod
    def advance(self, motion: Motion) -> Decision:
        """Decide one period."""

    def path_ahead(self) -> Array:
        """Return rows of (x, y) that the robot means to drive through."""
        return self.context.path.ahead()


class Context:
    """One goal or path, what plans and follows it, and the checkers.

    Attributes:
        progress: It runs on when the same goal is given another path, which excuses no stall.
        move_progress: That within one move of a manoeuvre.
        target: The point that is steered to.
        blocked: The "blocked" that has been reported, if nothing has opened since.
        too_tight: Whether it is hybrid A* that has closed the path.
        wary: Whether unobserved space ended the last manoeuvre of a base that cannot look around.
    """

    state: State
    recoveries: Sequence[Sequence[Recovery]]

    def __init__(
        self,
        yaw: float | None,
        tuning: Tuning,
        steering: Steering,
        local_map: LocalMap,
        replans: bool,
    ) -> None:
        self.tuning, self.steering, self.map, self.replans = tuning, steering, local_map, replans
        self.goal, self.progress = GoalChecker(yaw, tuning), ProgressChecker(tuning)
        self.move_progress = ProgressChecker(tuning, pace=0.25)
        self.stalls = Tally(tuning.room.ample)

    def follow(self, points: Array) -> None:
        """Begin a path, given as rows of (x, y)."""
        self.path = GlobalPath(points, self.tuning)
        self.replanner = Replanner(self.path, self.tuning, self.map.site, self.replans)
        self.follower = PathFollower(self.path, self.replanner, self.tuning, self.map)
        self.target, self.revision, self.held_for = self.path.goal, 0, 0.0
        self.manoeuvres = Tally(2 * self.tuning.radius)
        self.blocked: Decision | None = None
        self.too_tight = self.wary = False
        self.goal.can_face = True

    def enter(self, state: State, motion: Motion) -> Decision:
        """Go over to a state, and have it decide this period."""
        self.state = state
        return state.advance(motion)

    def recover(self, motion: Motion) -> Decision:
        """Run the recovery that is due for one more stall in this place."""
        due = self.recoveries[self.stalls.add(motion.pose[:2]) - 1]
        return next(filter(None, (recovery(self, motion) for recovery in due)))

    def is_held(self, motion: Motion) -> bool:
        """Tell whether the safety filter has kept the robot still for a while, and count anew."""
        tuning, (vx, vy, omega) = self.tuning, motion.last
        still = math.hypot(vx, vy) + tuning.radius * abs(omega) < _HELD_SPEED * tuning.creep
        refused = still and motion.cause in ("obstacle", "stop", "unseen")
        held = self.held_for > _HELD_TIME * tuning.patience
        self.held_for = self.held_for + tuning.period if refused and not held else 0.0
        return held


Recovery = Callable[[Context, Motion], Decision | None]
