"""Which of a recording's topics are the robot's sensors, odometry, commands and transforms."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.model.sensors import Sensor
from clfcbf_ros.robot.io.wiring import likeliest

# For each flag, the types of message that it chooses among.
TYPES = {
    "scan": ("sensor_msgs/LaserScan",),
    "cloud": ("sensor_msgs/PointCloud2",),
    "range": ("sensor_msgs/Range",),
    "odom": ("nav_msgs/Odometry",),
    "cmd-vel": (
        "geometry_msgs/Twist",
        "geometry_msgs/TwistStamped",
        "ackermann_msgs/AckermannDriveStamped",
    ),
    "tf": ("tf2_msgs/TFMessage",),
}
NONE = "none"
_SENSORS = ("scan", "cloud", "range")
_MOST_LISTED = 12


@dataclass(frozen=True)
class Choice:
    """The topics to read.

    Attributes:
        sensors: The file's description of each sensor, by its topic in the recording.
        unused: The other topics of the same types.
    """

    sensors: dict[str, Sensor]
    odometry: str | None
    command: str | None
    tf: list[str]
    unused: list[str]

    @property
    def topics(self) -> set[str]:
        """All of them."""
        return {*self.sensors, *self.tf, *filter(None, (self.odometry, self.command))}


def choose(
    types: Mapping[str, str], sensors: Sequence[Sensor], given: Mapping[str, Sequence[str]]
) -> Choice:
    """Choose among topics, or raise with the candidates and the flag that decides.

    Args:
        types: The type of each topic in the recording.
        given: For each flag in TYPES, the topics that the user has named.
    """
    offered = {flag: [t for t in types if types[t] in kinds] for flag, kinds in TYPES.items()}
    chosen: dict[str, Sensor] = {}
    for flag in _SENSORS:
        mine = [sensor for sensor in sensors if flag == sensor.TYPE]
        chosen.update(_match(flag, mine, offered[flag], given.get(flag, ())))
    if not chosen:
        wanted = " or ".join(dict.fromkeys(TYPES[sensor.TYPE][0] for sensor in sensors))
        others = [topic for flag in _SENSORS for topic in offered[flag]]
        cure = f"; to use {_listed(others)}, describe it under plant.sensors" if others else ""
        raise ClfCbfError(f"no topic has a {wanted}{cure or '; it has ' + _listed(list(types))}")

    def single(flag: str, likely: list[str], command: str | None = None) -> str | None:
        if named := given.get(flag):
            return None if named[-1] == NONE else _known(flag, named[-1], offered[flag])
        return _only(flag, likeliest(flag, likely, command), f"--{flag} TOPIC")

    # A Twist may also be a measured velocity.
    commands = [
        topic
        for topic in offered["cmd-vel"]
        if re.search("cmd|command", topic) or "Twist" not in types[topic]
    ]
    command = single("cmd-vel", commands)
    odometry = single("odom", offered["odom"], command)
    tf = _transforms(offered["tf"], given.get("tf", ()), next(iter(chosen)))
    used = {*chosen, odometry, command, *tf}
    unused = [topic for topics in offered.values() for topic in topics if topic not in used]
    return Choice(chosen, odometry, command, tf, unused)


def _match(
    flag: str, sensors: Sequence[Sensor], offered: list[str], given: Sequence[str]
) -> dict[str, Sensor]:
    """Give each sensor of one kind its topic. A sensor that the recording lacks gets none."""
    left, chosen = list(sensors), dict[str, Sensor]()
    for entry in sorted(given, key=lambda entry: "=" not in entry):
        name, _, topic = entry.rpartition("=")
        fitting = [sensor for sensor in left if not name or name in (sensor.name, sensor.topic)]
        if not fitting:
            which = f"no such sensor called {name!r}" if name else f"only {len(sensors)} of them"
            raise ClfCbfError(f"--{flag} {entry}: the robot has {which}; see plant.sensors")
        fitting.sort(key=lambda sensor: not _called(sensor.topic, [topic]))
        left.remove(fitting[0])
        if (
            topic != NONE
            and chosen.setdefault(_known(flag, topic, offered), fitting[0]) is not fitting[0]
        ):
            raise ClfCbfError(f"--{flag} {entry}: two sensors cannot share a topic")
    for sensor in list(left):
        if len(called := _called(sensor.topic, [t for t in offered if t not in chosen])) == 1:
            chosen[called[0]] = sensor
            left.remove(sensor)
    rest = [topic for topic in offered if topic not in chosen]
    if len(left) > 1 and rest:
        names = _listed([sensor.name for sensor in left])
        raise ClfCbfError(f"{_listed(rest)} could be any of {names}: give --{flag} NAME=TOPIC")
    cure = f"--{flag} TOPIC, or describe each under plant.sensors"
    if left and (only := _only(flag, rest, cure)):
        chosen[only] = left[0]
    return chosen


def _transforms(offered: list[str], given: Sequence[str], sensor: str) -> list[str]:
    """Robots in different namespaces use the same names for their frames."""
    if given:
        return [_known("tf", topic, offered) for topic in given if topic != NONE]
    spaces = {topic: topic.rpartition("/")[0] + "/" for topic in offered}
    around = [space for space in spaces.values() if f"/{sensor.lstrip('/')}".startswith(space)]
    if not around and len(set(spaces.values())) > 1:
        raise ClfCbfError(f"{_listed(offered)} all hold transforms: choose with --tf TOPIC")
    return [topic for topic in offered if not around or spaces[topic] == max(around, key=len)]


def _called(name: str, topics: list[str]) -> list[str]:
    """Return the topic of that name, or else those that have it inside a namespace."""
    name = name.lstrip("~/")
    exact = [topic for topic in topics if topic.lstrip("/") == name]
    return exact or [topic for topic in topics if topic.endswith(f"/{name}")]


def _only(flag: str, topics: list[str], cure: str) -> str | None:
    if len(topics) > 1:
        raise ClfCbfError(f"{_listed(topics)} each hold a {TYPES[flag][0]}: choose with {cure}")
    return topics[0] if topics else None


def _known(flag: str, topic: str, offered: list[str]) -> str:
    for known in offered:
        if known.lstrip("/") == topic.lstrip("/"):
            return known
    there = f"those are {_listed(offered)}" if offered else "nor does any other"
    raise ClfCbfError(f"--{flag}: no topic {topic!r} holds a {TYPES[flag][0]}; {there}")


def _listed(names: list[str]) -> str:
    shown = names if len(names) <= _MOST_LISTED else [*names[:_MOST_LISTED], "more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
