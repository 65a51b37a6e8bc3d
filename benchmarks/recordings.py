"""Write bags in each storage format, for the tests of replay and for its benchmark."""

import math

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

EPOCH = 1_700_000_000
TF = "tf2_msgs/msg/TFMessage"


class Recorder:
    """Writes a ROS 1 file if the path ends in .bag, and else a ROS 2 folder in `storage`."""

    def __init__(self, path, storage="sqlite3"):
        self.ros1 = path.suffix == ".bag"
        self.store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_JAZZY)
        if TF not in self.store.types:
            self.store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF)
            )
        plugin = rosbag2.StoragePlugin[storage.upper()]
        self.writer = (
            rosbag1.Writer(path)
            if self.ros1
            else rosbag2.Writer(path, version=9, storage_plugin=plugin)
        )
        self._connections = {}

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def make(self, kind, *fields):
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def write(self, topic, time, message):
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        encode = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        nanoseconds = EPOCH * 10**9 + round(time * 1e9)
        self.writer.write(self._connections[topic], nanoseconds, encode(message, kind))

    def header(self, time, frame):
        seconds, nanoseconds = divmod(EPOCH * 10**9 + round(time * 1e9), 10**9)
        stamp = self.make("builtin_interfaces/Time", seconds, nanoseconds)
        return self.make("std_msgs/Header", *[0][: self.ros1], stamp, frame)

    def scan(self, topic, time, ranges, frame="laser", late=0.0):
        """The beams go all round, from straight behind."""
        step = math.tau / len(ranges)
        fields = -math.pi, math.pi - step, step, 0.0, 0.1, 0.1, 12.0
        arrays = np.float32(ranges), np.zeros(0, np.float32)
        scan = self.make("sensor_msgs/LaserScan", self.header(time, frame), *fields, *arrays)
        self.write(topic, time + late, scan)

    def cloud(self, topic, time, points, frame="camera"):
        fields = [self.make("sensor_msgs/PointField", n, 4 * i, 7, 1) for i, n in enumerate("xyz")]
        data = np.frombuffer(np.float32(points).tobytes(), np.uint8)
        layout = 1, len(points), fields, False, 12, len(data), data, True
        self.write(
            topic, time, self.make("sensor_msgs/PointCloud2", self.header(time, frame), *layout)
        )

    def twist(self, v, omega, vy=0.0):
        parts = (self.make("geometry_msgs/Vector3", *p) for p in ((v, vy, 0.0), (0.0, 0.0, omega)))
        return self.make("geometry_msgs/Twist", *parts)

    def drive(self, topic, time, speed, angle):
        kind, fields = (
            "ackermann_msgs/msg/AckermannDrive",
            "steering_angle steering_angle_velocity speed acceleration jerk",
        )
        if kind not in self.store.types:
            self.store.register(
                get_types_from_msg("\n".join(f"float32 {name}" for name in fields.split()), kind)
            )
            self.store.register(
                get_types_from_msg("std_msgs/Header header\nAckermannDrive drive", f"{kind}Stamped")
            )
        drive = self.make("ackermann_msgs/AckermannDrive", angle, 0.0, speed, 0.0, 0.0)
        self.write(
            topic,
            time,
            self.make("ackermann_msgs/AckermannDriveStamped", self.header(time, ""), drive),
        )

    def turn(self, yaw):
        return self.make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    def odometry(self, topic, time, pose, velocity):
        place = self.make("geometry_msgs/Point", *pose[:2], 0.0)
        place = self.make("geometry_msgs/Pose", place, self.turn(pose[2]))
        parts = (
            self.make("geometry_msgs/PoseWithCovariance", place, np.zeros(36)),
            self.make("geometry_msgs/TwistWithCovariance", self.twist(*velocity), np.zeros(36)),
        )
        message = self.make("nav_msgs/Odometry", self.header(time, "odom"), "base_link", *parts)
        self.write(topic, time, message)

    def transforms(self, topic, time, *links):
        """Each link is a parent, a child, and the child's x, y and yaw."""
        stamped = []
        for parent, child, (x, y, yaw) in links:
            shift = self.make("geometry_msgs/Vector3", x, y, 0.0)
            transform = self.make("geometry_msgs/Transform", shift, self.turn(yaw))
            header = self.header(time, parent)
            stamped.append(self.make("geometry_msgs/TransformStamped", header, child, transform))
        self.write(topic, time, self.make("tf2_msgs/TFMessage", stamped))


def room_ranges(pose, half=(3.0, 2.0), beams=360, discs=()):
    """What a lidar at `pose` reads in a room around the origin. A disc is x, y and radius."""
    here = complex(*pose[:2])
    rays = np.exp(1j * (pose[2] - math.pi + math.tau * np.arange(beams) / beams + 1e-9))
    ranges = np.minimum(
        (np.copysign(half[0], rays.real) - here.real) / rays.real,
        (np.copysign(half[1], rays.imag) - here.imag) / rays.imag,
    )
    for x, y, radius in discs:
        seen = (complex(x, y) - here) / rays
        hit = (seen.real > 0) & (np.abs(seen.imag) < radius)
        depth = np.sqrt(np.abs(radius**2 - seen.imag**2))
        ranges = np.where(hit, np.minimum(ranges, seen.real - depth), ranges)
    return ranges
