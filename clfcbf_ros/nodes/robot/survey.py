"""Listen to a running robot for ``clfcbf doctor --live``. Nothing here publishes a command."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from clfcbf_ros.errors import ClfCbfError, StateError
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Lidar
from clfcbf_ros.nodes import topics, transport
from clfcbf_ros.nodes.robot import twists
from clfcbf_ros.nodes.robot.frames import Frames
from clfcbf_ros.nodes.robot.inputs import read_sensor
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io import wiring as wirings
from clfcbf_ros.robot.io.inspection.inspection import Inspection
from clfcbf_ros.robot.io.inspection.problem import Problem
from clfcbf_ros.robot.io.inspection.stream import Stream
from clfcbf_ros.robot.io.wiring import End, Graph, Wiring

_NAME = "_clfcbf_doctor"
# Discovery is over once the graph has been complete and still for the first time (s), or after
# the second. A first message is waited for as long.
_SETTLED, _PATIENCE = 1.5, 8.0


def survey(
    robot: Robot | None, chosen: Mapping[str, str], seconds: float
) -> tuple[Wiring, dict[str, Any]]:
    """Return the robot's wiring, and a report of `seconds` of its messages.

    `chosen` is as for `find_wiring`.
    """
    with ExitStack() as cleanup:
        settings = transport.safe_settings(rclpy.get_rmw_implementation_identifier())
        if os.environ.get("ROS_DISCOVERY_SERVER"):
            # A server tells its other clients only of the topics that they already use.
            settings["ROS_SUPER_CLIENT"] = "TRUE"
        cleanup.enter_context(transport.environment(settings))
        cleanup.enter_context(transport.stdout_to_stderr())
        context = Context()
        with _refusals():
            context.init([], initialize_logging=False)
            cleanup.callback(context.try_shutdown)

        def start(**options: Any) -> Node:
            node = Node(
                _NAME,
                context=context,
                enable_rosout=False,
                start_parameter_services=False,
                **options,
            )
            cleanup.callback(node.destroy_node)
            return node

        with _refusals():
            scout = start()
        wiring = _discover(scout, robot, chosen)
        moved = ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"] if wiring.tf_in_namespace else []
        with _refusals():
            node = start(
                namespace=wiring.namespace or "/",
                cli_args=["--ros-args", *moved],
                parameter_overrides=[Parameter("use_sim_time", value=wiring.on_sim_time)],
            )
            listener = _Listener(node, robot, wiring)
        executor = SingleThreadedExecutor(context=context)
        cleanup.callback(executor.shutdown)
        executor.add_node(node)
        if wiring.odometry or wiring.sensors:
            _spin(executor, _PATIENCE, until=listener.hears_all)
            listener.begin()
            _spin(executor, seconds)
        return wiring, listener.report()


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rclpy's classes for a bad name or setting are private.
        raise ClfCbfError(f"ROS cannot listen: {' '.join(str(error).split())}") from None


def _spin(executor: Any, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        executor.spin_once(timeout_sec=0.05)


def _discover(node: Node, robot: Robot | None, chosen: Mapping[str, str]) -> Wiring:
    sensors = (Lidar(topic="scan", pose=np.zeros(3)),) if robot is None else robot.sources
    began = changed_at = time.monotonic()
    graph = Graph([], [])
    while True:
        time.sleep(0.25)
        earlier, graph, now = graph, _graph(node), time.monotonic()
        wiring = wirings.find_wiring(graph, sensors, chosen)
        changed_at = changed_at if graph == earlier else now
        if now > (changed_at + _SETTLED if wiring.is_complete else began + _PATIENCE):
            return wiring
        if now > began + 2 * _PATIENCE:
            return wiring


def _graph(node: Node) -> Graph:
    names = [name for name, _ in node.get_topic_names_and_types()]

    def ends(find: Callable[[str], Any]) -> list[End]:
        found = ((name, end) for name in names for end in find(name))
        return sorted(
            End(name, end.topic_type, twists.node_name(end))
            for name, end in found
            if not twists.only_looks_on(end)
        )

    return Graph(
        ends(node.get_publishers_info_by_topic), ends(node.get_subscriptions_info_by_topic)
    )


class _Listener:
    """Subscribes to the wiring's topics. It records only after `begin`, once all are connected."""

    def __init__(self, node: Node, robot: Robot | None, wiring: Wiring) -> None:
        self._node, self._wiring, self._frames = node, wiring, Frames(node)
        self._inspection = Inspection(robot, wiring.sensors, wiring.odometry)
        self._commands = Stream(wiring.command or "", 1.0)
        self._base_frame, self._recording = "base_link", False
        missing = {problem.topic for problem in wiring.problems if problem.kind == "missing"}
        self._types = {t: wirings.SENSOR_TYPES[one.TYPE] for t, one in wiring.sensors.items()}
        if wiring.odometry:
            self._types[wiring.odometry] = wirings.ODOMETRY
        self._unheard = set(self._types) - missing
        for topic in self._unheard:
            callback = partial(self._on_message, topic)
            if topic in wiring.sensors:
                read_sensor(node, wiring.sensors[topic], topic, callback)
            else:
                topics.subscribe(node, Odometry, topic, callback)
        if wiring.command and (kind := twists.CLASSES.get(wiring.command_type or "")):
            topics.subscribe(node, kind, wiring.command, self._on_command)

    def hears_all(self) -> bool:
        return not self._unheard and self._now() > 0

    def begin(self) -> None:
        self._recording = True

    def report(self) -> dict[str, Any]:
        wiring, inspection = self._wiring, self._inspection
        unplaced = self._find_mounts()
        streams = {t: {"type": self._types[t], **each} for t, each in inspection.streams().items()}
        if wiring.command:
            figures = {**self._commands.summary(), "publishers": wiring.rivals}
            streams[wiring.command] = {"type": wiring.command_type, "kind": "command", **figures}
        missing = {problem.topic for problem in wiring.problems if problem.kind == "missing"}
        heard = [p for p in inspection.problems(self._now()) if p.topic not in missing]
        problems = sorted([*wiring.problems, *heard, *unplaced], key=lambda p: not p.serious)
        return {
            "namespace": wiring.namespace or "/",
            "base_frame": self._base_frame,
            "topics": streams,
            "problems": [asdict(problem) for problem in problems],
            "changes": {k: v for problem in problems for k, v in problem.changes.items()},
        }

    def _find_mounts(self) -> list[Problem]:
        unplaced = []
        for topic, frame in self._inspection.frames().items():
            try:
                self._inspection.set_mount(topic, *self._frames.latest(self._base_frame, frame))
            except StateError as error:
                words = f"its pose on {self._base_frame!r} cannot be checked, as {error}"
                unplaced.append(Problem("no_tf", topic, words, serious=False))
        return unplaced

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def _on_message(self, topic: str, message: Any) -> None:
        self._unheard.discard(topic)
        if topic == self._wiring.odometry:
            self._base_frame = messages.frame_name(message.child_frame_id) or self._base_frame
        if self._recording:
            self._inspection.add_message(topic, message, self._now())

    def _on_command(self, message: Any) -> None:
        if self._recording:
            header = getattr(message, "header", None)
            stamp, frame = (messages.seconds(header.stamp), header.frame_id) if header else (0, "")
            self._commands.add(stamp, self._now(), frame)
