"""The simulated robot's ``odom``, and a topic for each of its sensors."""

from __future__ import annotations

import re
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range

from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.sensors import Lidar, Ranger, Sensor
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.robot.inputs import LOOP_OPTIONS, MESSAGE_TYPES
from clfcbf_ros.robot.io import messages
from clfcbf_ros.simulation.robot_sensors import OPTICAL, LidarScan
from clfcbf_ros.simulation.robot_simulator import RobotSimulator


class Sensors:
    """Publishes a pose and the readings that end then: at the simulated time, or else the wall's.

    Attributes:
        frame: The odometry's.
    """

    def __init__(self, node: ScenarioNode) -> None:
        self._node = node
        self.frame = messages.frame_name(
            node.parameters.declare(LOOP_OPTIONS["odom_frame"], "odom")
        )
        self._odometry = Odometry()
        self._odometry.header.frame_id = self.frame
        self._odometry.child_frame_id = node.parameters.declare(
            LOOP_OPTIONS["base_frame"], "base_link"
        )
        self._odometry_output = topics.publisher(node, Odometry, "odom")
        self._outputs: dict[tuple[str, str], Any] = {}
        for sensor in required_robot(node.scenario.robot).sources:
            self._output(sensor)

    @property
    def stamp(self) -> float:
        """The time of this period's messages."""
        return messages.seconds(self._odometry.header.stamp)

    def set_time(self, stamp: Any) -> None:
        """Stamp this period's messages, given the simulated time."""
        if not self._node.on_sim_time:
            stamp = self._node.get_clock().now().to_msg()
        self._odometry.header.stamp = stamp

    def publish(self, simulator: RobotSimulator) -> None:
        """Publish this period's messages."""
        messages.write_pose(self._odometry.pose.pose, *simulator.odometry.tolist())
        twist = self._odometry.twist.twist
        twist.linear.x, twist.angular.z, twist.linear.y = map(float, simulator.measured_velocity)
        self._odometry_output.publish(self._odometry)
        now = self._odometry.header.stamp
        for sensor, reading in simulator.readings():
            frame = "simulated_" + re.sub(r"\W", "_", sensor.name or "lidar")
            if isinstance(sensor, Lidar):
                message = _scan_message(reading, self._node.scenario.simulation.dt)
                earlier = 0 if sensor.stamp_at_end else round(reading.duration * 1e9)
            elif isinstance(sensor, Ranger):
                message, earlier = Range(**reading._asdict()), 0
            else:
                message, earlier, frame = _cloud_message(reading), 0, f"{frame}_{OPTICAL}"
            sec, nanosec = divmod(now.sec * 10**9 + now.nanosec - earlier, 10**9)
            message.header.stamp, message.header.frame_id = Time(sec=sec, nanosec=nanosec), frame
            self._output(sensor).publish(message)

    def _output(self, sensor: Sensor) -> Any:
        if (key := (sensor.TYPE, sensor.topic)) not in self._outputs:
            kind = MESSAGE_TYPES[sensor.TYPE]
            self._outputs[key] = topics.publisher(self._node, kind, sensor.topic)
        return self._outputs[key]


def _scan_message(scan: LidarScan, period: float) -> LaserScan:
    fields = {**vars(scan), "ranges": array("f", scan.ranges.astype(np.float32).tobytes())}
    last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
    return LaserScan(**fields, angle_max=last, scan_time=period)


def _cloud_message(points: Any) -> PointCloud2:
    height, width, _ = points.shape
    fields = [
        PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1)
        for axis, name in enumerate("xyz")
    ]
    message = PointCloud2(height=height, width=width, fields=fields, point_step=12)
    message.row_step, message.data = 12 * width, array("B", points.astype("<f4").tobytes())
    return message
