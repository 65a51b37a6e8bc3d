"""A robot's odometry and sensors, held against its scenario file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Lidar, Ranger, Sensor
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.clouds import cloud_points
from clfcbf_ros.robot.io.inspection.problem import Problem
from clfcbf_ros.robot.io.inspection.sensor import SensorRecord
from clfcbf_ros.robot.io.inspection.stream import Stream, rounded_up
from clfcbf_ros.robot.io.settings import LoopSettings
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.robot.perception.ranger import Distance
from clfcbf_ros.robot.perception.scan import Readings

# What a command takes to reach the wheels (s), beside the age of the pose that it rests on.
_ACTUATION = 0.05
# Poses are kept for this long (s), to place the scans that come late.
_HISTORY = 3.0
_SCAN_FIELDS = ("angle_min", "angle_increment", "range_min", "range_max", "time_increment")


class Inspection:
    """Takes in messages as plain numbers, in the order of their arrival and in bounded memory.

    Each comes with its `stamp` (zero if it has none), the time at which it was `received`, both in
    seconds, and the name of its frame.

    Args:
        robot: None leaves out all that needs an outline.
        sensors: The file's description of each sensor, by the topic on which it really comes.
        odometry: That topic, if there is one.
    """

    def __init__(
        self, robot: Robot | None, sensors: Mapping[str, Sensor], odometry: str | None = None
    ) -> None:
        self._robot = robot
        self._history = PoseHistory()
        self._sensors = {
            t: SensorRecord(one, t, robot, self._history) for t, one in sensors.items()
        }
        self._odometry = None if odometry is None else Stream(odometry, LoopSettings.odom_timeout)
        self._pose: Pose | None = None
        self._bad_poses = 0
        self._start, self._end = math.inf, -math.inf

    def add_message(self, topic: str, message: Any, received: float) -> None:
        """Note an Odometry or a sensor's message, from rclpy or from a bag."""
        header = message.header
        stamp, frame = messages.seconds(header.stamp), messages.frame_name(header.frame_id)
        if topic not in self._sensors:
            try:
                pose = messages.measured_pose(message.pose.pose)
            except StateError:
                pose = None
            self.add_odometry(stamp, received, frame, pose)
        elif isinstance(self._sensors[topic].sensor, Lidar):
            fields = {name: getattr(message, name) for name in _SCAN_FIELDS}
            self.add_scan(topic, stamp, received, frame, message.ranges, **fields)
        elif isinstance(self._sensors[topic].sensor, Ranger):
            self._note(self._sensors[topic].stream, stamp, received, frame)
            self._sensors[topic].add_range(
                Distance(*(getattr(message, f) for f in Distance._fields))
            )
        else:
            try:
                self.add_cloud(topic, stamp, received, frame, cloud_points(message))
            except StateError as error:
                self._note(self._sensors[topic].stream, stamp, received, frame)
                self._sensors[topic].refuse(str(error))

    def add_odometry(self, stamp: float, received: float, frame: str, pose: Pose | None) -> None:
        """Note the robot's x, y and yaw, or None for a message that holds no valid pose."""
        if self._odometry is None:
            raise ValueError("this inspection has no odometry topic")
        self._note(self._odometry, stamp, received, frame)
        if pose is not None and all(map(math.isfinite, pose)):
            self._pose = pose
            self._history.add(stamp, pose, STANDSTILL, _HISTORY)
        else:
            self._bad_poses += 1

    def add_scan(
        self,
        topic: str,
        stamp: float,
        received: float,
        frame: str,
        ranges: ArrayLike,
        *,
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
        time_increment: float = 0.0,
    ) -> None:
        """Note the fields of a LaserScan, as its driver sent them."""
        record = self._sensors[topic]
        self._note(record.stream, stamp, received, frame)
        fields = angle_min, angle_increment, range_min, range_max
        readings = Readings(np.asarray(ranges, dtype=float), *fields)
        record.add_scan(readings, stamp, time_increment, self._pose)

    def add_cloud(
        self, topic: str, stamp: float, received: float, frame: str, points: ArrayLike
    ) -> None:
        """Note a cloud's rows of x, y and z, in its own frame."""
        record = self._sensors[topic]
        self._note(record.stream, stamp, received, frame)
        record.add_cloud(points, frame, self._pose)

    def frames(self) -> dict[str, str]:
        """Return the frame of each sensor that has named one, by its topic."""
        return {t: r.stream.frames[0] for t, r in self._sensors.items() if r.stream.frames}

    def set_mount(self, topic: str, rotation: Rotation, shift: Array) -> None:
        """Note tf's rotation and then shift from that sensor's frame to the robot's."""
        self._sensors[topic].mount = rotation, shift

    def streams(self) -> dict[str, dict[str, Any]]:
        """Return each topic's `kind`, `messages`, `rate`, `delay` and `frame`.

        A sensor also has tf's `pose`, a lidar `beams`, `sweep`, `no_echo` and `latest_first`, and a
        cloud `points`.
        """
        figures = {topic: record.summary() for topic, record in self._sensors.items()}
        if self._odometry is None:
            return figures
        return {self._odometry.topic: {"kind": "odometry", **self._odometry.summary()}, **figures}

    def problems(self, end: float | None = None) -> list[Problem]:
        """Return what is wrong, the serious first. `end` is when listening ended, if later."""
        span = self._start, self._end if end is None else end
        found: list[Problem] = []
        lead = 0.0
        if (odometry := self._odometry) is not None:
            found += odometry.problems(*span)
            found += self._odometry_problems(odometry)
            lead = max(-(odometry.delay or 0.0), 0.0)
        for record in self._sensors.values():
            found += record.stream.problems(*span)
            found += record.problems(lead)
        return sorted(found, key=lambda problem: not problem.serious)

    def _note(self, stream: Stream, stamp: float, received: float, frame: str) -> None:
        self._start, self._end = min(self._start, received), max(self._end, received)
        stream.add(stamp, received, frame)

    def _odometry_problems(self, odometry: Stream) -> list[Problem]:
        found, topic, delay = [], odometry.topic, odometry.delay
        if self._bad_poses:
            words = f"{self._bad_poses:,} of {odometry.count:,} messages hold no valid pose"
            found.append(Problem("invalid", topic, words))
        if delay is None:
            return found
        if self._robot is not None and self._robot.delay < delay <= odometry.timeout:
            words = f"it arrives {delay:.2f} s late, more than plant.delay allows for"
            changes = {"plant.delay": rounded_up(delay + _ACTUATION)}
            found.append(Problem("delay", topic, words, True, changes))
        for record in self._sensors.values():
            stream = record.stream
            lead = 0.0 if stream.delay is None else delay - stream.delay
            if abs(lead) > stream.timeout:
                words = (
                    f"its stamps are {abs(lead):.2f} s {'ahead of' if lead > 0 else 'behind'} the "
                    "odometry's, so its returns cannot be placed"
                )
                found.append(Problem("clock", stream.topic, words))
        return found
