"""The omnidirectional and the car-like base on real nodes."""

import json
import math
import signal
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import Twist, Vector3
from robot_ros_harness import ForeignRobot, robot_file
from ros_harness import LATCHED
from std_msgs.msg import String

from benchmarks.floors import CAR, OMNI
from clfcbf_ros import load_scenario, simulate
from clfcbf_ros.nodes.sim.hosted import run_nodes

HAS_DRIVE = find_spec("ackermann_msgs") is not None


@pytest.mark.parametrize("name", ["ridgeback", "f1tenth"])
def test_a_hosted_run_arrives_and_agrees_with_simulate(name):
    scenario = load_scenario(name)
    run, expected = run_nodes(scenario), simulate(scenario)
    assert run.outcome == expected.outcome == "reached"
    np.testing.assert_allclose(run.states, expected.states, atol=1e-5)
    np.testing.assert_allclose(run.inputs, expected.inputs, atol=1e-5)


@pytest.mark.parametrize(("base", "goal"), [(OMNI, [0.3, 1.2, 0.5]), (CAR, [1.6, 0.5, 0.5])])
def test_two_processes_arrive_in_real_time(ros, tmp_path, base, goal):
    world = {"discs": [[0, -1, 0.2]], "lidar": {"beams": 180}}
    scenario = robot_file(tmp_path, base, start=[0, 0, 0], goal=goal, world=world)
    outcomes = ros.listen("outcome", String, LATCHED)
    ros.ready(ros.start("controller", scenario=scenario))
    ros.start("plant", scenario=scenario)
    assert json.loads(ros.until(lambda: outcomes)[0].data)["outcome"] == "reached"


def test_linear_y_is_read_and_sent(ros, tmp_path):
    robot = ForeignRobot(ros)
    ros.start("controller", scenario=robot_file(tmp_path, OMNI), mode="filter")
    stick = ros.node.create_publisher(Twist, "cmd_vel_in", 1)
    robot.also = lambda: stick.publish(Twist(linear=Vector3(y=0.3)))
    robot.until(lambda: robot.commands and robot.commands[-1].linear.y == 0.3)
    robot.discs = [(0, 0.59, 0.2)]
    robot.until(lambda: robot.commands[-1].linear.y < 0.05 and robot.status == "ok")


@pytest.mark.skipif(not HAS_DRIVE, reason="needs ackermann_msgs, which has no wheel")
def test_a_car_takes_and_sends_what_its_drivers_do(ros, tmp_path):
    from ackermann_msgs.msg import AckermannDrive, AckermannDriveStamped

    robot = ForeignRobot(ros, topics=("odom", "scan", "unused"))
    commands = ros.listen("cmd_vel", AckermannDriveStamped)
    controller = ros.start("controller", scenario=robot_file(tmp_path, CAR), mode="filter")
    guard = ros.start("stop_guard")
    stick = ros.node.create_publisher(AckermannDriveStamped, "cmd_vel_in", 1)
    drive = AckermannDrive(speed=-0.5, steering_angle=math.pi / 4)
    robot.also = lambda: stick.publish(AckermannDriveStamped(drive=drive))
    robot.until(lambda: commands and commands[-1].drive.speed == -0.5)
    assert commands[-1].drive.steering_angle == pytest.approx(CAR["max_steering_angle"])
    assert commands[-1].header.frame_id == "base_link"
    robot.until(lambda: "sending AckermannDriveStamped" in guard.output)
    controller.send(signal.SIGKILL)
    guard.send(signal.SIGINT)
    robot.until(lambda: commands[-1].drive.speed == 0)


@pytest.mark.parametrize(
    ("base", "words"),
    [(OMNI, "needs a plant of type ackermann"), *[(CAR, "needs ackermann_msgs")] * (not HAS_DRIVE)],
)
def test_a_drive_that_cannot_be_sent_is_refused(ros, tmp_path, base, words):
    controller = ros.start("controller", scenario=robot_file(tmp_path, base), ackermann=True)
    assert controller.wait() != 0
    assert words in controller.output
