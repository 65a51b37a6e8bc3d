"""The kinds of mobile robot, and their part of the scenario file."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.checks import Array, bounded, store, table
from clfcbf_ros.model.files.fields import Fields
from clfcbf_ros.model.files.schema import (
    REQUIRED,
    Form,
    Settings,
    declared,
    kind_named,
    nested,
    number,
    setting,
)
from clfcbf_ros.model.robot_world import SimulatedWorld
from clfcbf_ros.model.sensors import (
    PLANAR_POSE,
    SENSORS,
    TIMEOUT,
    Lidar,
    Sensor,
    check_sensors,
    planar_pose,
)

ROBOT_SECTIONS: tuple[str, ...] = ("world",)
MAX_CORNERS = 64

_SIZES = (0.02, 5.0)
_LONGEST_STOP = 10.0
_STEERING_ANGLE = number(0.02, 1.5)
# With lidar_pose, these describe the one lidar of a robot that lists no sensors.
_LIDAR = declared(Lidar)
_LIDAR_KEYS = tuple(key for key in _LIDAR if key not in ("topic", "name", "pose", "timeout"))


def _polygon(value: ArrayLike, key: str) -> Array:
    """Return a simple polygon's corners counter-clockwise, without repeats."""
    corners = table(value, key, 2, "[x, y]")
    corners = corners[np.abs(corners - np.roll(corners, -1, axis=0)).max(axis=1) > 1e-9]
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise ScenarioError(f"needs 3 to {MAX_CORNERS} corners, but has {len(corners)}", key)
    starts = corners @ np.array([1, 1j])
    ends = np.roll(starts, -1)
    reach = np.abs(starts).max()
    if not _SIZES[0] <= reach <= _SIZES[1]:
        raise ScenarioError(f"reaches {reach:g} m from the axle; is it in metres?", key)
    along = (ends - starts).conj()[:, None]
    sides = [(along * (points - starts[:, None])).imag for points in (starts, ends)]
    straddles = sides[0] * sides[1] < -1e-18
    if (straddles & straddles.T).any():
        raise ScenarioError("crosses itself; list the corners in order around the robot", key)
    area = (starts.conj() * ends).imag.sum() / 2
    if abs(area) < 1e-6:
        raise ScenarioError("has no area", key)
    if starts.all() and abs(np.angle(ends / starts).sum()) < 1:
        raise ScenarioError("must contain [0, 0], the middle of the axle", key)
    return table(corners if area > 0 else corners[::-1], key, 2, "[x, y]")


