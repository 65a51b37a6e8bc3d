"""The simulated robot: alone, with the controller, hosted, and under ``ros2 launch``."""

import json
import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from robot_ros_harness import FAR, STOP, ForeignRobot, pose_stamped, robot_file
from ros_harness import LATCHED, needs_launch
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.nodes.sim.hosted import run_nodes
from clfcbf_ros.simulation.kinds import simulate


@pytest.fixture
def yard(tmp_path):
    world = {"discs": [[1, 0, 0.2]], "lidar": {"beams": 180, "noise": 0.005}}
    return robot_file(tmp_path, start=[0, 0, 0], goal=[2, 0], world=world)


def outcome_of(ros, doing=None):
    outcomes = ros.listen("outcome", String, LATCHED)
    return json.loads(ros.until(lambda: outcomes, doing)[0].data)


@pytest.mark.parametrize("name", ["jackal", "turtlebot3"])
def test_a_hosted_run_arrives_and_agrees_with_simulate(name):
    scenario = load_scenario(name)
    run, expected = run_nodes(scenario), simulate(scenario)
    assert run.outcome == expected.outcome == "reached"
    assert run.min_barrier > 0
    # A yaw loses its last bit in a quaternion.
    for field in ("times", "states", "inputs", "hessians"):
        np.testing.assert_allclose(getattr(run, field), getattr(expected, field), atol=1e-6)


def test_a_hosted_run_needs_a_goal(yard):
    scenario = load_scenario(yard)
    with pytest.raises(ScenarioError, match="goal"):
        run_nodes(replace(scenario, robot=replace(scenario.robot, goal_pose=None)))


def test_two_processes_in_lockstep_repeat_the_hosted_run_exactly(ros, yard):
    plant = ros.start("plant", scenario=yard, use_sim_time=True, real_time_factor=0)
    ros.start("controller", scenario=yard, use_sim_time=True)
    expected = run_nodes(load_scenario(yard)).to_dict()
    ros.ready(plant)
    outcome = outcome_of(ros)
    assert outcome["outcome"] == "reached"
    assert outcome == {key: expected[key] for key in outcome}

    # It drives on to a goal from outside, and is judged by that.
    publisher = ros.node.create_publisher(PoseStamped, "goal_pose", 1)
    ros.until(
        lambda: plant.output.count("outcome: reached") == 2,
        lambda: publisher.publish(pose_stamped(2, 1, 1)),
        period=0.2,
    )


def test_the_plant_resends_its_goal_to_a_new_controller_but_not_after_a_cancel(ros, tmp_path):
    scenario = robot_file(tmp_path, start=[0, 0, 0], goal=[FAR, 0, 4])
    parameters = {"scenario": scenario, "simulation.duration": 1000}
    plant, first = ros.start("plant", **parameters), ros.start("controller", **parameters)
    commands, goals = ros.listen("cmd_vel", Twist), ros.listen("goal_pose", PoseStamped)
    ros.ready(plant, first)
    ros.until(lambda: commands and commands[-1].linear.x > 0)
    first.stop()
    ros.ready(ros.start("controller", **parameters))
    commands.clear()
    ros.until(lambda: commands and commands[-1].linear.x > 0)

    plan = ros.node.create_publisher(Path, "plan", 1)
    reports = ros.listen("controller/status", String, LATCHED)
    ros.until(lambda: reports and '"goal": null' in reports[-1].data, lambda: plan.publish(Path()))
    goals.clear()
    commands.clear()
    ros.until(lambda: len(commands) > 15)
    assert len(goals) <= 1
    assert commands[-1].linear.x == 0


def test_the_plant_obeys_an_outsider_and_stops_when_the_commands_end(ros, yard):
    plant = ros.start("plant", scenario=yard, use_sim_time=True, real_time_factor=3)
    poses, scans = ros.listen("odom", Odometry), ros.listen("scan", LaserScan)
    clocks, goals = ros.listen("clock", Clock), ros.listen("goal_pose", PoseStamped)
    ros.ready(plant)
    ros.until(lambda: len(clocks) > 1 and poses and scans and goals)
    assert goals[0].pose.position.x == 2
    scan = scans[0]
    ahead = round(-scan.angle_min / scan.angle_increment)
    assert scan.ranges[ahead] == pytest.approx(0.8, abs=0.03)
    assert scan.ranges[0] == math.inf

    publisher, command = ros.node.create_publisher(Twist, "cmd_vel", 1), Twist()
    command.linear.x = math.nan
    ros.diagnosed("plant", "ignored a command", lambda: publisher.publish(command))
    command.linear.x = -9.0
    ros.until(lambda: poses[-1].pose.pose.position.x < -1, lambda: publisher.publish(command))
    assert min(pose.twist.twist.linear.x for pose in poses) == -1
    ros.diagnosed("plant", "cmd_vel is stale")
    ros.until(lambda: poses[-1].twist.twist.linear.x == 0)


def launch(ros, file, **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return ros.spawn(["ros2", "launch", "clfcbf_ros", file, f"namespace:={ros.namespace}", *words])


@needs_launch
def test_launch_drives_a_robot_from_a_relative_path_on_its_own_topics(ros, yard):
    topics = {"odom": "platform/odom", "scan": "front/scan", "cmd_vel": "platform/cmd_vel"}
    process = launch(ros, "robot.launch.py", scenario=yard.name, stamped=True, rviz=True, **topics)
    robot = ForeignRobot(ros, TwistStamped, tuple(topics.values()))
    ros.ready(process)
    robot.never_moves()
    robot.sets_off()
    process.send(signal.SIGINT)
    robot.until(lambda: not process.running and robot.velocity == STOP)
    assert process.wait() == 0, process.output


@needs_launch
def test_launch_with_a_simulated_robot_waits_for_a_goal(ros, yard):
    launch(ros, "robot.launch.py", scenario=yard.name, plant=True)
    commands = ros.listen("cmd_vel", Twist)
    ros.until(lambda: ros.values("controller").get("scan_period", "None") != "None")
    assert commands
    assert not any(command.linear.x for command in commands)
    publisher = ros.node.create_publisher(PoseStamped, "goal_pose", 1)
    outcome = outcome_of(ros, lambda: publisher.publish(pose_stamped(1.8, 0.5)))
    assert outcome["outcome"] == "reached"
    assert outcome["final_state"] == pytest.approx([1.8, 0.5, 0], abs=0.06)


@needs_launch
def test_launch_refuses_a_scenario_with_no_robot(ros):
    process = launch(ros, "robot.launch.py", scenario="simulation_1")
    assert process.wait() != 0
    assert "must be differential_drive" in process.output


@needs_launch
def test_the_simulation_launch_runs_a_robot(ros):
    process = launch(ros, "simulation.launch.py", scenario="jackal", real_time_factor=0)
    expected = run_nodes(load_scenario("jackal"))
    assert process.wait() == 0, process.output
    assert f"outcome: reached after {expected.time:.2f} s" in process.output
    assert "ERROR" not in process.output
