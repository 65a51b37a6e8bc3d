"""What is wrong with a node, on ``/diagnostics`` and in its log."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from clfcbf_ros.nodes import topics

PERIOD = 1.0
# How long a single event, such as one bad message, stays on show (s).
BRIEFLY = 2.0


@dataclass(frozen=True)
class _Fault:
    level: bytes
    message: str
    until: float


class Diagnostics:
    """Named faults. They are published when they change, and once a second.

    Args:
        values: Returns the figures that go with the status.
    """

    def __init__(self, node: Node, values: Callable[[], Mapping[str, object]]) -> None:
        self._node, self._values = node, values
        self._publisher = topics.publisher(node, DiagnosticArray, "/diagnostics")
        self._faults: dict[str, _Fault] = {}
        self._due = 0.0

    def warn(self, key: str, message: str, seconds: float = math.inf) -> None:
        """Show a warning until it is cleared, or for `seconds`. It is logged when it is new."""
        if self._raise(key, DiagnosticStatus.WARN, message, seconds):
            self._node.get_logger().warning(message)

    def error(self, key: str, message: str, seconds: float = math.inf) -> None:
        """Like `warn`, for an error."""
        if self._raise(key, DiagnosticStatus.ERROR, message, seconds):
            self._node.get_logger().error(message)

    def clear(self, key: str) -> bool:
        """End a fault, and tell whether there was one."""
        if self._faults.pop(key, None) is None:
            return False
        self._due = 0.0
        return True

    def publish_if_due(self) -> None:
        """Publish one status: the worst level, and every fault's message, worst first."""
        now = time.monotonic()
        for key in [key for key, fault in self._faults.items() if fault.until < now]:
            self.clear(key)
        if now < self._due:
            return
        self._due = now + PERIOD
        faults = sorted(self._faults.values(), key=lambda fault: fault.level, reverse=True)
        status = DiagnosticStatus(
            level=faults[0].level if faults else DiagnosticStatus.OK,
            name=self._node.get_fully_qualified_name(),
            message="; ".join(fault.message for fault in faults) or "ok",
            hardware_id="clfcbf_ros",
            values=[KeyValue(key=key, value=str(value)) for key, value in self._values().items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)

    def _raise(self, key: str, level: bytes, message: str, seconds: float) -> bool:
        old = self._faults.get(key)
        self._faults[key] = _Fault(level, message, time.monotonic() + seconds)
        if old is None or (old.level, old.message) != (level, message):
            self._due = 0.0
        return old is None or old.level != level