@dataclass(frozen=True, eq=False, kw_only=True)
class Robot(Settings):
    """What every kind of base has, in metres, radians and seconds. x is forward.

    Attributes:
        start_pose: The x, y and yaw at which a simulation starts.
        goal_pose: The x, y and, optionally, yaw that a simulation drives to.
        world: What a simulation puts around the robot.
    """

    TYPE: ClassVar[str]
    footprint: Array | None = setting(
        None, Form(Fields.matrix, _polygon), "Up to 64 corners round the robot, convex or not."
    )
    radius: float | None = setting(None, number(*_SIZES), "In place of a footprint, a disc.")
    height: float | None = setting(None, number(0.02, 10), "Of its top. A cloud is cut to it.")
    max_speed: float = setting(REQUIRED, number(0.01, 10), "Never exceeded.")
    max_reverse_speed: float | None = setting(
        None, number(0, 10), "A lower limit for driving backwards. With 0 it never reverses."
    )
    min_speed: float = setting(0.0, number(0, 10), "The base ignores a lower speed.")
    max_acceleration: float = setting(
        1.0, number(0.01, 1000), "What it achieves, braking too. Stopping distances rest on it."
    )
    margin: float = setting(
        0.05,
        number(0.005, 2),
        "The clearance to keep. Make it at least four times the range noise, and more than the "
        "lidar's blind range reaches beyond the outline.",
    )
    people_margin: float = setting(
        0.3, number(0.005, 5), "The clearance to give whatever moves, where there is room."
    )
    delay: float = setting(
        0.1,
        number(0, 2),
        "The longest time from measuring a pose to the base acting on the command for it. Too "
        "high a value costs only speed.",
    )
    heading_tolerance: float = setting(
        0.05, number(0.001, math.pi), "How near a goal's heading counts as reached."
    )
    scan_timeout: float = setting(0.5, TIMEOUT, "The age at which a reading stops the robot.")
    lidar_pose: Array = setting((0, 0, 0), PLANAR_POSE, "The lidar's x, y and yaw on the robot.")
    upside_down: bool = setting(*_LIDAR["upside_down"])
    stamp_at_end: bool = setting(*_LIDAR["stamp_at_end"])
    latest_first: bool = setting(*_LIDAR["latest_first"])
    trimmed: bool = setting(*_LIDAR["trimmed"])
    blind_range: float = setting(*_LIDAR["blind_range"])
    open_floor: bool = setting(*_LIDAR["open_floor"])
    pose_from_tf: bool = setting(*_LIDAR["pose_from_tf"])
    sensors: tuple[Sensor, ...] = setting((), SENSORS, "Several, in place of the last eight keys.")
    start_pose: Array | None = None
    goal_pose: Array | None = None
    world: SimulatedWorld = field(default_factory=SimulatedWorld)

    def __post_init__(self) -> None:
        with located("plant"):
            if (self.footprint is None) == (self.radius is None):
                raise ScenarioError("needs either footprint or radius, and not both")
            super().__post_init__()
            check_sensors(self.sensors, self.height)
            for key in ("lidar_pose", *_LIDAR_KEYS):
                if self.sensors and np.any(getattr(self, key)):
                    raise ScenarioError("has no use beside sensors; give each sensor its own", key)
            self._check_limits()
        if self.start_pose is not None:
            store(self, start_pose=planar_pose(self.start_pose, "start"))
        if self.goal_pose is not None:
            store(self, goal_pose=planar_pose(self.goal_pose, "goal", fill=False))

    def _check_limits(self) -> None:
        self._check_axis("min_speed", "max_speed", "max_acceleration")
        if 0 < self.reverse_speed < self.min_speed:
            raise ScenarioError("must be 0, or at least min_speed", "max_reverse_speed")

    def _check_axis(self, least: str, most: str, brake: str) -> None:
        if getattr(self, least) > getattr(self, most):
            raise ScenarioError(f"must not exceed {most}", least)
        if (time := getattr(self, most) / getattr(self, brake)) > _LONGEST_STOP:
            cause = f"takes {time:g} s to stop from {most}, over the limit of {_LONGEST_STOP:g} s"
            raise ScenarioError(cause, brake)

    @property
    def reverse_speed(self) -> float:
        """The greatest speed backwards."""
        given = self.max_reverse_speed
        return self.max_speed if given is None else min(given, self.max_speed)

    @property
    def sources(self) -> tuple[Sensor, ...]:
        """The sensors that it lists, or else the one lidar on the topic ``scan``."""
        flags = {key: getattr(self, key) for key in _LIDAR_KEYS}
        return self.sensors or (
            Lidar(topic="scan", pose=self.lidar_pose, timeout=self.scan_timeout, **flags),
        )

    def with_source(self, index: int, **settings: Any) -> Robot:
        """Return the robot with other settings for one of its `sources`."""
        sensor = self.sources[index]
        if not self.sensors:
            keys = {sensor.key(name).removeprefix("plant."): v for name, v in settings.items()}
            return replace(self, **keys)
        changed = replace(sensor, **settings)
        return replace(self, sensors=(*self.sensors[:index], changed, *self.sensors[index + 1 :]))

    def outline(self, pose: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
        """Return the closed outline of the robot at `pose`, for drawing."""
        x, y, yaw = np.asarray(pose, dtype=float)
        if self.footprint is None:
            ring = (self.radius or 0.0) * np.exp(1j * np.linspace(0, 2 * np.pi, 33))
        else:
            ring = np.vstack([self.footprint, self.footprint[0]]) @ np.array([1, 1j])
        placed = complex(x, y) + ring * np.exp(1j * yaw)
        return np.column_stack([placed.real, placed.imag])


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferentialDrive(Robot):
    """A base that turns in place about the middle of its axle, from which it is measured."""

    TYPE = "differential_drive"
    max_turn_rate: float = setting(REQUIRED, number(0.01, 50), "Never exceeded.")
    min_turn_rate: float = setting(0.0, number(0, 50), "The base ignores a lower turn rate.")
    max_turn_acceleration: float = setting(2.0, number(0.01, 1000), "What it achieves.")

    def _check_limits(self) -> None:
        super()._check_limits()
        self._check_axis("min_turn_rate", "max_turn_rate", "max_turn_acceleration")


@dataclass(frozen=True, eq=False, kw_only=True)
class Omnidirectional(DifferentialDrive):
    """A base that also moves sideways. It is measured from the point that it turns about."""

    TYPE = "omnidirectional"
    max_lateral_speed: float | None = setting(
        None, number(0.01, 10), "A lower limit than `max_speed` for moving sideways."
    )

    @property
    def lateral_speed(self) -> float:
        """The greatest speed sideways."""
        return min(self.max_lateral_speed or math.inf, self.max_speed)

    def _check_limits(self) -> None:
        super()._check_limits()
        if self.lateral_speed < self.min_speed:
            raise ScenarioError("must be at least min_speed", "max_lateral_speed")


def _steering_angle(value: float, key: str) -> float:
    if bounded(value, key) >= math.pi / 2:
        raise ScenarioError(f"must be below a right angle, not {value:g}; is it in radians?", key)
    return _STEERING_ANGLE.check(value, key)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ackermann(Robot):
    """A car, which steers its front wheels. It is measured from the middle of its rear axle."""

    TYPE = "ackermann"
    wheelbase: float = setting(REQUIRED, number(*_SIZES), "From the rear axle to the front one.")
    max_steering_angle: float = setting(
        REQUIRED,
        _STEERING_ANGLE._replace(check=_steering_angle),
        "To either side, of an imagined wheel midway between the front ones.",
    )
    max_steering_rate: float = setting(1.0, number(0.05, 1000), "What the steering achieves.")
    max_turn_rate: float | None = setting(None, number(0.01, 50), "Slows it down in tight bends.")

    def _check_limits(self) -> None:
        super()._check_limits()
        if self.wheelbase > (front := float(self.outline()[:, 0].max())) + 1e-9:
            cause = f"puts the front axle beyond the outline, which ends {front:g} m ahead"
            raise ScenarioError(f"{cause}; measure both from the rear axle", "wheelbase")
        sharpest = self.min_speed * math.tan(self.max_steering_angle) / self.wheelbase
        if sharpest > (self.max_turn_rate or math.inf):
            raise ScenarioError(
                f"must be at least {sharpest:g}, to steer at min_speed", "max_turn_rate"
            )


BASES = {kind.TYPE: kind for kind in (DifferentialDrive, Omnidirectional, Ackermann)}


def required_robot(robot: Robot | None) -> Robot:
    """Return a scenario's robot, or raise because it has none."""
    if robot is None:
        raise ScenarioError(f"must be {' or '.join(BASES)} to drive a robot", "plant.type")
    return robot


def read_robot(top: Fields) -> Robot:
    """Read the robot from a file's top-level fields."""
    plant = top.section("plant")
    with located("plant"):
        kind: type[Robot] = kind_named(plant, BASES)
        given = kind.given(plant)
    given.update({f"{key}_pose": top.vector(key) for key in ("start", "goal") if key in top})
    return kind(**given, world=nested(SimulatedWorld).read(top, "world"))


def robot_mapping(robot: Robot) -> dict[str, Any]:
    """Return the top-level entries that `read_robot` reads back."""
    entries = {
        "plant": robot.mapping(),
        "start": robot.start_pose,
        "goal": robot.goal_pose,
        "world": robot.world.mapping(),
    }
    return {key: value for key, value in entries.items() if value is not None}
