"""A robot's sensors, as its scenario file describes them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, bounded, store, vector
from clfcbf_ros.model.files.fields import Fields
from clfcbf_ros.model.files.schema import (
    FLAG,
    REQUIRED,
    TEXT,
    VECTOR,
    Form,
    Settings,
    entries,
    kind_named,
    number,
    setting,
)

MAX_SENSORS = 64
TIMEOUT = number(0.01, 10)

# From an optical frame (z forward, x right, y down) to one with x forward (REP 103).
_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])

_WORD = r"[A-Za-z_]\w*"
_TOPIC = re.compile(rf"(~?/)?{_WORD}(/{_WORD})*", re.ASCII)


def planar_pose(value: ArrayLike, key: str, fill: bool = True) -> Array:
    """Return x, y and yaw. A missing yaw is zero with `fill`, and otherwise stays missing."""
    pose = vector(value, key)
    if len(pose) not in (2, 3):
        raise ScenarioError(f"has {len(pose)} entries, but needs [x, y] or [x, y, yaw]", key)
    return vector([*pose, 0.0], key) if fill and len(pose) == 2 else pose


PLANAR_POSE = Form(Fields.vector, planar_pose)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensor(Settings):
    """What every kind of sensor has. The one lidar of a robot that lists none has no name."""

    TYPE: ClassVar[str]
    topic: str = setting(REQUIRED, TEXT, "Each sensor has its own.")
    name: str = setting("", TEXT, "For messages, and for `sensor=` in Python; else the topic.")
    pose: Array = setting(REQUIRED, PLANAR_POSE, "x, y and yaw on the robot.")
    timeout: float = setting(0.5, TIMEOUT, "Its own `scan_timeout`; else the robot's.")
    open_floor: bool = setting(False, FLAG, "No echo at all means open space, and not a failure.")
    pose_from_tf: bool = setting(False, FLAG, "The controller takes the pose from tf, if it can.")

    def __post_init__(self) -> None:
        if not _TOPIC.fullmatch(self.topic) or "__" in self.topic:
            raise ScenarioError(f"{self.topic[:60]!r} is no name of a ROS topic", "topic")
        super().__post_init__()

    def key(self, setting: str) -> str:
        """Return where the file has one of this sensor's settings, for a message."""
        if self.name:
            return f"plant.sensors[{self.name}].{setting}"
        return "plant." + {"pose": "lidar_pose", "timeout": "scan_timeout"}.get(setting, setting)

    def named(self, words: str) -> str:
        """Return a message about this sensor, with its name in front if it has one."""
        return f"{self.name}: {words}" if self.name and words else words


@dataclass(frozen=True, eq=False, kw_only=True)
class Lidar(Sensor):
    """A source of LaserScans."""

    TYPE = "scan"
    upside_down: bool = setting(False, FLAG, "The lidar's z axis points down.")
    stamp_at_end: bool = setting(
        False, FLAG, "A scan's stamp is the time at which its sweep ended."
    )
    latest_first: bool = setting(False, FLAG, "A scan lists the beam that was sent last first.")
    trimmed: bool = setting(
        False, FLAG, "The lidar sees all round, but a scan is cut to its first and last echo."
    )
    blind_range: float = setting(
        0.0, number(0, 10), "Nearer things give no echo, though a scan's `range_min` is lower."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Cloud(Sensor):
    """A source of PointCloud2s."""

    TYPE = "cloud"
    pose: Array = setting(
        REQUIRED,
        VECTOR,
        "x, y, the height above the floor, and optionally roll, pitch and yaw, of a frame with x "
        "forward. A positive pitch looks down.",
    )
    optical: bool | None = setting(
        None,
        FLAG,
        "Its points have z forward, x right and y down. Unless it is given, they have if the name "
        "of the message's frame contains `optical`, in any case.",
    )
    min_height: float = setting(0.05, number(-10, 10), "Lower points are the floor.")
    range_min: float = setting(0.6, number(0, 100), "Within it, missing points prove nothing.")
    range_max: float = setting(4.0, number(0.01, 1000), "Farther points are no obstacles.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.pose) not in (3, 6):
            form = "[x, y, z] or [x, y, z, roll, pitch, yaw]"
            raise ScenarioError(f"has {len(self.pose)} entries, but needs {form}", "pose")
        store(self, pose=vector([*self.pose, 0, 0, 0][:6], "pose"))
        bounded(self.range_max, "range_max", self.range_min + 0.01, 1000)

    def axes(self, frame: str) -> Array:
        """Return the rotation from the named frame of its points to one with x forward."""
        is_optical = "optical" in frame.lower() if self.optical is None else self.optical
        return _OPTICAL if is_optical else np.eye(3)

    def rotation(self, frame: str) -> Array:
        """Return the rotation from the named frame of its points to the robot's."""
        (a, b, c), (d, e, f) = np.cos(self.pose[3:]), np.sin(self.pose[3:])
        roll = np.array([[1, 0, 0], [0, a, -d], [0, d, a]])
        pitch = np.array([[b, 0, e], [0, 1, 0], [-e, 0, b]])
        yaw = np.array([[c, -f, 0], [f, c, 0], [0, 0, 1]])
        rotation: Array = yaw @ pitch @ roll @ self.axes(frame)
        return rotation


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranger(Sensor):
    """A source of Ranges, such as a sonar, that looks along the floor."""

    TYPE = "range"
    range_max: float = setting(
        1.5, number(0.01, 20), "Farther echoes are no obstacles. Keep it over the way to stop."
    )


_KINDS: dict[str, type[Sensor]] = {kind.TYPE: kind for kind in (Lidar, Cloud, Ranger)}


def check_sensors(sensors: Sequence[Sensor], height: float | None) -> None:
    """Raise unless the sensors can be told apart, and a cloud has heights to be cut to."""
    for index, sensor in enumerate(sensors):
        for key in ("topic", "name"):
            value = getattr(sensor, key)
            if not value or any(value == getattr(other, key) for other in sensors[:index]):
                cause = f"each sensor needs one of its own, not {value!r}"
                raise ScenarioError(cause, f"sensors[{index}].{key}")
        if isinstance(sensor, Cloud):
            if height is None:
                raise ScenarioError("is missing; a cloud is cut to the robot's height", "height")
            if sensor.min_height >= height:
                raise ScenarioError("must be below plant.height", f"sensors[{index}].min_height")


def _read_sensors(plant: Fields, key: str) -> Any:
    """Read ``plant.sensors``, whose entries take their name and time-out from elsewhere."""
    usual = {}
    if "scan_timeout" in plant:
        usual["timeout"] = TIMEOUT.check(plant.number("scan_timeout"), "scan_timeout")

    def read(entry: Fields) -> Any:
        kind = kind_named(entry, _KINDS)
        given = kind.given(entry)
        return kind(**{"name": given["topic"], **usual, **given})

    return entries(read, MAX_SENSORS).read(plant, key)


SENSORS = entries(Sensor.read, MAX_SENSORS)._replace(read=_read_sensors)
