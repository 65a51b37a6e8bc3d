"""Twist commands, which are a Twist on one robot and a TwistStamped on the next.

ROS passes over two ends of different types in silence, so each end here follows the other.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.node import Node
from rclpy.topic_endpoint_info import TopicEndpointTypeEnum

from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.robot.base.twist import STANDSTILL

OUTPUT, INPUT = "cmd_vel", "cmd_vel_in"
STAMPED = Option("stamped", bool, f"{OUTPUT} is a TwistStamped, not a Twist.", live=False)
TYPES = {"geometry_msgs/msg/Twist": False, "geometry_msgs/msg/TwistStamped": True}
# A best-effort reader acknowledges nothing, and may drop one.
LEAST_STOPS = 3


def twist_type(stamped: bool) -> Any:
    """Return the class of a velocity command."""
    return TwistStamped if stamped else Twist


def node_name(end: Any) -> str:
    """Return the full name of the node that a publisher or a subscription belongs to."""
    return f"{end.node_namespace.rstrip('/')}/{end.node_name}"


def only_looks_on(end: Any) -> bool:
    """Tell whether this is a tool's subscription, which takes whichever type it finds."""
    is_tool = end.node_name.startswith(("_ros2cli", "_clfcbf_doctor", "rosbag2_recorder"))
    return bool(is_tool and end.endpoint_type == TopicEndpointTypeEnum.SUBSCRIPTION)


def follows(ends: Sequence[Any], stamped: bool) -> bool:
    """Return whether to be stamped, beside these other ends. None, or both, change nothing."""
    found = {TYPES.get(end.topic_type) for end in ends if not only_looks_on(end)}
    return not stamped if found - {None} == {not stamped} else stamped


def mismatch(topic: str, ends: Sequence[Any], stamped: bool, option: Option) -> str:
    """Return a warning if one of the other ends has another type, or nothing."""
    for end in ends:
        if TYPES.get(end.topic_type) != stamped:
            ours, theirs = twist_type(stamped).__name__, end.topic_type.rpartition("/")[2]
            words = f"{topic} is a {ours} here, but another node has a {theirs}"
            return f"{words} ({node_name(end)}): check {option.name}"
    return ""


class TwistPublisher:
    """Publishes on ``cmd_vel``.

    Args:
        stamped: None follows the subscribers, and is a Twist until there is one.
    """

    def __init__(self, node: Node, stamped: bool | None) -> None:
        self._node, self._is_set = node, stamped is not None
        self.topic: str = node.resolve_topic_name(OUTPUT)
        self._open(bool(stamped))

    def follow(self) -> Sequence[Any]:
        """Go over to the subscribers' type, unless one was set, and return them."""
        ends: Sequence[Any] = self._node.get_subscriptions_info_by_topic(self.topic)
        if not self._is_set and follows(ends, self.stamped) != self.stamped:
            self._node.destroy_publisher(self._publisher)
            self._open(not self.stamped)
            self._node.get_logger().info(
                f"sending {type(self._message).__name__}, as {self.topic} takes that"
            )
        return ends

    def publish(self, twist: tuple[float, float, float], frame: str) -> None:
        """Send vx, vy and ω."""
        self._twist.linear.x, self._twist.linear.y, self._twist.angular.z = map(float, twist)
        if self.stamped:
            self._message.header.stamp = self._node.get_clock().now().to_msg()
            self._message.header.frame_id = frame
        self._publisher.publish(self._message)

    def stop(self, frame: str, times: int = LEAST_STOPS) -> None:
        """Stop the robot for the last time."""
        for _ in range(times):
            self.publish(STANDSTILL, frame)
            time.sleep(0.03)

    def _open(self, stamped: bool) -> None:
        self.stamped, self._message = stamped, twist_type(stamped)()
        self._twist = self._message.twist if stamped else self._message
        self._publisher = topics.publisher(self._node, twist_type(stamped), OUTPUT)
