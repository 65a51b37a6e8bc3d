"""The robot's poses over the last seconds, and whether they can be trusted."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.motion import MotionModel
from clfcbf_ros.robot.base.twist import Pose, Twist, drive, wrap
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.inspection.stream import OTHER_CLOCK
from clfcbf_ros.robot.io.settings import LoopSettings
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.watchdog import Clock, Watchdog

_MOST_COMMANDS = 10_000


class OdometryInput:
    """Takes in Odometry messages. Call `describe` before the first.

    Attributes:
        frame: The frame of the poses; None before the first.
        base_frame: The robot's own.
        history: The recent poses, with the last stamp and measured velocity.
    """

    topic = "odom"

    def __init__(self, clock: Clock, settings: LoopSettings) -> None:
        self._clock, self._settings, self.base_frame = clock, settings, settings.base_frame
        self.frame: str | None = None
        self.history, self.watchdog = PoseHistory(), Watchdog(clock)
        self._sent: deque[Twist] = deque(maxlen=_MOST_COMMANDS)
        self._periods, self._fault, self._lag = 0, "", 0.0

    def describe(self, robot: Robot, model: MotionModel) -> None:
        """Say whose odometry it is."""
        self._robot, self._model = robot, model

    def add(self, message: Any) -> str:
        """Take in a message, or raise StateError. Return words for a jump, if it made one."""
        try:
            pose = messages.measured_pose(message.pose.pose)
            twist = self._model.measured(messages.twist_in(message.twist))
        except StateError as error:
            self._fault = str(error)
            raise
        stamp, history = messages.seconds(message.header.stamp), self.history
        frame = messages.frame_name(message.header.frame_id or self._settings.odom_frame)
        if jump := self._jump(frame, pose, stamp):
            history.clear()
        # A driver that has hung may go on sending its last message.
        if not stamp or stamp != history.stamp:
            self.watchdog.feed()
            self._sent.clear()
            self._periods, self._fault = 0, ""
        history.add(stamp, pose, twist, 2 * max(one.timeout for one in self._robot.sources) + 1)
        self.frame, now = frame, self._clock.stamp_time()
        self.base_frame = messages.frame_name(message.child_frame_id) or self.base_frame
        self._lag = now - stamp if now and stamp else 0.0
        return jump

    def fault(self) -> str:
        """Return why the robot must not drive on this odometry, or nothing."""
        timeout, silence = self._settings.odom_timeout, self.watchdog.silence()
        if self._fault and (silence > timeout or self.frame is None):
            return f"the odometry is invalid: {self._fault}"
        if self.frame is None:
            return f"no odometry has arrived on {self.topic}"
        if silence > timeout:
            return f"the odometry is stale: nothing new for over {timeout:g} s"
        if timeout < self._lag < OTHER_CLOCK:
            return (
                f"the odometry is stale: its stamps are over {timeout:g} s behind this node's "
                "clock (a slow link, or clocks that are not synchronized)"
            )
        return ""

    def warning(self) -> str:
        """Return words if the stamps cannot tell the age of a pose, or say that it is too old."""
        if self.frame is not None and not self.history.stamp:
            return "the odometry has no stamps, so scans are placed with the latest pose"
        if not -self._settings.odom_timeout < self._lag < OTHER_CLOCK:
            return (
                "the odometry is stamped by another clock than this node's, so its delay is "
                "unknown: check use_sim_time, and synchronize the clocks"
            )
        if self._lag > (delay := self._robot.delay) + self._model.dt:
            return f"the odometry arrives later than plant.delay = {delay:g} s allows for"
        return ""

    def note_command(self, twist: Twist) -> None:
        """Note that a period has begun under this command."""
        self._sent.append(twist)
        self._periods += 1

    def now(self) -> tuple[Pose, Twist | None, float | None]:
        """Return the pose, the twist and the stamp, carried over periods with no message."""
        history, dt = self.history, self._model.dt
        coasting = min(len(self._sent), math.ceil(self._robot.delay / dt - 1e-9))
        pose = drive(history.pose, history.velocity, coasting * dt)
        for index in range(len(self._sent) - coasting):
            pose = drive(pose, self._sent[index], dt)
        return pose, history.velocity, history.stamp + self._periods * dt if history.stamp else None

    def _jump(self, frame: str, pose: Pose, stamp: float) -> str:
        """Return words for a new frame, or for a move that the robot cannot have made."""
        robot, before, slack = self._robot, self.history.pose, self._settings.odom_jump
        if frame != self.frame:
            return (
                f"the odometry changed from frame {self.frame!r} to {frame!r}" if self.frame else ""
            )
        # However long an outage lasts, the robot stops when the time-out has passed.
        longest = (
            self._settings.odom_timeout + robot.delay + robot.max_speed / robot.max_acceleration
        )
        elapsed = min(max(stamp - self.history.stamp, self.watchdog.real_silence()), longest)
        distance, turn = math.dist(pose[:2], before[:2]), abs(wrap(pose[2] - before[2]))
        too_far = distance > slack + robot.max_speed * elapsed
        if too_far or turn > 2 * slack + self._model.max_twist[2] * elapsed:
            return f"the odometry jumped by {distance:.2f} m and {turn:.2f} rad"
        return ""
