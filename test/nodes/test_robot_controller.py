"""One controller process with its default parameters, and a robot whose drivers misbehave."""

import math
import time

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Path
from robot_ros_harness import (
    BASE,
    FAR,
    ForeignRobot,
    odometry,
    pose_stamped,
    robot_file,
    scan_of,
    stamp_at,
)
from std_srvs.srv import SetBool
from visualization_msgs.msg import MarkerArray

ERROR = 2


@pytest.fixture(scope="module")
def started(shared_ros):
    scenario = robot_file(shared_ros.folder, start=[0, 0, 0], goal=[3, 0])
    shared_ros.ready(shared_ros.start("controller", scenario=scenario))
    robot = ForeignRobot(shared_ros)
    shared_ros.diagnosed("controller", "no odometry has arrived")
    robot.until(lambda: robot.report.get("frame") == "odom")
    robot.stands(10)
    return robot, robot.velocities(len(robot.commands))


@pytest.fixture
def robot(started):
    started[0].rests()
    return started[0]


def enable(robot, value):
    assert robot.ros.call(SetBool, "controller/enable", SetBool.Request(data=value)).success


def shifted(seconds):
    return lambda message: setattr(message.header, "stamp", stamp_at(time.time() + seconds))


def fixed(seconds):
    return lambda message: setattr(message.header, "stamp", stamp_at(seconds))


def test_the_goal_of_a_file_is_never_driven_to(started, robot):
    assert set(started[1]) == {(0, 0)}
    robot.ros.set("controller", {"scenario": "jackal"})
    assert robot.ros.get("controller", "goal") == [13, 0, 1.57]
    assert robot.ros.set("controller", {"goal": [13.0, 0.0, 1.57]}).successful
    robot.never_moves()
    assert robot.ros.set("controller", {"scenario": str(robot_file(robot.ros.folder))}).successful


def test_a_goal_with_no_frame_is_reached_and_not_returned_to_after_a_pause(robot):
    goal = (*robot.ahead(0.3), robot.pose[2])
    robot.go_to(goal, frame="")
    robot.until(lambda: robot.status == "reached")
    assert robot.pose == pytest.approx(goal, abs=0.1)
    enable(robot, False)
    robot.pose[0] -= 0.4
    enable(robot, True)
    robot.commands.clear()
    robot.never_moves()


def test_it_follows_a_plan_and_an_empty_one_cancels(robot):
    x, y = robot.pose[:2]
    points = [(x, y), (x, y), (x + 0.8, y), (x + 0.8, y + FAR)]
    robot.send_plan(points, frame="/odom")
    robot.until(lambda: robot.pose[1] > y + 0.8)
    assert robot.pose[0] == pytest.approx(x + 0.8, abs=0.3)
    robot.send_plan([])
    robot.stands()


@pytest.mark.parametrize("kind", ["goal", "plan"])
def test_another_frame_is_refused_and_both_are_named(robot, kind):
    if kind == "goal":
        robot.goal.publish(pose_stamped(*robot.ahead(3), frame="map"))
    else:
        robot.send_plan([robot.ahead(0), robot.ahead(3)], frame="map")
    level, message = robot.says(f"refused a {kind}")
    assert level == ERROR
    assert "'map'" in message
    assert "'odom'" in message
    robot.never_moves(4)


def test_a_bad_goal_or_plan_leaves_the_old_goal_in_force(robot):
    robot.go_to(goal := robot.ahead(FAR))
    mixed = Path(poses=[pose_stamped(0, 0), pose_stamped(1, 0, frame="map")])
    for publisher, message, words in (
        (robot.goal, pose_stamped(math.nan, 0), "position must be finite"),
        (robot.goal, pose_stamped(1, 0, math.nan), "quaternion must be finite"),
        (robot.plan, Path(poses=[pose_stamped(1e300, 0), pose_stamped(1, 0)]), "1e+300"),
        (robot.plan, mixed, "mixes the frames 'map' and 'odom'"),
    ):
        publisher.publish(message)
        robot.says(words)
        assert robot.has_goal(goal)
    robot.moves()


