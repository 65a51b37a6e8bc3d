"""Transforms between frames: from tf2 where it is installed, and otherwise none."""

from __future__ import annotations

import numpy as np
from rclpy.node import Node
from rclpy.time import Time
from scipy.spatial.transform import Rotation

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.io import messages

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class Frames:
    """Listens to ``/tf`` and ``/tf_static``, on the node's own executor.

    Attributes:
        available: Whether tf2 is installed.
    """

    def __init__(self, node: Node) -> None:
        self.available = tf2_ros is not None
        if self.available:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    def latest(self, target: str, source: str) -> tuple[Rotation, Array]:
        """Return the rotation and then the shift from `source` to `target`, or raise StateError."""
        return self.stamped(target, source)[:2]

    def stamped(self, target: str, source: str) -> tuple[Rotation, Array, float]:
        """Return the `latest` and its stamp (s), which is zero for one that never changes."""
        if source == target:
            return Rotation.identity(), np.zeros(3), 0.0
        if not self.available:
            raise StateError("tf2 is not installed")
        try:
            found = self._buffer.lookup_transform_core(target, source, Time())
        except tf2_ros.TransformException as error:
            raise StateError(f"tf2 has no transform ({str(error).strip()})") from None
        transform, stamp = found.transform, Time.from_msg(found.header.stamp).nanoseconds * 1e-9
        rotation = Rotation.from_quat(messages.unit_quaternion(transform.rotation))
        return rotation, np.array(messages.position(transform.translation)), stamp

    def forget(self) -> None:
        """Drop the moving transforms, whose stamps outlive those of a clock that has gone back."""
        if self.available:
            self._buffer.clear()
