"""Nav2's three actions for driving. Importing this needs ``nav2_msgs``."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from nav2_msgs.action import FollowPath, NavigateThroughPoses, NavigateToPose
from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration
from rclpy.task import Future

from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.robot.goals import Ending, Goal, GoalManager, Placement
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.loop import ControlLoop

BLOCKED_TIMEOUT = Option(
    "blocked_timeout", float, "Abort an action after this long blocked or stopped (s).", (0.1, 1e9)
)
FOLLOW_PATH = Option("follow_path", str, "The name of that action.", live=False)
WAYPOINT_RADIUS = Option(
    "waypoint_radius", float, "navigate_through_poses goes on this near a pose (m).", (0.0, 1e9)
)

_FEEDBACK_PERIOD = 0.1
# Nav2 cancels only the last path that it has seen accepted, which a new one may just have replaced.
# So a replaced path's action stays open this long (s), and to cancel it cancels its successor.
_LINGERS = 0.5
# A robot that gets this far (m) from where it was held up is free again.
_FREE = 0.5
# How long (s) a result can be fetched, and how long the last one is given to go out at the end.
_RESULT_KEPT, _LAST_RESULT = 900, 0.2
# An action that has no such error code of its own gets FollowPath's, as it does in Nav2.
_CODES: dict[Ending, str] = {
    "invalid": "INVALID_PATH",
    "no_frame": "TF_ERROR",
    "blocked": "FAILED_TO_MAKE_PROGRESS",
    "failed": "UNKNOWN",
}


@dataclass(eq=False)
class _Call:
    """One goal of an action. `outcome` is done, with an ending and a reason, when it is over.

    Attributes:
        later: The poses that come after the present goal.
        replaced: When a newer path replaced it, and the reason to give once it has lingered.
    """

    action: Any
    handle: Any
    goal: Goal
    outcome: Any
    elapsed: float = 0.0
    feedback_at: float = -math.inf
    later: list[Any] = field(default_factory=list)
    replaced: tuple[float, str] | None = None


class Nav2Actions:
    """Hands each goal of an action to the goal manager, and tells its client how that goes.

    Args:
        navigates: Whether to serve the two actions that navigate, as well as ``follow_path``.
        stop: Stops the robot at once.
    """

    def __init__(
        self,
        node: ScenarioNode,
        goals: GoalManager,
        loop: ControlLoop,
        navigates: bool,
        stop: Callable[[], None],
    ) -> None:
        self._node, self._goals, self._loop, self._stop = node, goals, loop, stop
        node.parameters.declare(BLOCKED_TIMEOUT, 10.0)
        self._calls: dict[bytes, _Call] = {}
        self._held_for, self._held_at = 0.0, (0.0, 0.0)
        self._serve(FollowPath, node.parameters.declare(FOLLOW_PATH, FOLLOW_PATH.name))
        if navigates:
            node.parameters.declare(WAYPOINT_RADIUS, 0.7)
            self._serve(NavigateToPose, "navigate_to_pose")
            self._serve(NavigateThroughPoses, "navigate_through_poses")
        node.create_steady_timer(_FEEDBACK_PERIOD, partial(self._end_replaced, _LINGERS))

    def note_period(
        self, command: Command, hindrance: str, route: Callable[[], Array], period: float
    ) -> None:
        """End the goal in force, or give feedback on it.

        Args:
            hindrance: Why the robot cannot drive, if it is blocked or stopped by a fault.
            route: Returns the points that are still ahead.
        """
        current = self._goals.current
        goal = None if current is None else current.goal
        call = next((call for call in self._calls.values() if call.goal is goal), None)
        if current is None or call is None:
            self._held_for = 0.0
            return
        pose = self._loop.pose
        # The time adds up over retries, and over the plans that a planner sends anew.
        if not self._held_for or math.dist(pose[:2], self._held_at) > _FREE:
            self._held_for, self._held_at = 0.0, pose[:2]
        self._held_for += period if hindrance else 0.0
        if (
            call.elapsed - call.feedback_at >= _FEEDBACK_PERIOD - 1e-9
            or command.status == "reached"
        ):
            call.feedback_at = call.elapsed
            call.handle.publish_feedback(self._feedback(call, current, pose, route()))
        call.elapsed += period
        if call.later and self._has_passed(current, command):
            self._go_on(call)
        elif command.status == "reached":
            self._goals.end(call.goal, "reached", "")
        elif hindrance and self._held_for > self._node.parameters[BLOCKED_TIMEOUT.name]:
            self._goals.end(
                call.goal, "blocked" if command.status == "blocked" else "failed", hindrance
            )

    def close(self) -> None:
        """Abort what runs, so that no client waits for ever."""
        deadline, executor = time.monotonic() + _LAST_RESULT, self._node.executor
        if self._calls and executor is not None:
            while time.monotonic() < deadline:
                self._goals.end_all("failed", "the controller is shutting down")
                self._end_replaced(0.0)
                executor.spin_once(timeout_sec=0.02)

    def _serve(self, action: Any, name: str) -> None:
        try:
            ActionServer(
                self._node,
                action,
                name,
                self._execute,
                handle_accepted_callback=partial(self._on_goal, action),
                cancel_callback=self._on_cancel,
                result_timeout=_RESULT_KEPT,
            )
        except Exception as error:  # rclpy's class for a bad name is private.
            raise ScenarioError(f"cannot name an action {name!r}: {error}", "follow_path") from None

    def _on_goal(self, action: Any, handle: Any) -> None:
        is_path = action is FollowPath
        call = _Call(action, handle, Goal("plan" if is_path else "goal"), Future())
        call.goal.ended = partial(self._on_ended, call)
        self._calls[_key(handle)] = call
        handle.execute()
        if is_path:
            path = handle.request.path
            self._goals.give(call.goal, path.header.frame_id, path.poses)
            path.poses = []  # rclpy keeps each request for as long as its result.
        elif action is NavigateToPose:
            self._goals.give(call.goal, "", [handle.request.pose])
        else:
            self._begin_tour(call, handle.request.poses)

    def _begin_tour(self, call: _Call, request: Any) -> None:
        """Head for the first of some poses, or refuse them all."""
        poses = list(getattr(request, "goals", request))  # From Kilted on they have a header.
        for pose in poses if hasattr(request, "header") else ():
            pose.header.frame_id = pose.header.frame_id or request.header.frame_id
        try:
            call.goal.read("", poses)
            if not np.isfinite(call.goal.points).all():
                raise StateError("a pose is not finite")
        except StateError as error:
            self._goals.refuse(call.goal, "invalid", str(error))
            return
        for pose in poses:
            pose.header.frame_id = call.goal.frame
        call.later = poses
        self._go_on(call)

    def _has_passed(self, waypoint: Placement, command: Command) -> bool:
        distance = math.dist(self._loop.pose[:2], waypoint.points[-1])
        return (
            command.status == "reached" or distance <= self._node.parameters[WAYPOINT_RADIUS.name]
        )

    def _go_on(self, call: _Call) -> None:
        """Make the next pose the action's goal. Only the last one's heading counts."""
        passed, pose, call.later = call.goal, call.later[0], call.later[1:]
        passed.ended = lambda ending, reason: None
        call.goal = Goal("goal", ended=partial(self._on_ended, call), has_heading=not call.later)
        self._goals.give(call.goal, "", [pose])
        self._goals.end(passed, "replaced", "")  # It is still in force if the next was refused.

    def _on_cancel(self, handle: Any) -> Any:
        if (call := self._calls.get(_key(handle))) is not None:
            successors = self._open_paths() if call.replaced else []
            self._goals.end(call.goal, "cancelled", "")
            for successor in successors:
                self._goals.end(
                    successor.goal, "cancelled", "the path that it replaced was cancelled"
                )
            if call.replaced and not call.outcome.done():
                call.outcome.set_result(("cancelled", ""))
            if self._goals.current is None:
                self._stop()
        return CancelResponse.ACCEPT

    def _on_ended(self, call: _Call, ending: Ending, reason: str) -> None:
        paths = self._open_paths()
        if ending == "replaced" and call in paths[:-1]:
            call.replaced = time.monotonic(), reason
            return
        call.outcome.set_result((ending, reason))
        if call.action is FollowPath and ending in ("invalid", "no_frame"):
            # Nav2 takes this for the end of the following, and would start a recovery beside it.
            for other in paths:
                self._goals.end(other.goal, "replaced", f"a later plan failed: {reason}")

    def _open_paths(self) -> list[_Call]:
        """Return the calls of ``follow_path`` that are in force or wait to be, the newest last."""
        paths = (call for call in self._calls.values() if call.action is FollowPath)
        return [call for call in paths if not (call.replaced or call.outcome.done())]

    def _end_replaced(self, after: float) -> None:
        for call in list(self._calls.values()):
            is_due = call.replaced and time.monotonic() - call.replaced[0] >= after
            if call.replaced and is_due and not call.outcome.done():
                call.outcome.set_result(("replaced", call.replaced[1]))

    async def _execute(self, handle: Any) -> Any:
        call = self._calls[_key(handle)]
        ending, reason = await call.outcome
        del self._calls[_key(handle)]
        if ending == "reached":
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
            if ending in ("blocked", "failed"):
                self._node.diagnostics.warn("aborted", f"aborted the action: {reason}", 10.0)
        name = _CODES.get(ending, "NONE")
        code = getattr(call.action.Result, name, getattr(FollowPath.Result, name, 0))
        return _filled(call.action.Result(), error_code=code, error_msg=reason)

    def _feedback(self, call: _Call, placement: Placement, pose: Pose, route: Array) -> Any:
        steps = np.diff(np.vstack([pose[:2], route]), axis=0)
        distance = float(np.hypot(*steps.T).sum())
        speed = math.hypot(*self._loop.odometry.history.velocity[:2])
        if call.action is FollowPath:
            feedback = FollowPath.Feedback()
            tracking = getattr(feedback, "tracking_feedback", feedback)  # From Lyrical on.
            _filled(
                tracking, distance_to_goal=distance, remaining_path_length=distance, speed=speed
            )
            return feedback
        later = [call.goal.points[-1], *(messages.position(p.pose.position) for p in call.later)]
        distance += float(np.hypot(*np.diff(later, axis=0).T[:2]).sum())
        # Zero stands for unknown, as in Nav2.
        remaining = min(distance / speed, 1e9) if speed > 0.01 else 0.0
        feedback = call.action.Feedback(
            navigation_time=Duration(seconds=call.elapsed).to_msg(),
            estimated_time_remaining=Duration(seconds=remaining).to_msg(),
            distance_remaining=distance,
        )
        header = feedback.current_pose.header
        header.frame_id = call.goal.frame or self._loop.odometry.frame
        header.stamp = self._node.get_clock().now().to_msg()
        messages.write_pose(feedback.current_pose.pose, *placement.in_goal_frame(pose))
        return _filled(feedback, number_of_poses_remaining=len(call.later) + 1)


def _key(handle: Any) -> bytes:
    return bytes(handle.goal_id.uuid)


def _filled(message: Any, **values: Any) -> Any:
    """Set those of the fields that this release of Nav2 has. Humble's results have none."""
    for name in values.keys() & message.get_fields_and_field_types().keys():
        setattr(message, name, values[name])
    return message
