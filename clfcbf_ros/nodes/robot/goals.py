"""The goal manager: the one goal or plan in force, whether a topic or an action gave it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from scipy.spatial.transform import Rotation

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.robot.frames import Frames
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.odometry import OdometryInput

Ending = Literal["reached", "cancelled", "replaced", "invalid", "no_frame", "blocked", "failed"]

# A goal waits this long (s) for its transform, and this long for the first odometry.
_TRANSFORM_PATIENCE, _ODOMETRY_PATIENCE = 1.0, 30.0
# A refusal stays on show for this long (s), or until a goal is accepted.
_REFUSAL_SHOWN = 30.0
# The localizer's corrections are looked for this often (s), and count from this size (m or rad).
_CORRECTION_PERIOD, _LEAST_CORRECTION = 0.1, 1e-3


@dataclass(eq=False)
class Goal:
    """A goal or a plan, in the frame that it came in.

    Attributes:
        kind: What a message calls it.
        points: Rows of x, y and z.
        rotation: The heading at their end, if there is one.
        ended: Called once, with the reason, when it is refused or is in force no more.
        has_heading: False to ignore the heading in its message.
    """

    kind: str
    frame: str = ""
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    rotation: Rotation | None = None
    ended: Callable[[Ending, str], None] = lambda ending, reason: None
    has_heading: bool = True
    received_at: float = field(default_factory=time.monotonic)

    def read(self, frame_id: str, poses: Sequence[PoseStamped]) -> None:
        """Fill it in from a message, or raise StateError."""
        named = {frame_id, *(pose.header.frame_id for pose in poses)}
        frames = sorted({messages.frame_name(name) for name in named} - {""})
        if len(frames) > 1:
            raise StateError(f"it mixes the frames {frames[0]!r} and {frames[1]!r}")
        if not poses:
            raise StateError("it has no poses")
        self.frame = "".join(frames)
        self.points = np.array([messages.position(pose.pose.position) for pose in poses])
        quaternion = messages.unit_quaternion(poses[-1].pose.orientation)
        is_free = quaternion is None or not self.has_heading
        self.rotation = None if is_free else Rotation.from_quat(quaternion)


@dataclass(frozen=True, eq=False)
class Placement:
    """A goal in the odometry's frame, under the transform that turns and then shifts it."""

    goal: Goal
    turn: Rotation
    shift: Array

    @property
    def points(self) -> Array:
        """Rows of x and y."""
        placed: Array = self.turn.apply(self.goal.points) + self.shift
        return placed[:, :2]

    @property
    def yaw(self) -> float | None:
        """The heading at their end."""
        rotation = self.goal.rotation
        return None if rotation is None else messages.yaw_of(*(self.turn * rotation).as_quat())

    def in_goal_frame(self, pose: Pose) -> Pose:
        """Return a pose of the odometry as the goal's sender would give it."""
        back = self.turn.inv()
        x, y, _ = back.apply(np.array([*pose[:2], 0.0]) - self.shift).tolist()
        return x, y, messages.yaw_of(*(back * Rotation.from_euler("z", pose[2])).as_quat())


