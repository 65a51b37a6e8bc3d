"""A robot's sensors: their readings go in, and none of them may be stale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array, suggestion
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger, Sensor
from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.perception.cloud import CloudReader
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.perception.observation import Observation, UnusableReadingError
from clfcbf_ros.robot.perception.ranger import RangeReader
from clfcbf_ros.robot.perception.scan import ScanReader

# Each kind of sensor has a reader, whose `read` turns one reading into a Observation.
_READERS: dict[type[Sensor], Callable[..., Any]] = {
    Lidar: ScanReader,
    Cloud: CloudReader,
    Ranger: RangeReader,
}
_Kind = TypeVar("_Kind", bound=Sensor)


@dataclass
class Source(Generic[_Kind]):
    """One sensor, and how its last reading went.

    Attributes:
        fault: Why the robot must not drive on it, or nothing.
        time: When its last good reading came, on the navigator's clock.
        stamp: That reading's own.
    """

    sensor: _Kind
    reader: Any
    fault: str
    time: float = 0.0
    stamp: float | None = None


class Sources:
    """Feeds the local map from every sensor of a robot."""

    def __init__(self, robot: Robot, footprint: Footprint, local_map: LocalMap) -> None:
        self._robot, self._footprint, self._map = robot, footprint, local_map
        self.clear()

    def clear(self) -> None:
        """Forget every reading."""
        self._map.clear()
        self._sources: list[Source[Any]] = [
            Source(
                sensor,
                _READERS[type(sensor)](sensor, self._robot, self._footprint),
                f"no {sensor.TYPE} has arrived",
            )
            for sensor in self._robot.sources
        ]

    def find(self, kind: type[_Kind], name: str | None) -> Source[_Kind]:
        """Return the source of a kind with this name, or the only one. Raises StateError."""
        sources = [source for source in self._sources if isinstance(source.sensor, kind)]
        for source in sources:
            if source.sensor.name == name or (name is None and len(sources) == 1):
                return source
        names = [source.sensor.name for source in sources if source.sensor.name]
        if not names:
            raise StateError(f"plant.sensors lists no sensor of type {kind.TYPE}")
        if name is None:
            raise StateError(f"say which sensor the {kind.TYPE} is from: {', '.join(names)}")
        raise StateError(f"no {kind.TYPE} sensor is named {name!r}; {suggestion(str(name), names)}")

    def take(
        self, source: Source[Any], reading: Any, poses: Array, now: float, stamp: float | None
    ) -> bool:
        """Take in a reading, made while the robot went through `poses`. Tell whether it is good."""
        try:
            view: Observation = source.reader.read(reading, poses)
        except UnusableReadingError as error:
            source.fault = str(error)
            return False
        x, y, yaw = poses[-1].tolist()
        self._map.update(source.sensor.name, view, (x, y, yaw), now, stamp)
        source.fault, source.time, source.stamp = "", now, stamp
        return True

    def halt(
        self, now: float, stamp: float | None
    ) -> tuple[Literal["no_scan", "stale_scan"], str] | None:
        """Return the status and the reason, if any sensor forbids driving."""
        for source in self._sources:
            sensor, age = source.sensor, now - source.time
            if source.fault:
                return "no_scan", sensor.named(source.fault)
            if stamp is not None and source.stamp is not None:
                age = max(abs(stamp - source.stamp), age)
            if not age <= sensor.timeout + 1e-9:
                return "stale_scan", sensor.named(f"the last {sensor.TYPE} is {age:.2f} s old")
        return None

    def compile(self) -> None:
        """Run every compiled function of these sensors once. Call `clear` afterwards."""
        origin: Pose = (0.0, 0.0, 0.0)
        for source in self._sources:
            self.take(source, source.reader.SAMPLE, np.array([origin]), 0.0, None)
        self._map.compile()
