"""Quality of service, and the arrays on ``state``, ``control`` and ``clf_hessian``.

Streams are published reliably and read best-effort, which matches any other node's choice. Only
large messages are read reliably, where their publishers allow it.

An array needs no layout. These nodes give theirs one dimension, whose label says which step the
numbers belong to. `lockstep` has the labels of ``state`` and ``control``, which can also be "stop".
That of ``clf_hessian`` is "shape <stamp>", or "reference <stamp>" until the compatibilizer is
heard. <stamp> is when the last ``active_obstacle`` that was served was sent.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from clfcbf_ros.model.checks import Array

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble.
    from rclpy.qos_event import (  # type: ignore[no-redef]
        PublisherEventCallbacks,
        SubscriptionEventCallbacks,
    )

RELIABLE = QoSProfile(depth=10)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
SENSOR = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
_LARGE = QoSProfile(depth=2)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LATCHED_FROM_MANY = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)

SHAPES = "compatibilizer/result"


def publisher(node: Node, kind: Any, topic: str, qos: QoSProfile = RELIABLE) -> Publisher:
    """Create a publisher without rclpy's default QoS events, which slow every wake-up."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def subscribe(
    node: Node, kind: Any, topic: str, callback: Callable[..., None], qos: QoSProfile = BEST_EFFORT
) -> Subscription:
    """Subscribe, likewise without the default QoS events."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events)


class SensorSubscription:
    """Reads a topic best-effort or, if it is `large`, reliably while every publisher offers that.

    A large message is sent in a hundred pieces, and is lost unless a missing one is sent again.
    """

    def __init__(
        self, node: Node, kind: Any, topic: str, callback: Callable[..., None], large: bool
    ) -> None:
        self._node, self._large, self._qos = node, large, SENSOR
        self._subscribe = partial(subscribe, node, kind, topic, callback)
        self._subscription = self._subscribe(self._qos)
        self.match()

    def match(self) -> None:
        """Follow the publishers that there are now. Call it every second or so."""
        topic = self._subscription.topic_name
        if self._large and (ends := self._node.get_publishers_info_by_topic(topic)):
            offers = {end.qos_profile.reliability for end in ends}
            qos = _LARGE if offers == {ReliabilityPolicy.RELIABLE} else SENSOR
            if qos is not self._qos:
                self.destroy()
                self._qos, self._subscription = qos, self._subscribe(qos)

    def destroy(self) -> None:
        """Stop reading."""
        self._node.destroy_subscription(self._subscription)


def numbers(message: Float64MultiArray) -> Array:
    """Return a message's data, without a copy."""
    return np.frombuffer(message.data)


def label(message: Float64MultiArray) -> str:
    """Return the label of a message's first dimension, or nothing."""
    dimensions = message.layout.dim
    return str(dimensions[0].label) if dimensions else ""


class ArrayPublisher:
    """Publishes vectors through one message, since building a new one takes longer than a QP."""

    def __init__(self, node: Node, topic: str) -> None:
        self.publisher = publisher(node, Float64MultiArray, topic)
        self._plain = Float64MultiArray()
        self._dimension = MultiArrayDimension()
        self._labelled = Float64MultiArray()
        self._labelled.layout.dim = [self._dimension]

    def publish(self, values: Array, text: str = "") -> None:
        """Publish `values` row by row; with no label, under an empty layout."""
        message = self._labelled if text else self._plain
        message.data = array("d", values.tobytes())
        if text:
            self._dimension.label = text
            self._dimension.size = self._dimension.stride = values.size
        self.publisher.publish(message)