FAULTS = {
    "odometry ends": ("odom", lambda _: False, "odometry is stale: nothing new"),
    "odometry hangs": ("odom", fixed(time.time() + 86400), "odometry is stale: nothing new"),
    "odometry is late": ("odom", shifted(-3), "odometry is stale: its stamps"),
    "pose is NaN": ("odom", lambda m: setattr(m.pose.pose.position, "x", math.nan), "position"),
    "speed is inf": ("odom", lambda m: setattr(m.twist.twist.linear, "x", math.inf), "velocity"),
    "bad quaternion": ("odom", lambda m: setattr(m.pose.pose.orientation, "w", 3.0), "unit length"),
    "scans end": ("scan", lambda _: False, "scan is stale"),
    "scans are late": ("scan", shifted(-9), "behind the odometry"),
    "scans from the future": ("scan", shifted(1000), "stamped in the future"),
    "scans are empty": ("scan", lambda m: setattr(m, "ranges", []), "scan is empty"),
    "scans are NaN": ("scan", lambda m: setattr(m, "ranges", [math.nan] * 180), "no valid reading"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_sensor_stops_the_robot_until_it_is_mended(robot, fault):
    topic, edit, words = FAULTS[fault]
    robot.sets_off()
    setattr(robot, f"edit_{topic}", edit)
    assert robot.says(words)[0] == ERROR
    robot.stands(3)
    robot.repair()
    robot.moves()


def test_a_robot_that_loses_its_odometry_at_speed_does_not_run_into_a_wall(robot):
    wall = (*robot.ahead(4.2), 2.0)
    robot.discs = [wall]
    # With the time-outs out of the way, only the reckoning from its own commands can stop it.
    scenario = robot_file(robot.ros.folder, {**BASE, "scan_timeout": 10})
    patient = {"odom_timeout": 10.0, "scenario": str(scenario)}
    assert robot.ros.set("controller", patient).successful
    robot.go_to((*robot.ahead(1.2), robot.pose[2]))
    robot.until(lambda: robot.velocity[0] > 0.5)
    robot.edit_odom = lambda _: False
    robot.until(lambda: robot.status == "reached", timeout=20)
    assert math.dist(robot.pose[:2], wall[:2]) > wall[2] + BASE["radius"]
    usual = {"odom_timeout": 0.5, "scenario": str(robot_file(robot.ros.folder))}
    assert robot.ros.set("controller", usual).successful


def test_scans_of_two_lidars_stop_the_robot(robot):
    robot.sets_off()
    rear = scan_of([], robot.pose, 0)
    rear.header.frame_id = "rear"
    robot.scan.publish(rear)
    robot.also = lambda: robot.scan.publish(rear)
    robot.says("frames 'laser' and 'rear'")
    robot.stands(3)


@pytest.mark.parametrize(
    ("edit", "words"),
    [(fixed(0), "no stamps"), (shifted(100), "another clock"), (shifted(-1e9), "another clock")],
    ids=["zero", "future", "ancient"],
)
def test_stamps_that_tell_no_age_are_warned_of_and_silence_still_stops(robot, edit, words):
    robot.edit_odom = robot.edit_scan = edit
    robot.sets_off()
    robot.says(words)
    robot.moves()
    robot.edit_scan = lambda _: False
    robot.says("scan is stale")
    robot.stands(3)


@pytest.mark.parametrize("what", ["pose", "frame"])
def test_a_jump_of_the_odometry_drops_the_goal(robot, what):
    robot.sets_off()
    if what == "pose":
        robot.pose[1] += 5
    else:
        robot.edit_odom = lambda message: setattr(message.header, "frame_id", "world")
    assert robot.says("dropped the goal")[0] == ERROR
    robot.stands()
    robot.repair()
    robot.until(lambda: robot.report["frame"] == "odom")
    robot.sets_off()


def test_a_scan_is_placed_with_the_pose_at_its_own_stamp(robot):
    # The turn goes through the yaw of 180 degrees.
    robot.pose[2] = math.pi - 0.6
    robot.stands(3)
    node, drawn, sent = robot.ros.node, [], []
    listener = node.create_subscription(MarkerArray, "markers", lambda m: drawn.append(m), 10)
    (x, y, yaw), post, began = robot.pose, (*robot.ahead(2), 0.15), time.time()

    def pose(seconds):
        return x + 0.3 * (seconds - began), y, yaw + 2 * (seconds - began)

    def spin_with_late_scans():
        sent.append(now := time.time())
        robot.odom.publish(odometry(pose(now), (0, 2), now))
        if now - 0.217 > sent[0]:
            robot.scan.publish(scan_of([post], pose(now - 0.217), now - 0.217))

    def returns():
        shown = (m for array in drawn for m in array.markers if m.ns == "returns" and m.points)
        return [[(point.x, point.y) for point in marker.points] for marker in shown]

    robot.ros.until(lambda: len(returns()) >= 4, spin_with_late_scans, 0.04)
    node.destroy_subscription(listener)
    robot.pose = list(pose(time.time()))
    distances = np.hypot(*(np.concatenate(returns()) - post[:2]).T)
    # The latest pose would put them 0.8 m away.
    assert distances == pytest.approx(post[2], abs=0.01)
    markers = [marker for array in drawn for marker in array.markers]
    assert {marker.header.frame_id for marker in markers} == {"odom"}
    assert {"footprint", "returns", "clusters"} <= {marker.ns for marker in markers}


def test_the_service_disables_and_enables_driving(robot):
    robot.sets_off()
    enable(robot, False)
    robot.says("driving is disabled")
    robot.stands(2)
    robot.commands.clear()
    robot.go_to(robot.ahead(FAR / 2))
    robot.never_moves(4)
    enable(robot, True)
    robot.moves()


def test_parameters_give_a_goal_and_keep_it_through_a_change_of_gains(robot):
    goal = list(robot.ahead(FAR))
    assert robot.ros.set("controller", {"goal": goal}).successful
    robot.moves()
    assert robot.ros.set("controller", {"gains.alpha": 2.0}).successful
    assert not robot.ros.set("controller", {"scenario": "simulation_1"}).successful
    robot.until(lambda: robot.has_goal(goal))
    robot.moves()


def test_a_base_that_takes_the_other_twist_is_pointed_out(robot):
    # One participant may not have two types on a topic.
    context = rclpy.Context()
    context.init([], initialize_logging=False)
    base = rclpy.create_node("base", namespace=robot.ros.namespace, context=context)
    base.create_subscription(TwistStamped, "cmd_vel", lambda _: None, 1)
    try:
        assert "check stamped" in robot.says("another node has a TwistStamped")[1]
    finally:
        base.destroy_node()
        context.shutdown()
