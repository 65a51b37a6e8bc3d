"""Which of a running robot's topics the controller should use, and the launch line for them."""

from __future__ import annotations

import posixpath
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger, Sensor
from clfcbf_ros.robot.io.inspection.problem import Problem

ODOMETRY, DRIVE = "nav_msgs/msg/Odometry", "ackermann_msgs/msg/AckermannDriveStamped"
TWIST, STAMPED_TWIST = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
SENSOR_TYPES = {
    Lidar.TYPE: "sensor_msgs/msg/LaserScan",
    Cloud.TYPE: "sensor_msgs/msg/PointCloud2",
    Ranger.TYPE: "sensor_msgs/msg/Range",
}
_COMMANDS = (STAMPED_TWIST, TWIST, DRIVE)
_USUAL_NAMES = {"cmd-vel": ("cmd_vel", "drive"), "odom": ("filtered", "odom"), "scan": ("scan",)}


class End(NamedTuple):
    """A publisher or a subscription."""

    topic: str
    type: str
    node: str


class Graph(NamedTuple):
    """Who publishes and who subscribes."""

    publishers: Sequence[End]
    subscribers: Sequence[End]


@dataclass(frozen=True)
class Wiring:
    """The full names of a robot's topics; None for one that was not found.

    Attributes:
        sensors: The file's description of each, by its topic.
        command_type: What the base subscribes to.
        rivals: The nodes that already publish commands.
        tf_in_namespace: Whether ``/tf`` and ``/tf_static`` have moved into the namespace.
    """

    namespace: str
    odometry: str | None
    sensors: dict[str, Sensor]
    command: str | None
    command_type: str | None
    rivals: list[str]
    tf_in_namespace: bool
    on_sim_time: bool
    problems: list[Problem]

    @property
    def is_complete(self) -> bool:
        """Whether every topic has its other end."""
        return not any(problem.kind == "missing" for problem in self.problems)

    def launch_line(self, scenario: str) -> str:
        """Return the command that starts the controller, without the arguments that are default."""
        scan = next((topic for topic, sensor in self.sensors.items() if not sensor.name), None)
        arguments = {"scenario": scenario, "namespace": self.namespace.lstrip("/")}
        for name, topic in (("odom", self.odometry), ("scan", scan), ("cmd_vel", self.command)):
            relative = (topic or name).removeprefix(f"{self.namespace}/")
            arguments[name] = "" if relative == name else relative
        if self.tf_in_namespace:
            arguments.update(tf="tf", tf_static="tf_static")
        if self.command_type == DRIVE:
            arguments["ackermann"] = "true"
        elif self.command_type is not None:
            arguments["stamped"] = str(self.command_type == STAMPED_TWIST).lower()
        if self.on_sim_time:
            arguments["use_sim_time"] = "true"
        words = [f"{name}:={shlex.quote(value)}" for name, value in arguments.items() if value]
        return " ".join(["ros2 launch clfcbf_ros robot.launch.py", *words])


def likeliest(flag: str, topics: Sequence[str], command: str | None = None) -> list[str]:
    """Return the topics that tie as the best for ``cmd-vel``, ``odom`` or ``scan``.

    Of several robots' topics, those of the one that takes `command` come first. Then the last
    part of the name decides, and then the shallower topic.
    """
    names, home = _USUAL_NAMES.get(flag, ()), posixpath.dirname(posixpath.join("/", command or ""))

    def rank(topic: str) -> tuple[int, int, int]:
        path, last = posixpath.join("/", topic), posixpath.basename(topic)
        usual = names.index(last) if last in names else len(names)
        return -len(posixpath.commonpath([home, path])), usual, path.count("/")

    return sorted(topic for topic in topics if rank(topic) == min(map(rank, topics)))


