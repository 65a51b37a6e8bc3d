"""The controller with several sensors, and the simulated plant with its faults."""

import math
import struct
import time

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from robot_ros_harness import BASE, BEAMS, ForeignRobot, robot_file, scan_of, stamp_at
from sensor_msgs.msg import LaserScan, PointCloud2, PointField

from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.nodes.sim.hosted import run_nodes
from clfcbf_ros.simulation.kinds import simulate

SENSORS = [
    {"type": "scan", "name": "front", "topic": "scan", "pose": [0, 0, 0]},
    {"type": "scan", "name": "rear", "topic": "rear/scan", "pose": [0, 0, math.pi]},
    {"type": "cloud", "name": "camera", "topic": "points", "pose": [0.1, 0, 0.4, 0, 0.1, 0]},
]


def front_half(scan):
    scan.angle_min, scan.ranges = -math.pi / 2, scan.ranges[BEAMS // 4 : -BEAMS // 4 + 1]


def floor_cloud():
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")]
    cloud = PointCloud2(height=1, width=1, fields=fields, point_step=12, row_step=12)
    cloud.header.frame_id, cloud.header.stamp = "camera_optical_frame", stamp_at(time.time())
    cloud.data = struct.pack("<fff", 0, 0.3, 1)
    return cloud


def test_the_rear_lidar_guards_a_reversing_robot_and_any_source_that_ends_stops_it(ros):
    scenario = robot_file(ros.folder, {**BASE, "height": 1, "sensors": SENSORS, "delay": 0.3})
    ros.ready(ros.start("controller", scenario=scenario, mode="filter"))
    robot, create = ForeignRobot(ros), ros.node.create_publisher
    rear = create(LaserScan, "rear/scan", qos_profile_sensor_data)
    camera = create(PointCloud2, "points", qos_profile_sensor_data)
    joystick, stick, ended = create(Twist, "cmd_vel_in", 1), Twist(), set()

    def drivers():
        joystick.publish(stick)
        if "rear" not in ended:
            scan = scan_of(robot.discs, [*robot.pose[:2], robot.pose[2] + math.pi], time.time())
            front_half(scan)
            rear.publish(scan)
        if "camera" not in ended:
            camera.publish(floor_cloud())

    robot.discs, robot.edit_scan, robot.also = [(-1.5, 0, 0.7)], front_half, drivers
    stick.linear.x = -0.5
    robot.until(lambda: robot.pose[0] < -0.5 and robot.velocity[0] > -0.02)
    assert math.dist(robot.pose[:2], (-1.5, 0)) - 0.7 - BASE["radius"] > 0.02

    stick.linear.x = 0.2
    for name, kind in (("rear", "scan"), ("camera", "cloud")):
        robot.moves()
        ended.add(name)
        robot.says(f"{name}: the {kind} is stale")
        robot.stands()
        ended.clear()

    broken = floor_cloud()
    broken.width, ended = 2, {"camera"}
    robot.also = lambda: (drivers(), camera.publish(broken))
    robot.says("camera: a cloud of 2 x 1 points needs 24 bytes")

    # A scenario without that sensor no longer listens to it.
    fewer = robot_file(ros.folder, {**BASE, "sensors": SENSORS[:2]})
    assert ros.set("controller", {"scenario": str(fewer)}).successful
    robot.moves()
    robot.until(lambda: camera.get_subscription_count() == 0)


def test_clouds_are_read_reliably_while_their_publisher_offers_it(ros):
    plant = {**BASE, "height": 1, "sensors": SENSORS[::2], "delay": 0.3}
    ros.ready(ros.start("controller", scenario=robot_file(ros.folder, plant), mode="filter"))
    robot, stick = ForeignRobot(ros), Twist()
    joystick, stick.linear.x = ros.node.create_publisher(Twist, "cmd_vel_in", 1), 0.2

    def drives_with(qos, reliability):
        def readers():
            ends = ros.node.get_subscriptions_info_by_topic(camera.topic_name)
            return [end.qos_profile.reliability for end in ends]

        camera = ros.node.create_publisher(PointCloud2, "points", qos)
        robot.also = lambda: (joystick.publish(stick), camera.publish(floor_cloud()))
        robot.until(lambda: readers() == [reliability])
        robot.moves()
        robot.also = lambda: joystick.publish(stick)
        ros.node.destroy_publisher(camera)
        robot.stands()

    drives_with(5, ReliabilityPolicy.RELIABLE)
    drives_with(qos_profile_sensor_data, ReliabilityPolicy.BEST_EFFORT)


def test_a_robot_with_a_depth_camera_goes_round_a_table_top(tmp_path):
    world = {"boxes": [[1.5, -0.4, 0.7, 2.2, 0.5, 0.74]], "lidar": {"beams": 180}}
    plant = {**BASE, "height": 1, "sensors": SENSORS[::2]}
    scenario = load_scenario(robot_file(tmp_path, plant, start=[0, 0], goal=[3, 0], world=world))
    run = run_nodes(scenario)
    assert run.outcome == "reached"
    assert run.min_barrier > 0.025
    assert np.abs(run.states[:, 1]).max() > 0.6
    np.testing.assert_allclose(run.states, simulate(scenario).states, atol=1e-6)


def test_the_nodes_go_round_glass_by_a_sonar(tmp_path):
    sonar = {"type": "range", "topic": "sonar", "pose": [0.2, 0, 0]}
    world = {"glass": [[[1.2, -0.3], [1.2, 0.1]]], "lidar": {"beams": 90}}
    plant = {**BASE, "sensors": [SENSORS[0], sonar]}
    scenario = load_scenario(robot_file(tmp_path, plant, start=[0, 0], goal=[2, 0], world=world))
    run = run_nodes(scenario)
    assert run.outcome == "reached"
    np.testing.assert_allclose(run.states, simulate(scenario).states, atol=1e-6)


@pytest.mark.parametrize("stamp_at_end", [False, True])
def test_the_nodes_drive_through_a_door_with_a_slow_lidar_and_its_faults(tmp_path, stamp_at_end):
    world = {
        "walls": [[[1.5, -2], [1.5, -0.35]], [[1.5, 0.35], [1.5, 2]]],
        "lidar": {"beams": 360, "sweep_time": 0.2, "no_echo": "nan", "speckle": 0.5},
        "odometry": {"distance_error": 0.05},
    }
    plant = {**BASE, "stamp_at_end": stamp_at_end}
    scenario = load_scenario(
        robot_file(tmp_path, plant, start=[0, 0, 3], goal=[2.1, 0], world=world)
    )
    run, expected = run_nodes(scenario), simulate(scenario)
    assert run.outcome == expected.outcome == "reached"
    assert run.final_state[0] == pytest.approx(2, abs=0.06)
    assert run.time == pytest.approx(expected.time, abs=0.5)
