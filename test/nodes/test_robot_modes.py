"""The robot's controller in its other settings: as a filter, on simulated time, and with tf2."""

import math
import signal
import sys
from importlib.util import find_spec

import pytest
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from robot_ros_harness import BASE, FAR, STOP, ForeignRobot, pose_stamped, robot_file
from ros_harness import SCRIPTS
from std_srvs.srv import SetBool
from visualization_msgs.msg import MarkerArray


def test_the_filter_passes_guards_times_out_and_stops_on_sigterm(ros):
    parameters = {"mode": "filter", "stamped": True, "stamped_input": False, "start_enabled": False}
    process = ros.start("controller", scenario=robot_file(ros.folder), **parameters)
    ros.ready(process)
    robot, joystick = ForeignRobot(ros, TwistStamped), Twist()
    publisher = ros.node.create_publisher(Twist, "cmd_vel_in", 10)

    def push(v, omega):
        joystick.linear.x, joystick.angular.z = v, omega
        robot.also = lambda: publisher.publish(joystick)

    push(0.5, 0.25)
    robot.says("driving is disabled")
    robot.never_moves(4)
    ros.call(SetBool, "controller/enable", SetBool.Request(data=True))
    robot.until(lambda: robot.velocity == (0.5, 0.25))
    header = robot.commands[-1].header
    assert header.frame_id == "base_link"
    assert header.stamp.sec == pytest.approx(ros.node.get_clock().now().nanoseconds / 1e9, abs=30)

    push(math.nan, 0.0)
    robot.says("rejected a command")
    robot.stands(3)

    wall = (*robot.ahead(4.0), 3.0)
    robot.discs = [wall]
    push(1.0, 0.0)
    robot.says("slowed: ")
    robot.until(lambda: math.dist(robot.pose[:2], wall[:2]) < 3.4 and robot.velocity[0] < 0.05)
    assert math.dist(robot.pose[:2], wall[:2]) > wall[2] + BASE["radius"]

    push(-0.3, 0.0)
    robot.until(lambda: robot.velocity[0] == -0.3)
    robot.repair()
    robot.says("commands on cmd_vel_in have ended")
    robot.stands(3)

    assert ros.set("controller", {"input_timeout": 100, "odom_timeout": 100}).successful
    push(-0.3, 0.0)
    robot.until(lambda: robot.velocity[0] == -0.3)
    process.send(signal.SIGTERM)
    robot.until(lambda: not process.running and robot.velocity == STOP)
    assert process.wait() == 0


def test_on_simulated_time_it_survives_the_clock_and_stops_on_sigint(ros):
    scenario = robot_file(ros.folder, simulation={"dt": 0.01})
    process = ros.start("controller", scenario=scenario, use_sim_time=True)
    ros.ready(process)
    ros.diagnosed("controller", "use_sim_time")
    robot = ForeignRobot(ros)
    robot.clock = 1000.0
    robot.says("cannot keep simulation.dt = 0.01 s: going on with 0.05 s")
    robot.sets_off()
    for clock in (5.0, 1e6):
        robot.clock = clock
        robot.until(lambda clock=clock: robot.clock > clock + 1)
        robot.moves()

    # The drivers go on, but no period comes any more.
    robot.clock = None
    robot.says("/clock stands still")
    robot.stands(3)
    robot.clock = 2e6
    robot.moves()
    process.send(signal.SIGINT)
    robot.until(lambda: not process.running and robot.velocity == STOP)
    assert process.wait() == 0


def test_an_upside_down_lidar_and_a_released_topic(ros):
    scenario = robot_file(ros.folder)
    ros.ready(ros.start("controller", scenario=scenario, lidar_upside_down=True, release_after=0.2))
    robot, drawn = ForeignRobot(ros), ros.listen("markers", MarkerArray)
    robot.discs = [(0.0, 2.0, 0.3)]
    seen = robot.until(
        lambda: [m for array in drawn for m in array.markers if m.ns == "returns" and m.points]
    )
    assert all(point.y < -1.6 for point in seen[0].points)

    robot.sets_off()
    robot.send_plan([])
    robot.until(lambda: robot.velocity == STOP)

    def silent_for_three_drawings():
        if robot.commands:
            robot.commands.clear()
            drawn.clear()
        return len(drawn) >= 3

    robot.until(silent_for_three_drawings)


def test_a_filter_that_would_feed_itself_does_not_start(ros):
    arguments = ["-p", "scenario:=jackal", "-p", "mode:=filter", "-r", "cmd_vel_in:=cmd_vel"]
    process = ros.spawn([sys.executable, SCRIPTS / "controller", "--ros-args", *arguments])
    assert process.wait() == 2
    assert "would feed itself" in process.output


@pytest.mark.skipif(find_spec("tf2_ros") is None, reason="needs tf2_ros, which has no wheel")
def test_with_tf2_goals_and_plans_are_transformed_and_the_lidar_pose_is_checked(ros):
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    def transform(parent, child, x, y, yaw):
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, ros.node.get_clock().now().to_msg()
        message.transform.translation.x, message.transform.translation.y = x, y
        message.transform.rotation = pose_stamped(0, 0, yaw).pose.orientation
        return message

    ros.ready(ros.start("controller", scenario=robot_file(ros.folder)))
    robot, moving = ForeignRobot(ros), TransformBroadcaster(ros.node)
    robot.edit_odom = lambda _: moving.sendTransform(
        transform("map", "odom", 10.0, 5.0, math.pi / 2)
    )
    # The odometry's x axis is the map's y axis.
    robot.go_to((9.5, 6.0, math.pi), frame="map", lands_at=(1.0, 0.5))
    robot.until(lambda: robot.status == "reached")
    assert robot.pose == pytest.approx([1.0, 0.5, math.pi / 2], abs=0.1)

    robot.send_plan([(9.5, 6.0), (10 - FAR, 6.0)], frame="map")
    robot.until(lambda: robot.has_goal((1.0, FAR)))
    robot.goal.publish(pose_stamped(0, 0, frame="moon"))
    assert "'moon', the odometry in 'odom', and tf2 has no transform" in robot.says("refused")[1]
    robot.moves()

    mount = StaticTransformBroadcaster(ros.node)
    mount.sendTransform(transform("base_link", "laser", -0.1, 0.0, 3.0))
    robot.says("set plant.lidar_pose to [-0.100, 0.000, 3.000]")
    robot.stands()
    mended = robot_file(ros.folder, {**BASE, "lidar_pose": [-0.1, 0, 3]})
    assert ros.set("controller", {"scenario": str(mended)}).successful
    robot.moves()