def find_wiring(graph: Graph, sensors: Sequence[Sensor], chosen: Mapping[str, str]) -> Wiring:
    """Pick the likeliest topics.

    Args:
        sensors: The robot's. Those with a name keep the topic that the file gives them.
        chosen: What the user has fixed, of ``namespace``, ``odom``, ``scan`` and ``cmd-vel``.
    """
    within = posixpath.join("/", chosen.get("namespace", "")).rstrip("/")
    problems: list[Problem] = []

    def pick(flag: str, what: str, topics: list[str], command: str | None = None) -> str | None:
        if flag in chosen:
            topic = posixpath.join(f"{within}/", chosen[flag])
            if topic not in topics:
                problems.append(Problem("missing", topic, f"no node {what} there"))
            return topic
        best = likeliest(flag, _inside(within, topics), command)
        if not best:
            problems.append(
                Problem("missing", f"{within}/{flag.replace('-', '_')}", f"no node {what}")
            )
        elif ties := best[1:]:
            words = f"it could as well be {' or '.join(ties)}: choose with --{flag}"
            problems.append(Problem("ambiguous", best[0], words, serious=flag == "cmd-vel"))
        return best[0] if best else None

    commands = _topics(graph.subscribers, _COMMANDS)
    command = pick("cmd-vel", "takes velocity commands", commands)
    poses = _topics(graph.publishers, [ODOMETRY])
    odometry = pick("odom", "publishes odometry", poses, command)
    scan = None
    if not sensors[0].name:
        scans = _topics(graph.publishers, [SENSOR_TYPES[Lidar.TYPE]])
        scan = pick("scan", "publishes a LaserScan", scans, command)
    folders = [posixpath.dirname(topic) for topic in (command, odometry, scan) if topic]
    namespace = within or posixpath.commonpath(folders or ["/"]).rstrip("/")
    placed = {scan: sensors[0]} if scan else {}
    for sensor in (sensor for sensor in sensors if sensor.name):
        topic = posixpath.join(f"{namespace}/", sensor.topic)
        placed[topic] = sensor
        if topic not in _topics(graph.publishers, [SENSOR_TYPES[sensor.TYPE]]):
            words = f"no node publishes a {SENSOR_TYPES[sensor.TYPE]} there"
            problems.append(Problem("missing", topic, f"{words}: check {sensor.key('topic')}"))
    for topic in _inside(namespace, _topics(graph.publishers, SENSOR_TYPES.values())):
        if topic not in placed:
            words = "this sensor is not used: list it under plant.sensors to change that"
            problems.append(Problem("unused", topic, words, serious=False))

    types = [end.type for end in graph.subscribers if end.topic == command]
    rivals = sorted({end.node for end in graph.publishers if end.topic == command})
    problems += [_rival_problem(graph, str(command), rival) for rival in rivals]
    published = {end.topic for end in graph.publishers}
    has_own_tf, has_global_tf = (
        not published.isdisjoint((f"{prefix}/tf", f"{prefix}/tf_static"))
        for prefix in (namespace, "")
    )
    return Wiring(
        namespace=namespace,
        odometry=odometry,
        sensors=placed,
        command=command,
        command_type=next((name for name in _COMMANDS if name in types), None),
        rivals=rivals,
        tf_in_namespace=bool(namespace) and (has_own_tf or not has_global_tf),
        on_sim_time="/clock" in published,
        problems=problems,
    )


def _topics(ends: Sequence[End], types: Iterable[str]) -> list[str]:
    wanted = set(types)
    return sorted({end.topic for end in ends if end.type in wanted})


def _inside(namespace: str, topics: list[str]) -> list[str]:
    """ROS hides names that begin with an underscore, such as a TurtleBot 4's raw topics."""
    return [topic for topic in topics if topic.startswith(f"{namespace}/") and "/_" not in topic]


def _rival_problem(graph: Graph, command: str, rival: str) -> Problem:
    if "mux" not in posixpath.basename(rival):
        words = f"{rival} also publishes commands here, and they would not be filtered"
        return Problem("rival", command, words, serious=False)
    inputs = _topics([end for end in graph.subscribers if end.node == rival], _COMMANDS)
    words = (
        f"this is the output of the multiplexer {rival}, so commands here would bypass its locks: "
        f"choose one of its inputs with --cmd-vel ({', '.join(inputs) or 'none was found'})"
    )
    return Problem("multiplexer", command, words)
