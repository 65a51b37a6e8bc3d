"""One BARN world in navground, which casts the lidar's beams and moves the robot.

navground's robots are discs, so there the robot is a point, and shapely judges its rectangle.
"""

from __future__ import annotations

import json
import math
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from navground import core, sim

from benchmarks.bases import Wheels, as_kind, rectangle, scenario_of

PERIOD = 0.05
# The benchmark's robot, with every other setting left at its default.
PLANT = {
    "type": "differential_drive",
    "footprint": rectangle(0.254, 0.254, 0.215),
    "max_speed": 2.0,
    "max_turn_rate": 4.0,
    "max_acceleration": 4.7,
    "max_turn_acceleration": 9.0,
    "lidar_pose": [0.055, 0, 0],
}
JACKAL = scenario_of(PLANT)

_VIEW, _BEAMS, _RANGES = math.radians(270), 720, (0.1, 30.0)
_SUBSTEPS = 5


class BarnWorld:
    """A Jackal among one world's cylinders.

    Args:
        delay: How late the base acts on a command (s).
        noise: The standard deviation of a range (m).
        kind: Another base with the Jackal's outline and speed.

    Attributes:
        clearance: The least distance so far from the rectangle to a cylinder, judged every 10 ms.
    """

    def __init__(self, file: Path, delay: float = 0.0, noise: float = 0.0, kind: str = "") -> None:
        plant = as_kind(PLANT, kind)
        self.scenario, self._wheels = scenario_of(plant), Wheels(plant)
        self._corners = np.array(plant["footprint"]) @ [1, 1j]
        data = json.loads(file.read_text())
        self.goal, self.path = np.array(data["goal"]), np.array(data["path"])
        self.cylinders, self._radius = np.array(data["cylinders"]), data["radius"]
        self._centers = shapely.multipoints(self.cylinders)
        self._world = sim.World()
        self._world.seed = int(file.stem[-3:])
        for center in self.cylinders:
            self._world.add_obstacle(sim.Obstacle(center, self._radius))
        self._agent = sim.Agent(kinematics=core.kinematics.OmnidirectionalKinematics(9.0, 9.0))
        self._agent.position, self._agent.orientation = data["start"][:2], data["start"][2]
        self._world.add_agent(self._agent)
        self._world.update_dry(0.0, False)
        self._lidar = sim.state_estimations.LidarStateEstimation(
            _RANGES[1],
            -_VIEW / 2,
            _VIEW,
            _BEAMS,
            np.array(plant["lidar_pose"][:2]),
            error_std_dev=noise,
        )
        self._sensing = core.SensingState()
        self._lidar.prepare_state(self._sensing)
        self._commands = deque([(0.0, 0.0)] * round(delay / PERIOD))
        self.time, self.clearance = 0.0, math.inf

    @property
    def pose(self) -> tuple[float, float, float]:
        """The robot's x, y and yaw."""
        x, y = self._agent.position.tolist()
        return x, y, self._agent.orientation

    def scan(self) -> dict[str, Any]:
        """Return the arguments of `Navigator.update_scan`."""
        self._lidar.update(self._agent, self._world, self._sensing)
        return {
            "ranges": np.array(self._lidar.read_ranges(self._sensing)),
            "angle_min": -_VIEW / 2,
            "angle_increment": _VIEW / (_BEAMS - 1),
            "range_min": _RANGES[0],
            "range_max": _RANGES[1],
            "pose": self.pose,
        }

    def advance(self, v: float, omega: float, vy: float = 0.0) -> None:
        """Command a velocity for one period."""
        self._commands.append((v, omega, vy))
        target, h = self._commands.popleft(), PERIOD / _SUBSTEPS
        poses = []
        for _ in range(_SUBSTEPS):
            self._wheels.follow(h, *target)
            velocity, rate = self._wheels.velocity, self._wheels.omega
            twist = core.Twist2((velocity.real, velocity.imag), rate, frame=core.Frame.relative)
            self._agent.actuate(twist, h)
            poses.append(self.pose)
        x, y, yaw = np.array(poses).T
        corners = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * self._corners
        rectangles = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
        gap = shapely.distance(rectangles, self._centers).min() - self._radius
        self.time, self.clearance = self.time + PERIOD, min(self.clearance, float(gap))

    def score(self) -> float:
        """Return BARN's score for a run that succeeded just now."""
        optimal = float(np.hypot(*np.diff(self.path, axis=0).T).sum()) / PLANT["max_speed"]
        return optimal / min(max(self.time, 2 * optimal), 8 * optimal)
