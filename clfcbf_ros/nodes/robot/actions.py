"""Nav2's ``navigate_to_pose`` and ``follow_path``. Importing this needs ``nav2_msgs``."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from nav2_msgs.action import FollowPath, NavigateToPose
from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration
from rclpy.task import Future

from clfcbf_ros.errors import ScenarioError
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

_FEEDBACK_PERIOD = 0.1
# A robot that gets this far (m) from where it was held up is free again.
_FREE = 0.5
# How long (s) a result can be fetched, and how long the last one is given to go out at the end.
_RESULT_KEPT, _LAST_RESULT = 900, 0.2
# FollowPath's error codes, which Nav2 hands on to NavigateToPose as well.
_CODES: dict[Ending, str] = {
    "invalid": "INVALID_PATH",
    "no_frame": "TF_ERROR",
    "blocked": "FAILED_TO_MAKE_PROGRESS",
    "failed": "UNKNOWN",
}


@dataclass(eq=False)
class _Call:
    """One goal of an action. `outcome` is done, with an ending and a reason, when it is over."""

    action: Any
    handle: Any
    goal: Goal
    outcome: Any
    elapsed: float = 0.0
    feedback_at: float = -math.inf


class Nav2Actions:
    """Hands each goal of an action to the goal manager, and tells its client how that goes.

    Args:
        navigates: Whether to serve ``navigate_to_pose`` as well as ``follow_path``.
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
            self._serve(NavigateToPose, "navigate_to_pose")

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
        if command.status == "reached":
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
        else:
            self._goals.give(call.goal, "", [handle.request.pose])

    def _on_cancel(self, handle: Any) -> Any:
        if (call := self._calls.get(_key(handle))) is not None:
            self._goals.end(call.goal, "cancelled", "")
            if self._goals.current is None:
                self._stop()
        return CancelResponse.ACCEPT

    def _on_ended(self, call: _Call, ending: Ending, reason: str) -> None:
        call.outcome.set_result((ending, reason))
        if call.action is FollowPath and ending in ("invalid", "no_frame"):
            # Nav2 takes this for the end of the following, and would start a recovery beside it.
            for other in [g for g in self._calls.values() if g.action is FollowPath]:
                self._goals.end(other.goal, "replaced", f"a later plan failed: {reason}")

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
        code = getattr(FollowPath.Result, _CODES.get(ending, "NONE"), 0)
        return _filled(call.action.Result(), error_code=code, error_msg=reason)

    def _feedback(self, call: _Call, placement: Placement, pose: Pose, route: Array) -> Any:
        steps = np.diff(np.vstack([pose[:2], route]), axis=0)
        distance = float(np.hypot(*steps.T).sum())
        speed = math.hypot(*self._loop.odometry.history.velocity[:2])
        if call.action is FollowPath:
            return _filled(FollowPath.Feedback(), distance_to_goal=distance, speed=speed)
        # Zero stands for unknown, as in Nav2.
        remaining = min(distance / speed, 1e9) if speed > 0.01 else 0.0
        feedback = NavigateToPose.Feedback(
            navigation_time=Duration(seconds=call.elapsed).to_msg(),
            estimated_time_remaining=Duration(seconds=remaining).to_msg(),
            distance_remaining=distance,
        )
        header = feedback.current_pose.header
        header.frame_id = call.goal.frame or self._loop.odometry.frame
        header.stamp = self._node.get_clock().now().to_msg()
        messages.write_pose(feedback.current_pose.pose, *placement.in_goal_frame(pose))
        return feedback


def _key(handle: Any) -> bytes:
    return bytes(handle.goal_id.uuid)


def _filled(message: Any, **values: Any) -> Any:
    """Set those of the fields that this release of Nav2 has. Humble's results have none."""
    for name in values.keys() & message.get_fields_and_field_types().keys():
        setattr(message, name, values[name])
    return message
