"""What a simulated robot's lidars, depth cameras and sonars read."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot_world import SimulatedWorld
from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger, Sensor
from clfcbf_ros.robot.perception.ranger import Distance
from clfcbf_ros.simulation.robot_scene import Scene

# Speckle comes from within this distance (m), as dust and sunlight do.
_SPECKLE_REACH = 1.5
# The end of the name of a simulated camera's frame.
OPTICAL = "optical_frame"


@dataclass(frozen=True, eq=False)
class LidarScan:
    """The fields of a LaserScan, in which −inf is too close to measure."""

    ranges: Array
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    time_increment: float = 0.0

    @property
    def duration(self) -> float:
        """The time that the sweep took."""
        return self.time_increment * (len(self.ranges) - 1)


class SimulatedSensors:
    """Casts each sensor's rays into a scene, and adds the world's faults."""

    def __init__(self, world: SimulatedWorld, scene: Scene, seed: int) -> None:
        self._world, self._scene, self._random = world, scene, np.random.default_rng(seed)

    def scan(self, sensor: Lidar, poses: Array, duration: float, time: float) -> LidarScan:
        """Return a sweep that ends at `time`. The robot goes evenly through `poses` meanwhile.

        It is written as the driver that `sensor` describes would write it.
        """
        lidar, random = self._world.lidar, self._random
        view = math.radians(lidar.field_of_view_deg)
        increment = view / (lidar.beams if lidar.field_of_view_deg == 360 else lidar.beams - 1)
        along = np.linspace(0, len(poses) - 1, lidar.beams), np.arange(len(poses))
        x, y, yaw = (np.interp(*along, c) for c in poses[:: -1 if sensor.latest_first else 1].T)
        first = 0.0 if sensor.trimmed and lidar.field_of_view_deg == 360 else -view / 2
        angles = increment * np.arange(lidar.beams) + first
        angles = yaw + sensor.pose[2] + (-angles if sensor.upside_down else angles)
        origins = _origins(sensor, x, y, yaw)
        ranges = self._cast(origins, angles, (lidar.height, np.zeros(lidar.beams)), time)
        ranges += random.normal(0.0, lidar.noise, lidar.beams)
        if lidar.speckle:
            strays = random.integers(0, lidar.beams, random.poisson(lidar.speckle))
            short = lidar.range_min + _SPECKLE_REACH * random.random(len(strays))
            ranges[strays] = np.minimum(ranges[strays], short)
        silent = (ranges > lidar.range_max) | (ranges < (sensor.blind_range or -np.inf))
        ranges[ranges < lidar.range_min] = -np.inf
        ranges[silent] = lidar.no_echo
        if sensor.trimmed and len(echoes := np.flatnonzero(~silent)) > 1:
            ranges, first = ranges[echoes[0] : echoes[-1] + 1], first + increment * echoes[0]
        least = 0.0 if sensor.blind_range else lidar.range_min
        fields = first, increment, least, lidar.range_max, duration / (len(ranges) - 1)
        # A LaserScan has single precision, so a run through ROS sees these very numbers.
        single = np.array(fields, np.float32)
        return LidarScan(ranges.astype(np.float32).astype(float), *single.tolist())

    def cloud(self, sensor: Cloud, pose: Array, time: float) -> NDArray[np.float32]:
        """Return an organised cloud in a frame named OPTICAL, with NaN where there is no depth."""
        camera = self._world.camera
        pixel = 2 * math.tan(math.radians(camera.field_of_view_deg) / 2) / camera.columns
        left, up = np.meshgrid(
            *(pixel * ((n - 1) / 2 - np.arange(n)) for n in (camera.columns, camera.rows))
        )
        rays = np.stack([np.ones_like(left), left, up], axis=-1) @ sensor.axes(OPTICAL)
        x, y, z = sensor.rotation(OPTICAL) @ rays.reshape(-1, 3).T
        level = np.maximum(np.hypot(x, y), 1e-9)
        origins = np.full(len(x), _origins(sensor, *pose[:, None]))
        angles, slopes = pose[2] + np.arctan2(y, x), z / level
        depths = self._cast(origins, angles, (float(sensor.pose[2]), slopes), time) / level
        depths[(depths < camera.range_min) | (depths > camera.range_max)] = np.nan
        depths *= 1 + self._random.normal(0.0, camera.noise, len(depths))
        if camera.ghosts:
            ghosts = self._random.integers(0, len(depths), self._random.poisson(camera.ghosts))
            spans = np.fmin(depths[ghosts], camera.range_max) - camera.range_min
            depths[ghosts] = camera.range_min + spans * self._random.random(len(ghosts))
        points: NDArray[np.float32] = (rays * depths.reshape(*left.shape, 1)).astype(np.float32)
        return points

    def distance(self, sensor: Ranger, pose: Array, time: float) -> Distance:
        """Return the range of the nearest thing in a sonar's cone."""
        sonar = self._world.sonar
        cone, rays = math.radians(sonar.field_of_view_deg), 1 + 2 * round(sonar.field_of_view_deg)
        origins = np.full(rays, _origins(sensor, *pose[:, None]))
        angles = pose[2] + sensor.pose[2] + np.linspace(-cone / 2, cone / 2, rays)
        solid = self._scene.cast(origins, angles, (sonar.height, np.zeros(rays)), time)
        nearest = min(solid.min(), self._scene.cast_at_glass(origins, angles).min())
        nearest += self._random.normal(0.0, sonar.noise)
        if not sonar.range_min <= nearest <= sonar.range_max:
            nearest = math.copysign(math.inf, nearest - sonar.range_min)
        fields = nearest, cone, sonar.range_min, sonar.range_max
        return Distance(*np.array(fields, np.float32).tolist())

    def _cast(self, origins: Array, angles: Array, rise: tuple[float, Array], time: float) -> Array:
        """Like `Scene.cast`, but a beam that ends on a dark surface may get no echo."""
        ranges = self._scene.cast(origins, angles, rise, time)
        for dark in self._world.dark:
            if time >= dark.after:
                ends = origins + np.minimum(ranges, 1e9) * np.exp(1j * angles)
                places = np.column_stack([ends.real, ends.imag])
                inside = ((dark.area[:2] <= places) & (places <= dark.area[2:])).all(axis=1)
                ranges[inside & (self._random.random(len(ranges)) >= dark.echo)] = np.inf
        return ranges


def _origins(sensor: Sensor, x: Array, y: Array, yaw: Array) -> Array:
    """Return where a sensor is for each pose of the robot, as complex numbers."""
    origins: Array = x + 1j * y + complex(*sensor.pose[:2]) * np.exp(1j * yaw)
    return origins
