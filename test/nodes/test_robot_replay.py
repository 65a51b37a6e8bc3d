"""The controller node and replay, given the same messages, give the same commands."""

import time

import pytest
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message, serialize_message
from robot_ros_harness import PERIOD, odometry, robot_file, scan_of, stamp_at
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from clfcbf_ros import load_scenario
from clfcbf_ros.nodes.robot.controller import RobotControllerNode
from clfcbf_ros.replay.journal import Journal
from clfcbf_ros.replay.player import Player
from clfcbf_ros.replay.topics import Choice

EPOCH, PERIODS = 100.0, 130
TYPES = {"odom": Odometry, "scan": LaserScan, "cmd_vel_in": Twist}
LATE, GLITCH, COASTING, SILENT, NEW_FRAME = range(0, 5), 30, range(40, 46), range(60, 75), 101


def messages_of(k):
    """A drive at a post, with a fault of the odometry now and then."""
    now, pose = EPOCH + k * PERIOD, (0.02 * k, 0.0, 0.0)
    place = odometry(pose, (50.0 if k == GLITCH else 0.4, 0.0), now - 0.8 * (k in LATE))
    place.header.frame_id = "odom" if k < NEW_FRAME else "odom_combined"
    if k not in COASTING and k not in SILENT:
        yield "odom", place
    if k % 2 == 0:
        yield "scan", scan_of([(3.0, 0.1, 0.2), (0.0, 3.0, 1.0)], pose, now)
    yield "cmd_vel_in", Twist(linear=Vector3(x=0.9), angular=Vector3(z=0.1))


def replayed(scenario):
    choice = Choice({"scan": scenario.robot.sources[0]}, "odom", "cmd_vel_in", [], [])
    player, commands = Player(scenario, choice, Journal(scenario.robot, False)), []
    for k in range(PERIODS):
        for topic, message in messages_of(k):
            recorded = deserialize_message(serialize_message(message), type(message))
            player.take(k * PERIOD, EPOCH + k * PERIOD, topic, recorded)
        player.run_period()
        commands.append(player.loop.command)
    return commands


class Counting(SingleThreadedExecutor):
    """Counts the messages that it has handed over."""

    def __init__(self, node, context):
        super().__init__(context=context)
        self.taken = 0
        for subscription in node.subscriptions:
            if subscription.topic_name.rpartition("/")[2] in TYPES:
                subscription.callback = self._counted(subscription.callback)
        self.add_node(node)

    def _counted(self, callback):
        def counted(message):
            callback(message)
            self.taken += 1

        return counted

    def spin_until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            self.spin_once(timeout_sec=0.01)


def test_the_node_and_replay_agree(ros, tmp_path):
    scenario = load_scenario(robot_file(tmp_path))
    values = {"use_sim_time": True, "mode": "filter"}
    node = RobotControllerNode(
        scenario,
        context=ros.context,
        namespace=ros.namespace,
        cli_args=["--ros-args", "-r", f"/clock:={ros.namespace}/clock"],
        parameter_overrides=[Parameter(key, value=value) for key, value in values.items()],
    )
    sent, executor = [], Counting(node, ros.context)
    decide = node._loop.decide
    node._loop.decide = lambda *reasons: (decide(*reasons), sent.append(node._loop.command))[0]
    topics = {**TYPES, "clock": Clock}
    outputs = {topic: ros.node.create_publisher(kind, topic, 10) for topic, kind in topics.items()}
    executor.spin_until(lambda: all(out.get_subscription_count() for out in outputs.values()))

    def tell_time(periods, until):
        now = EPOCH + periods * PERIOD

        def told():
            outputs["clock"].publish(Clock(clock=stamp_at(now)))
            return abs(node.stamp_time() - now) < 1e-6 and len(sent) >= until

        executor.spin_until(told)

    tell_time(-1, 1)  # The clock's first jump is a period of its own.
    count = 0
    for k in range(PERIODS):
        tell_time(k - 1e-3, 0)
        for topic, message in messages_of(k):
            outputs[topic].publish(message)
            count += 1
            executor.spin_until(lambda count=count: executor.taken == count)
        tell_time(k, k + 2)
    executor.shutdown()
    node.destroy_node()

    commands = replayed(scenario)
    for ours, theirs in zip(commands, sent[1:], strict=True):
        assert ours.twist == pytest.approx(theirs.twist, abs=1e-9)
        assert (ours.status, ours.limited) == (theirs.status, theirs.limited)
    speeds = [command.v for command in commands]
    assert "behind this node's clock" in commands[LATE[-1]].reason
    assert speeds[COASTING[-1]] == 0.9
    assert "the odometry is stale" in commands[SILENT[-1]].reason
    assert (speeds[NEW_FRAME - 1] > 0, commands[NEW_FRAME].status) == (True, "no_scan")
    assert commands[-1].limited
