"""A simulated base with its sensors, and the judge of its run."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger, Sensor
from clfcbf_ros.robot.base.models import motion_model
from clfcbf_ros.robot.base.motion import accelerate, clipped
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist, drive, wrap
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_scene import Scene
from clfcbf_ros.simulation.robot_sensors import OPTICAL, LidarScan, SimulatedSensors

# The base is integrated and judged in steps of at most this time (s).
_SUBSTEP = 0.005
# Standing still for this long (s), away from the goal and while nobody walks, is a deadlock.
_STANDSTILL = 10.0


class RobotSimulator:
    """Moves the robot one period at a time, within its limits and after the world's delay.

    Args:
        scenario: A robot's. Without a start, the robot stands at the origin.
        seed: Of the sensors' noise.

    Attributes:
        steps: The number of periods so far.
        min_barrier: The least clearance (m) of the outline so far; negative after a collision.
        outcome: reached, collision, deadlock or timeout; None while the run goes on. With no
            goal, only a collision ends it. The goal is in the odometry's frame, and drifts with it.
    """

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        robot = self._robot = required_robot(scenario.robot)
        self._settings, self._scene = scenario.simulation, Scene(scenario)
        self._sensors = SimulatedSensors(robot.world, self._scene, seed)
        x, y, yaw = (0.0, 0.0, 0.0) if robot.start_pose is None else robot.start_pose.tolist()
        self._pose: Pose = x, y, yaw
        self._odometry = self._pose
        self._model, self._actuation = motion_model(scenario), STANDSTILL
        self._substeps = math.ceil(self._settings.dt / _SUBSTEP - 1e-9)
        waiting = round(robot.world.delay / self._settings.dt * self._substeps)
        self._commands = deque([STANDSTILL] * waiting)
        swept = round(robot.world.lidar.sweep_time / self._settings.dt * self._substeps)
        # The true poses and the odometry's, at each substep of the last sweep.
        self._trail = deque([(*self._pose, *self._odometry)], maxlen=swept + 1)
        self._readings: list[tuple[Sensor, Any]] = []
        self._still = 0
        self.steps, self._began = 0, 0.0
        self.min_barrier = self._scene.clearance(np.array([self._pose]))
        self.outcome: str | None = None
        self._scene.cast(np.zeros(1, complex), np.zeros(1), (0.0, np.zeros(1)), 0.0)  # Compiles.

    @property
    def state(self) -> Array:
        """The true pose now: x, y and yaw."""
        return np.array([*self._pose[:2], wrap(self._pose[2])])

    @property
    def odometry(self) -> Array:
        """The pose as the robot measures it."""
        return np.array([*self._odometry[:2], wrap(self._odometry[2])])

    @property
    def twist(self) -> Twist:
        """The base's actual vx, vy and ω."""
        return self._model.twist(self._actuation)

    @property
    def measured_velocity(self) -> tuple[float, float, float]:
        """(v, omega, vy), as the robot measures them."""
        vx, vy, omega = self._measured(self.twist)
        return vx, omega, vy

    @property
    def time(self) -> float:
        """The simulated time."""
        return round(self.steps * self._settings.dt, 12)

    @property
    def world_time(self) -> float:
        """The time that the walkers go by. It runs on through `take_over`."""
        return self._began + self.time

    def take_over(self, other: RobotSimulator) -> None:
        """Go on from another simulator of this robot, with its velocity, odometry and walkers."""
        self._actuation, self._odometry = other._actuation, other._odometry
        self._began = other.world_time
        self.min_barrier = self._scene.clearance(self.state[None], self._began)

    def scan(self, lidar: Lidar | None = None) -> LidarScan:
        """Return the sweep that a lidar ends now; by default, the robot's first lidar."""
        lidar = lidar or next(s for s in self._robot.sources if isinstance(s, Lidar))
        duration = (len(self._trail) - 1) * self._settings.dt / self._substeps
        return self._sensors.scan(lidar, np.array(self._trail)[:, :3], duration, self.world_time)

    def readings(self) -> list[tuple[Sensor, Any]]:
        """Return each sensor with this period's reading: a LidarScan, a cloud or a Distance."""
        if not self._readings:
            for sensor in self._robot.sources:
                if isinstance(sensor, Lidar):
                    self._readings.append((sensor, self.scan(sensor)))
                elif isinstance(sensor, Cloud):
                    cloud = self._sensors.cloud(sensor, self.state, self.world_time)
                    self._readings.append((sensor, cloud))
                elif isinstance(sensor, Ranger):
                    distance = self._sensors.distance(sensor, self.state, self.world_time)
                    self._readings.append((sensor, distance))
        return self._readings

    def feed(self, navigator: Navigator) -> None:
        """Give a navigator this period's readings, as its drivers and its odometry would."""
        for sensor, reading in self.readings():
            if isinstance(reading, LidarScan):
                first = self._trail[0][3:] if reading.duration else self.odometry
                navigator.update_scan(**vars(reading), pose=first, sensor=sensor.name)
            elif isinstance(sensor, Ranger):
                fields = {**reading._asdict(), "pose": self.odometry, "sensor": sensor.name}
                navigator.update_range(fields.pop("range"), **fields)
            else:
                navigator.update_cloud(
                    reading, pose=self.odometry, sensor=sensor.name, frame=OPTICAL
                )

    def advance(self, v: float, omega: float, vy: float = 0.0) -> str | None:
        """Command a twist for one period, and return the outcome. The robot may move on.

        A car takes it as ros2_control does: with no speed, it centres its wheels.
        """
        if not all(map(math.isfinite, (v, omega, vy))):
            raise StateError(f"the command must be finite, not ({v}, {omega}, {vy})")
        model, world, h = self._model, self._robot.world, self._settings.dt / self._substeps
        most, lateral, _ = model.max_twist
        v, vy, turn = model.actuation(
            (v, vy, omega if abs(omega) >= world.min_turn_rate else 0.0), 0.0
        )
        v, vy = (v, vy) if math.hypot(v, vy) >= world.min_speed - 1e-12 else (0.0, 0.0)
        command, poses = clipped((v, vy, turn), (-most, -lateral, turn), (most, lateral, turn)), []
        for _ in range(self._substeps):
            self._commands.append(command)
            before, target = self.twist, self._commands.popleft()
            self._actuation = accelerate(model.kinematics, self._actuation, target, h, 1.0, 1.0)
            x, y, z = ((a + b) / 2 for a, b in zip(before, self.twist, strict=True))
            self._pose = drive(self._pose, (x, y, z), h)
            self._odometry = drive(self._odometry, self._measured((x, y, z)), h)
            self._trail.append((*self._pose, *self._odometry))
            poses.append(self._pose)
        self.steps, self._readings = self.steps + 1, []
        gap = self._scene.clearance(np.array(poses), self.world_time)
        self.min_barrier = min(self.min_barrier, gap)
        resting = self.twist == model.twist(command) == STANDSTILL
        self._still = self._still + 1 if resting else 0
        self.outcome = self.outcome or self._judge()
        return self.outcome

    def _measured(self, twist: Twist) -> Twist:
        (vx, vy, omega), drift = twist, self._robot.world.odometry
        turn = omega * (1 + drift.turn_error) + vx * drift.turn_per_metre
        return vx * (1 + drift.distance_error), vy * (1 + drift.distance_error), turn

    def _judge(self) -> str | None:
        goal, settings = self._robot.goal_pose, self._settings
        if self.min_barrier <= 0:
            return "collision"
        if goal is None:
            return None
        there = math.dist(self._odometry[:2], goal[:2]) <= settings.goal_tolerance
        facing = (
            len(goal) < 3 or abs(wrap(goal[2] - self._odometry[2])) <= self._robot.heading_tolerance
        )
        if self._still and there and facing:
            return "reached"
        if self._still * settings.dt >= _STANDSTILL:
            bodies = self._robot.world.walker_bodies
            if np.array_equal(bodies(self.world_time), bodies(self.world_time - _STANDSTILL)):
                return "deadlock"
        return "timeout" if self.steps >= settings.steps else None
