"""Twist commands, which are a Twist, a TwistStamped or a car's AckermannDriveStamped.

ROS passes over two ends of different types in silence, so each end here follows the other.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.topic_endpoint_info import TopicEndpointTypeEnum

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.robot import Ackermann
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.parameters import Option, given
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.io.wiring import DRIVE, STAMPED_TWIST, TWIST

try:
    from ackermann_msgs.msg import AckermannDriveStamped
except ImportError:
    AckermannDriveStamped = None

OUTPUT, INPUT = "cmd_vel", "cmd_vel_in"
STAMPED = Option("stamped", bool, f"{OUTPUT} is a TwistStamped, not a Twist.", live=False)
ACKERMANN = Option("ackermann", bool, f"{OUTPUT} is an AckermannDriveStamped.", live=False)
# The class of each type's messages; None if it is not installed.
CLASSES: dict[str, Any] = {TWIST: Twist, STAMPED_TWIST: TwistStamped, DRIVE: AckermannDriveStamped}
STOP = Command(0.0, 0.0, "idle")
# A best-effort reader acknowledges nothing, and may drop one.
LEAST_STOPS = 3


def twist_type(stamped: bool | None) -> str:
    """Return the name of a twist's type."""
    return STAMPED_TWIST if stamped else TWIST


def is_steered(scenario: Scenario) -> bool:
    """Tell whether a scenario's robot takes a steering angle."""
    return isinstance(scenario.robot, Ackermann)


def output_types(node: Node, steered: bool) -> list[str]:
    """Return the types that a node's parameters leave open for ``cmd_vel``, the usual one first."""
    stamped, ackermann = given(node, STAMPED), given(node, ACKERMANN)
    if not ackermann:
        return open_types(stamped, False, steered and ackermann is None)
    if not steered:
        raise ScenarioError("needs a plant of type ackermann", ACKERMANN.name, "parameter")
    if CLASSES[DRIVE] is None:
        cause = "needs ackermann_msgs: install ros-$ROS_DISTRO-ackermann-msgs"
        raise ScenarioError(cause, ACKERMANN.name, "parameter")
    return [DRIVE]


def open_types(stamped: bool | None, usually: bool, steered: bool) -> list[str]:
    """Return the type that `stamped` fixes, or else all that can be used, the usual one first."""
    if stamped is not None:
        return [twist_type(stamped)]
    return [
        twist_type(usually),
        twist_type(not usually),
        *[DRIVE] * bool(steered and CLASSES[DRIVE]),
    ]


def node_name(end: Any) -> str:
    """Return the full name of the node that a publisher or a subscription belongs to."""
    return f"{end.node_namespace.rstrip('/')}/{end.node_name}"


def only_looks_on(end: Any) -> bool:
    """Tell whether this is a tool's subscription, which takes whichever type it finds."""
    is_tool = end.node_name.startswith(("_ros2cli", "_clfcbf_doctor", "rosbag2_recorder"))
    return bool(is_tool and end.endpoint_type == TopicEndpointTypeEnum.SUBSCRIPTION)


def follows(ends: Sequence[Any], kind: str, kinds: Sequence[str]) -> str:
    """Return which of `kinds` to use beside these other ends. None, or several, keep `kind`."""
    found = {end.topic_type for end in ends if not only_looks_on(end)} & set(kinds)
    return found.pop() if len(found) == 1 else kind


def mismatch(topic: str, ends: Sequence[Any], kind: str, option: Option) -> str:
    """Return a warning if one of the other ends has another type, or nothing."""
    for end in ends:
        if end.topic_type != kind:
            ours, theirs = (name.rpartition("/")[2] for name in (kind, end.topic_type))
            words = f"{topic} is a {ours} here, but another node has a {theirs} ({node_name(end)})"
            if DRIVE in (kind, end.topic_type):
                return f"{words}: that needs a car and ackermann_msgs, and {option.name} left unset"
            return f"{words}: check {option.name}"
    return ""


class TwistPublisher:
    """Publishes on ``cmd_vel``.

    Args:
        kinds: The types that it may go over to, to follow the subscribers; the usual one first.
    """

    def __init__(self, node: Node, kinds: Sequence[str]) -> None:
        self._node, self._kinds = node, kinds
        self.topic: str = node.resolve_topic_name(OUTPUT)
        self._open(kinds[0])

    def follow(self) -> Sequence[Any]:
        """Go over to the subscribers' type, unless one was set, and return them."""
        ends: Sequence[Any] = self._node.get_subscriptions_info_by_topic(self.topic)
        if (kind := follows(ends, self.kind, self._kinds)) != self.kind:
            self._node.destroy_publisher(self._publisher)
            self._open(kind)
            self._node.get_logger().info(
                f"sending {type(self._message).__name__}, as {self.topic} takes that"
            )
        return ends

    def publish(self, command: Command, frame: str) -> None:
        """Send a command."""
        if self.kind == DRIVE:
            drive = self._message.drive
            drive.speed, drive.steering_angle = float(command.v), float(command.steering_angle)
        else:
            twist = getattr(self._message, "twist", self._message)
            twist.linear.x, twist.linear.y, twist.angular.z = map(float, command.twist)
        if self.kind != TWIST:
            self._message.header.stamp = self._node.get_clock().now().to_msg()
            self._message.header.frame_id = frame
        self._publisher.publish(self._message)

    def stop(self, frame: str, times: int = LEAST_STOPS) -> None:
        """Stop the robot for the last time."""
        for _ in range(times):
            self.publish(STOP, frame)
            time.sleep(0.03)

    def _open(self, kind: str) -> None:
        self.kind, self._message = kind, CLASSES[kind]()
        self._publisher = topics.publisher(self._node, CLASSES[kind], OUTPUT)
