"""A sensor's messages, each placed with the poses at its own time. No ROS is needed."""

from __future__ import annotations

from collections import deque
from typing import Any

from clfcbf_ros.model.sensors import Lidar, Ranger, Sensor
from clfcbf_ros.robot.io.clouds import cloud_points
from clfcbf_ros.robot.io.messages import frame_name, seconds
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.robot.perception.ranger import Distance
from clfcbf_ros.robot.perception.sweep import poses_during, sweep_time

_MOST_WAITING = 50
# Waiting clouds are thinned out beyond this size, but the oldest is kept, since it is due first.
_MOST_BYTES = 100_000_000


class MessageFilter:
    """Keeps each of a sensor's messages until the odometry has passed its stamp.

    Attributes:
        stamp: That of the last message; zero if it has none.
        ends: The time at which that message's last beam was sent.
        placed: The stamp of the last message that the navigator was given.
    """

    def __init__(self, sensor: Sensor, history: PoseHistory) -> None:
        self.sensor, self._history = sensor, history
        self.stamp = self.ends = self.placed = 0.0
        self._waiting: deque[tuple[float, Any]] = deque(maxlen=_MOST_WAITING)

    def add(self, message: Any) -> None:
        """Queue a message."""
        waiting = self._waiting
        self.stamp = seconds(message.header.stamp)
        self.ends = sum(self._sweep(self.stamp, message))
        if len(waiting) > 1 and len(waiting) * len(getattr(message, "data", ())) > _MOST_BYTES:
            del waiting[1]
        waiting.append((self.stamp, message))

    def clear(self) -> None:
        """Drop the messages that wait."""
        self._waiting.clear()

    def deliver(self, navigator: Navigator) -> bool:
        """Hand over the newest message whose pose is known, and tell whether there was one.

        Raises:
            StateError: If that message is malformed or too large. It is dropped.
        """
        history, waiting = self._history, self._waiting
        ready = [index for index, (stamp, _) in enumerate(waiting) if history.covers(stamp)]
        if not ready:
            return False
        for _ in range(ready[-1] + 1):
            stamp, message = waiting.popleft()
        if (pose := history.at(stamp)) is None:
            return False
        # Its age counts from the stamp as it was sent, even if that is of the last beam.
        known = stamp if stamp and history.stamp else None
        common: dict[str, Any] = {"stamp": known, "sensor": self.sensor.name}
        if isinstance(self.sensor, Lidar):
            if known is None:
                duration = self._sweep(stamp, message)[1]
                common.update(pose=pose, time_increment=message.time_increment if duration else 0)
            else:
                poses = poses_during(history, *self._sweep(stamp, message))
                common.update(pose=poses[0], sweep=poses[1:])
            fields = "angle_min", "angle_increment", "range_min", "range_max"
            navigator.update_scan(
                message.ranges, **{name: getattr(message, name) for name in fields}, **common
            )
        elif isinstance(self.sensor, Ranger):
            common.update({name: getattr(message, name) for name in Distance._fields[1:]})
            navigator.update_range(message.range, pose=pose, **common)
        else:
            frame = frame_name(message.header.frame_id)
            navigator.update_cloud(cloud_points(message), pose=pose, frame=frame, **common)
        self.placed = stamp
        return True

    def _sweep(self, stamp: float, message: Any) -> tuple[float, float]:
        """Return the time at which a message's sweep began, and how long it took."""
        if not isinstance(self.sensor, Lidar):
            return stamp, 0.0
        duration = sweep_time(self.sensor, float(message.time_increment), len(message.ranges))
        return stamp - max(duration, 0.0) * self.sensor.stamp_at_end, duration
