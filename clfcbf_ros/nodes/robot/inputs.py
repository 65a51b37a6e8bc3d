"""The controller's subscriptions, which feed its control loop."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2, Range

from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger, Sensor
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.parameters import Option, given, options
from clfcbf_ros.nodes.robot import twists
from clfcbf_ros.nodes.robot.twists import INPUT, OUTPUT, STAMPED
from clfcbf_ros.robot.io.loop import ControlLoop
from clfcbf_ros.robot.io.sensors import SensorInput
from clfcbf_ros.robot.io.settings import LoopSettings

MESSAGE_TYPES = {Lidar.TYPE: LaserScan, Cloud.TYPE: PointCloud2, Ranger.TYPE: Range}
LOOP_OPTIONS = options(LoopSettings, fixed=("odom_frame", "base_frame"))
STAMPED_INPUT = Option("stamped_input", bool, f"{INPUT} is a TwistStamped.", live=False)
# Each overrides a key of plant, on a robot with one lidar.
_LIDAR_OPTIONS = options(Lidar, "lidar_", fixed=("upside_down", "stamp_at_end", "latest_first"))


def declare_settings(node: ScenarioNode) -> LoopSettings:
    """Declare the loop's parameters, and return settings that follow them."""
    settings = LoopSettings.for_period(node.scenario.simulation.dt)
    values = vars(settings)
    values.update({key: node.parameters.declare(LOOP_OPTIONS[key], values[key]) for key in values})
    node.parameters.watch(LOOP_OPTIONS, values.update)
    return settings


def declare_lidar(node: ScenarioNode) -> dict[str, Any]:
    """Declare the parameters of a robot's one lidar, and return the keys that they change."""
    robot, changes = required_robot(node.scenario.robot), {}
    for key, option in _LIDAR_OPTIONS.items():
        if not option.live and node.parameters.declare(option, getattr(robot, key)) != getattr(
            robot, key
        ):
            if robot.sensors:
                cause = f"has no use beside plant.sensors; set {key} for the sensor there"
                raise ScenarioError(cause, option.name, "parameter")
            changes[key] = node.parameters[option.name]
    return changes


def read_sensor(
    node: Node, sensor: Sensor, topic: str, callback: Callable[[Any], None]
) -> topics.SensorSubscription:
    """Subscribe to a sensor's messages."""
    kind = MESSAGE_TYPES[sensor.TYPE]
    return topics.SensorSubscription(node, kind, topic, callback, large=kind is PointCloud2)


class Inputs:
    """Subscribes to ``odom``, to each sensor, and for a filter to ``cmd_vel_in``.

    Args:
        posed: Called after each good pose, with words for a jump if it made one.
        sensed: Called after each message of a sensor.
    """

    def __init__(
        self,
        node: ScenarioNode,
        loop: ControlLoop,
        posed: Callable[[str], None],
        sensed: Callable[[], None],
    ) -> None:
        self._node, self._loop, self._posed, self._sensed = node, loop, posed, sensed
        self._subscriptions: dict[SensorInput, topics.SensorSubscription] = {}
        loop.odometry.topic = node.resolve_topic_name("odom")
        self._subscribe(Odometry, "odom", self._on_odometry)
        self.follow_sensors()
        if loop.filters:
            if node.resolve_topic_name(INPUT) == node.resolve_topic_name(OUTPUT):
                raise ScenarioError(
                    "is the same topic as cmd_vel: the filter would feed itself", INPUT
                )
            stamped, usually = given(node, STAMPED_INPUT), node.parameters[STAMPED.name]
            self._kinds = twists.open_types(stamped, usually, twists.is_steered(node.scenario))
            node.parameters.declare(STAMPED_INPUT, usually)
            self._listen(self._kinds[0])

    def follow_sensors(self) -> None:
        """Subscribe to the sensors that the loop has now, and to no other."""
        for sensor in self._subscriptions.keys() - self._loop.sensors.values():
            self._subscriptions.pop(sensor).destroy()
        for topic, sensor in self._loop.sensors.items():
            if sensor not in self._subscriptions:
                sensor.topic = self._node.resolve_topic_name(topic)
                callback = partial(self._on_reading, sensor)
                self._subscriptions[sensor] = read_sensor(
                    self._node, sensor.sensor, topic, callback
                )

    def check_sensors(self) -> None:
        """Follow the reliability that the sensors' publishers offer."""
        for subscription in self._subscriptions.values():
            subscription.match()

    def check_commands(self) -> None:
        """Follow the type of the commands' source, unless one was set, and warn of another."""
        node = self._node
        ends = node.get_publishers_info_by_topic(node.resolve_topic_name(INPUT))
        if (kind := twists.follows(ends, self._kind, self._kinds)) != self._kind:
            node.destroy_subscription(self._commands)
            self._listen(kind)
        if words := twists.mismatch(INPUT, ends, self._kind, STAMPED_INPUT):
            node.diagnostics.warn(INPUT, words, BRIEFLY)

    def _subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None]) -> Any:
        return topics.subscribe(self._node, kind, topic, callback, topics.SENSOR)

    def _listen(self, kind: str) -> None:
        self._kind = kind
        self._commands = self._subscribe(twists.CLASSES[kind], INPUT, self._on_command)

    def _on_odometry(self, message: Odometry) -> None:
        try:
            jump = self._loop.add_odometry(message)
        except StateError as error:
            self._node.diagnostics.error("bad_odom", f"rejected odometry: {error}", BRIEFLY)
        else:
            self._posed(jump)

    def _on_reading(self, sensor: SensorInput, message: Any) -> None:
        sensor.add(message)
        self._sensed()

    def _on_command(self, message: Any) -> None:
        try:
            self._loop.add_command(message)
        except StateError as error:
            self._node.diagnostics.error("bad_input", f"rejected a command: {error}", BRIEFLY)
