"""A robot's drivers as an outsider would write them, with a switch for each fault."""

import json
import math
import time

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry, Path
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from ros_harness import LATCHED
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

BEAMS = 180
PERIOD = 0.05
STOP = (0.0, 0.0)
# Too far to reach within a test.
FAR = 500.0
BASE = {
    "radius": 0.2,
    "max_speed": 1.0,
    "max_turn_rate": 3.0,
    "max_acceleration": 5.0,
    "max_turn_acceleration": 20.0,
}


def robot_file(folder, base=BASE, **sections):
    path = folder / "my_robot.yaml"
    plant = {"type": "differential_drive", **base}
    path.write_text(yaml.safe_dump({"plant": plant, "simulation": {"dt": PERIOD}, **sections}))
    return path


def stamp_at(seconds):
    return Time(nanoseconds=round(seconds * 1e9)).to_msg()


def pose_stamped(x, y, yaw=0.0, frame="odom"):
    message = PoseStamped()
    message.header.frame_id = frame
    message.pose.position.x, message.pose.position.y = float(x), float(y)
    message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def odometry(pose, velocity, seconds):
    message = Odometry(child_frame_id="base_link")
    message.header.frame_id, message.header.stamp = "odom", stamp_at(seconds)
    message.pose.pose = pose_stamped(*pose).pose
    message.twist.twist.linear.x, message.twist.twist.angular.z = map(float, velocity)
    return message


def scan_of(discs, pose, seconds):
    """Return what a lidar at `pose` reads among rows of x, y and radius."""
    message = LaserScan(angle_min=-math.pi, angle_increment=math.tau / BEAMS)
    message.header.frame_id, message.header.stamp = "laser", stamp_at(seconds)
    message.range_min, message.range_max = 0.05, 12.0
    beams = np.exp(1j * (pose[2] - math.pi + math.tau / BEAMS * np.arange(BEAMS)))
    ranges = np.full(BEAMS, np.inf)
    for x, y, radius in discs:
        center = complex(x - pose[0], y - pose[1]) / beams
        hit = (np.abs(center.imag) < radius) & (center.real > 0)
        depth = center.real[hit] - np.sqrt(radius**2 - center.imag[hit] ** 2)
        ranges[hit] = np.minimum(ranges[hit], depth)
    message.ranges = ranges.tolist()
    return message


class ForeignRobot:
    """A unicycle that obeys the last command, however old. It moves while the test waits.

    Attributes:
        edit_odom, edit_scan: Each changes a message before it is sent; False drops it.
        clock: The simulated time, which it then publishes; None for wall time.
    """

    def __init__(self, ros, kind=Twist, topics=("odom", "scan", "cmd_vel")):
        self.ros = ros
        self._reports = ros.listen("controller/status", String, LATCHED)
        self.pose, self.discs, self.clock = [0.0, 0.0, 0.0], [], None
        self.commands = ros.listen(topics[2], kind)
        create = ros.node.create_publisher
        self.odom = create(Odometry, topics[0], qos_profile_sensor_data)
        self.scan = create(LaserScan, topics[1], qos_profile_sensor_data)
        self.goal, self.plan = create(PoseStamped, "goal_pose", 10), create(Path, "plan", 10)
        self._clock = create(Clock, "clock", 10)
        self._moved_at = time.monotonic()
        self.repair()

    def repair(self):
        self.edit_odom = self.edit_scan = lambda message: None
        self.also = lambda: None

    def velocities(self, last):
        twists = (getattr(message, "twist", message) for message in self.commands[-last:])
        return [(twist.linear.x, twist.angular.z) for twist in twists]

    @property
    def velocity(self):
        return self.velocities(1)[0] if self.commands else STOP

    @property
    def report(self):
        return json.loads(self._reports[-1].data) if self._reports else {}

    @property
    def status(self):
        return self.report.get("status")

    def tick(self):
        now = time.monotonic()
        dt, self._moved_at = min(now - self._moved_at, PERIOD), now
        if self.clock is not None:
            dt, self.clock = PERIOD, self.clock + PERIOD
            self._clock.publish(Clock(clock=stamp_at(self.clock)))
        (v, omega), (x, y, yaw) = self.velocity, self.pose
        self.pose = [x + v * dt * math.cos(yaw), y + v * dt * math.sin(yaw), yaw + omega * dt]
        seconds = time.time() if self.clock is None else self.clock
        for publisher, edit, message in (
            (self.odom, self.edit_odom, odometry(self.pose, (v, omega), seconds)),
            (self.scan, self.edit_scan, scan_of(self.discs, self.pose, seconds)),
        ):
            if edit(message) is not False:
                publisher.publish(message)
        self.also()

    def until(self, condition, timeout=60):
        return self.ros.until(condition, self.tick, period=0.03, timeout=timeout)

    def says(self, words):
        """Wait for a diagnostic with these words, and return its level and its message."""
        self.until(lambda: words in self.ros.status("controller")[1])
        return self.ros.status("controller")

    def moves(self):
        self.commands.clear()
        self.until(lambda: self.velocity[0] > 0.1)

    def stands(self, commands=6):
        """Wait until the robot is told to stop that many times in a row."""
        since = len(self.commands)
        self.until(
            lambda: (
                len(self.commands) >= since + commands and set(self.velocities(commands)) == {STOP}
            )
        )

    def never_moves(self, commands=10):
        """Check that all commands so far, and that many more, are stops."""
        self.stands(commands)
        assert set(self.velocities(len(self.commands))) == {STOP}

    def ahead(self, distance):
        x, y, yaw = self.pose
        return x + distance * math.cos(yaw), y + distance * math.sin(yaw)

    def send_plan(self, points, frame="odom"):
        plan = Path(poses=[pose_stamped(*point, frame=frame) for point in points])
        plan.header.frame_id = frame
        self.plan.publish(plan)

    def has_goal(self, goal):
        shown = self.report.get("goal")
        return shown is goal if None in (shown, goal) else np.allclose(shown, goal)

    def go_to(self, goal, frame="odom", lands_at=None):
        """Send a goal until the controller shows it; the first may precede discovery."""
        self.also = lambda: self.goal.publish(pose_stamped(*goal, frame=frame))
        self.until(lambda: self.has_goal(goal[:2] if lands_at is None else lands_at))
        self.also = lambda: None

    def sets_off(self):
        self.go_to(self.ahead(FAR))
        self.moves()

    def rests(self):
        """Mend every fault, cancel the goal, and wait until the controller agrees."""
        self.repair()
        self.discs = []
        self.also = lambda: self.send_plan([])
        self.until(
            lambda: self.has_goal(None) and "stopped" not in self.ros.status("controller")[1] != ""
        )
        self.repair()
        self.stands(2)
        self.commands.clear()