class GoalManager:
    """Keeps the newest goal that could be accepted, and keeps it in place as tf2 moves its frame.

    Args:
        steer: Takes up points and a heading, or raises StateError. No points cancel.
        accepted: Called after each new goal.

    Attributes:
        current: The goal in force.
        points, yaw: Where that is now, in the odometry's frame.
        count: How many have been accepted, cancellations included.
    """

    def __init__(
        self,
        node: ScenarioNode,
        odometry: OdometryInput,
        frames: Frames,
        steer: Callable[[Array, float | None], None],
        accepted: Callable[[], None],
    ) -> None:
        self._node, self._odometry, self._frames = node, odometry, frames
        self._steer, self._accepted = steer, accepted
        self.current: Placement | None = None
        self.points, self.count = np.zeros((0, 2)), 0
        self.yaw: float | None = None
        self._waiting: Goal | None = None
        self._refusal, self._corrected_at = "", 0.0

    def listen(self) -> None:
        """Obey ``goal_pose`` and ``plan``. Neither is read as latched, so no old goal counts."""
        topics.subscribe(self._node, PoseStamped, "goal_pose", self._on_goal, topics.RELIABLE)
        topics.subscribe(self._node, Path, "plan", self._on_plan, topics.RELIABLE)

    def give(self, goal: Goal, frame_id: str, poses: Sequence[PoseStamped]) -> None:
        """Put a message's poses in force as `goal`, once their frame is known, or refuse them."""
        try:
            goal.read(frame_id, poses)
        except StateError as error:
            self.refuse(goal, "invalid", str(error))
            return
        earlier = self._waiting
        if earlier is not None and earlier.frame == goal.frame and self._odometry.frame:
            # A stream of goals with no transform must not put off its refusal for ever.
            goal.received_at = earlier.received_at
        self._end_waiting("replaced", f"a new {goal.kind} replaced it")
        self._waiting = goal
        self._resolve()

    def go_to(self, pose: Sequence[float]) -> None:
        """Put x, y and perhaps a yaw in the odometry's frame in force, or raise StateError."""
        rotation = Rotation.from_euler("z", pose[2]) if len(pose) == 3 else None
        goal = Goal("goal", points=np.array([[*pose[:2], 0.0]]), rotation=rotation)
        self._accept(Placement(goal, Rotation.identity(), np.zeros(3)))
        self._end_waiting("replaced", "a new goal replaced it")

    def end(self, goal: Goal, ending: Ending, reason: str) -> None:
        """End this goal, if it is in force or waits."""
        if goal is self._waiting:
            self._end_waiting(ending, reason)
        elif self.current is not None and goal is self.current.goal:
            self.current, self.points, self.yaw = None, np.zeros((0, 2)), None
            self._steer(self.points, None)
            goal.ended(ending, reason)

    def end_all(self, ending: Ending, reason: str) -> None:
        """End the goal in force, and one that waits."""
        self._end_waiting(ending, reason)
        if self.current is not None:
            self.end(self.current.goal, ending, reason)

    def update(self) -> None:
        """Decide on the goal that waits, and follow the localizer."""
        self._resolve()
        if time.monotonic() - self._corrected_at > _CORRECTION_PERIOD:
            self._corrected_at = time.monotonic()
            self._correct()

    def _resolve(self) -> None:
        goal, frame = self._waiting, self._odometry.frame
        if goal is None:
            return
        waited = time.monotonic() - goal.received_at
        if frame is None:
            if waited > _ODOMETRY_PATIENCE:
                self._waiting = None
                self.refuse(goal, "failed", "there is no odometry")
            return
        try:
            placement = Placement(goal, *self._frames.latest(frame, goal.frame or frame))
        except StateError as error:
            if not self._frames.available or waited > _TRANSFORM_PATIENCE:
                self._waiting = None
                cause = f"it is in frame {goal.frame!r}, the odometry in {frame!r}, and {error}"
                self.refuse(goal, "no_frame", cause)
            return
        self._waiting = None
        try:
            self._accept(placement)
        except StateError as error:
            self.refuse(goal, "invalid", str(error))

    def _correct(self) -> None:
        old, frame = self.current, self._odometry.frame
        if old is None or frame is None or old.goal.frame in ("", frame):
            return
        try:
            new = Placement(old.goal, *self._frames.latest(frame, old.goal.frame))
            turn = (new.turn * old.turn.inv()).magnitude()
            if max(turn, np.abs(new.points - self.points).max()) > _LEAST_CORRECTION:
                self._place(new)
        except StateError as error:
            words = f"the {old.goal.kind} stays where it was last placed: {error}"
            self._node.diagnostics.warn("correction", words, 10 * _CORRECTION_PERIOD)

    def _place(self, placement: Placement) -> None:
        points, yaw = placement.points, placement.yaw
        self._steer(points, yaw)
        self.current, self.points, self.yaw = placement, points, yaw

    def _accept(self, placement: Placement) -> None:
        old = self.current
        self._place(placement)
        if old is not None:
            old.goal.ended("replaced", f"a new {placement.goal.kind} replaced it")
        self._note_goal()

    def _note_goal(self) -> None:
        self.count += 1
        self._node.diagnostics.clear("refused")
        self._accepted()

    def _end_waiting(self, ending: Ending, reason: str) -> None:
        goal, self._waiting = self._waiting, None
        if goal is not None:
            goal.ended(ending, reason)

    def refuse(self, goal: Goal, ending: Ending, cause: str) -> None:
        """End a goal that was never in force, and report why."""
        words = f"refused a {goal.kind}: {cause}"
        if words != self._refusal:
            # So that it is logged as well.
            self._node.diagnostics.clear("refused")
        self._refusal = words
        self._node.diagnostics.error("refused", words, _REFUSAL_SHOWN)
        goal.ended(ending, words)

    def _on_goal(self, message: PoseStamped) -> None:
        self.give(Goal("goal"), message.header.frame_id, [message])

    def _on_plan(self, message: Path) -> None:
        if message.poses:
            self.give(Goal("plan"), message.header.frame_id, message.poses)
        else:
            self.end_all("replaced", "an empty plan replaced it")
            self._note_goal()
