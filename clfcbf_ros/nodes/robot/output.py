"""The controller's ``cmd_vel``."""

from __future__ import annotations

import time

from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.robot import stop_guard, twists
from clfcbf_ros.nodes.robot.twists import LEAST_STOPS, OUTPUT, STAMPED
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.io.wiring import DRIVE, STAMPED_TWIST

RELEASE_AFTER = Option(
    "release_after",
    float,
    "With nothing to do, stop sending zeros after this long (s), for a multiplexer. 0: never.",
    (0, 1e9),
)
EXPECT_GUARD = Option(
    "expect_guard", bool, "Stand until stop_guard has found the base.", live=False
)

# What ROS calls a node whose publisher has been discovered before its name.
_UNNAMED = "_NODE_NAME_UNKNOWN_"


class CommandOutput:
    """Publishes velocities, and watches who else is on their topic."""

    def __init__(self, node: ScenarioNode) -> None:
        self._node, kinds = node, twists.output_types(node, twists.is_steered(node.scenario))
        node.parameters.declare_as(STAMPED, kinds[0] == STAMPED_TWIST)
        node.parameters.declare_as(twists.ACKERMANN, kinds[0] == DRIVE)
        node.parameters.declare(RELEASE_AFTER, 0.0)
        self._awaits_guard = node.parameters.declare(EXPECT_GUARD, False)
        self._publisher = twists.TwistPublisher(node, kinds)
        self._last = twists.STOP, ""
        self._busy_at, self._stops = time.monotonic(), 0

    @property
    def stamped(self) -> bool:
        """Whether it sends a TwistStamped now."""
        return self._publisher.kind == STAMPED_TWIST

    def fault(self) -> str:
        """Return why the robot may not set off yet, or nothing."""
        if self._awaits_guard:
            ends = self._node.get_publishers_info_by_topic(self._publisher.topic)
            if all(end.node_name != stop_guard.NAME for end in ends):
                return f"waiting for {stop_guard.NAME} to find a subscriber of {OUTPUT}"
            self._awaits_guard = False
        return ""

    def send(self, command: Command, frame: str, may_release: bool = False) -> None:
        """Publish a command, unless it `may_release` the topic and has done so for long enough."""
        self._last = command, frame
        if not may_release:
            self._busy_at, self._stops = time.monotonic(), 0
        elif self._stops < LEAST_STOPS:
            self._stops += 1
        elif 0 < self._node.parameters[RELEASE_AFTER.name] < time.monotonic() - self._busy_at:
            return
        self._publisher.publish(command, frame)

    def repeat(self) -> None:
        """Publish the last command of `send` again."""
        self._publisher.publish(*self._last)

    def interrupt(self, frame: str) -> None:
        """Publish a stop that `repeat` passes over."""
        self._publisher.publish(twists.STOP, frame)

    def close(self, frame: str) -> None:
        """Stop the robot for the last time."""
        self._publisher.stop(frame)

    def check_topic(self) -> None:
        """Follow the base's type. Warn of another type, and of other publishers."""
        node, topic = self._node, self._publisher.topic
        if words := twists.mismatch(
            OUTPUT, self._publisher.follow(), self._publisher.kind, STAMPED
        ):
            node.diagnostics.warn(OUTPUT, words, BRIEFLY)
        ends = node.get_publishers_info_by_topic(topic)
        names = [
            twists.node_name(e) for e in ends if e.node_name not in (stop_guard.NAME, _UNNAMED)
        ]
        if node.get_fully_qualified_name() in names:
            names.remove(node.get_fully_qualified_name())
        for name in sorted(set(names)):
            words = f"{name} also publishes on {topic}, and its commands are not filtered"
            node.diagnostics.warn(f"rival {name}", words, BRIEFLY)
