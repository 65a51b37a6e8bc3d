"""The navigator in closed loop."""

import math
import subprocess
import sys

import numpy as np
import pytest
import shapely
from robot_trials import CART, DISC, JACKAL, ORIGIN, box, drive, open_space, ring, robot_scenario

from clfcbf_ros.analysis.analyze import analyze
from clfcbf_ros.model.obstacles import barrier_values
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

ROUGH = {"noise": 0.01, "delay": 0.1}
SCREEN = [[[3, -1], [3, 1]]]


def assert_arrives(trial, goal):
    assert trial.statuses[-1] == "reached"
    assert math.dist(trial.poses[-1, :2], goal[:2]) <= 0.05


@pytest.mark.parametrize(("robot", "delay"), [(JACKAL, 0), (JACKAL, 0.1), (DISC, 0), (CART, 0.3)])
def test_it_arrives_within_its_limits_turns_to_the_heading_and_stays(robot, delay):
    scenario, goal = robot_scenario(robot, delay=delay), (-2, 1, -1.0)
    trial, limits = drive(scenario, goal, seconds=25, until=()), scenario.robot
    assert_arrives(trial, goal)
    assert abs(math.remainder(trial.poses[-1, 2] - goal[2], math.tau)) <= 0.05
    assert not trial.velocities[trial.statuses.index("reached") :].any()
    assert (np.abs(trial.velocities) <= [limits.max_speed, limits.max_turn_rate]).all()
    accelerations = np.abs(np.diff(trial.velocities, axis=0, prepend=0)) / 0.05 - 1e-9
    assert (accelerations <= [limits.max_acceleration, limits.max_turn_acceleration]).all()


def test_the_adaptive_clf_gets_round_an_obstacle_at_which_the_fixed_one_stops():
    scenario = robot_scenario(walls=SCREEN, **ROUGH)
    adaptive = drive(scenario, (6, 0), detour=False)
    assert_arrives(adaptive, (6, 0))
    assert adaptive.clearance > 0.05
    fixed = drive(scenario, (6, 0), adaptive=False, detour=False)
    assert fixed.statuses[-1] == "blocked"
    assert fixed.poses[:, 0].max() < 3


def test_the_shape_becomes_compatible_with_the_fitted_ellipse_and_returns():
    scenario = robot_scenario(start=(2, 0, 0), walls=SCREEN)
    navigator, simulator = Navigator(scenario), RobotSimulator(scenario)
    navigator.set_goal((6, 0))

    def settle(scan):
        for _ in range(30):
            navigator.update_scan(**scan)
            navigator.step(simulator.state)

    settle({**vars(simulator.scan()), "pose": simulator.state})
    problem = {"goal": [6, 0], "obstacles": (navigator.active_obstacle,)}
    assert not analyze(Scenario(scenario.plant, **problem)).compatible
    assert analyze(Scenario(scenario.plant, hessian=navigator.hessian, **problem)).compatible
    settle(ring(np.full(360, 20.0), simulator.state))
    assert navigator.hessian == pytest.approx(np.eye(2), abs=1e-3)


def test_a_detour_leads_out_of_a_dead_end_repeatably():
    scenario = robot_scenario(walls=[[[-1, 2], [5, 2], [5, -2], [-1, -2]]], **ROUGH)
    trial = drive(scenario, (8, 0))
    assert_arrives(trial, (8, 0))
    assert "detour" in trial.statuses
    assert trial.clearance > 0.05
    assert drive(scenario, (8, 0)).commands == trial.commands
    assert drive(scenario, (8, 0), detour=False).statuses[-1] == "blocked"


@pytest.mark.parametrize(
    ("width", "status"), [(0.85, "reached"), (0.6, "reached"), (0.46, "blocked")]
)
def test_the_only_door(width, status):
    room = [[2, width / 2], [2, 2], [-2, 2], [-2, -2], [2, -2], [2, -width / 2]]
    trial = drive(robot_scenario(start=(0, 1, 0), walls=[room], **ROUGH), (4, 1))
    assert trial.statuses[-1] == status
    assert not trial.velocities[-1].any()
    assert trial.clearance > 0.025


def test_a_blocked_robot_goes_on_when_the_way_opens():
    navigator = Navigator(robot_scenario())
    navigator.set_goal((5, 0))
    for ranges, status in ((np.full(360, 2.0), "blocked"), (np.full(360, 20.0), "ok")):
        for _ in range(20):
            navigator.update_scan(**ring(ranges))
            command = navigator.step(ORIGIN)
        assert (command.status, command.v > 0) == (status, status == "ok")


def test_a_blocked_robot_faces_the_obstruction_so_that_it_sees_it_go():
    trial = drive(robot_scenario(walls=[box(-2, -0.6, 10, 0.6)], discs=[[4, 0, 0.25]]), (8, 0))
    assert trial.statuses[-1] == "blocked"
    assert np.abs(trial.poses[:, 2]).max() > 2  # It looked for a way behind it.
    assert abs(trial.poses[-1, 2]) < 1.1


def test_a_long_search_is_waited_for():
    scenario = robot_scenario({**DISC, "radius": 0.05}, view=360, walls=[box(-5, -5, 5, 5)])
    trial = drive(scenario, (9, 0), seconds=60)
    assert trial.commands[-1].reason == "the returns leave no way to the goal"


@pytest.mark.parametrize(
    ("wall", "goal"),
    [
        ([[0.284, -2], [0.284, 2]], (-3, 0)),
        ([[0.264, -2], [0.264, 2]], (3, 0)),
        ([[-3, 0.235], [5, 0.235]], (2, -2)),
        ([[-3, 0.245], [5, 0.245]], (-2, -2)),
        ([[1, 0.25], [-1, 0.25], [-1, -0.25], [1, -0.25]], (3, 1)),
    ],
)
def test_a_wall_inside_the_margin_does_not_freeze_the_robot(wall, goal):
    trial = drive(robot_scenario(walls=[wall], delay=0.1), goal)
    assert_arrives(trial, goal)
    assert trial.clearance > 0.005


def test_it_backs_out_of_a_slot_too_narrow_to_turn_in():
    slot = [[-1, 0.25], [1, 0.25], [1, -0.25], [-1, -0.25]]
    trial = drive(robot_scenario(walls=[slot], view=360, **ROUGH), (-3, 0))
    assert_arrives(trial, (-3, 0))
    assert trial.clearance > 0.025


def test_a_lidar_that_faces_backwards_is_turned_to_look_ahead():
    robot = {**JACKAL, "lidar_pose": [0, 0, math.pi]}
    trial = drive(robot_scenario(robot, discs=[[2, 0, 0.3]]), (4, 0))
    assert_arrives(trial, (4, 0))
    assert trial.clearance > 0.05


def test_obstacles_of_the_file_are_avoided_although_the_lidar_misses_them():
    obstacles = [{"name": "pit", "center": [3, 0], "semi_axes": [0.5, 2]}]
    scenario = robot_scenario(obstacles=obstacles)
    navigator, simulator = Navigator(scenario), RobotSimulator(robot_scenario())
    navigator.set_goal((6, 0))
    for _ in range(300):
        navigator.update_scan(**vars(simulator.scan()), pose=simulator.state)
        command = navigator.step(simulator.state)
        simulator.advance(command.v, command.omega)
        assert barrier_values(scenario.obstacles, scenario.robot.outline(simulator.state)).min() > 0
    assert command.status == "reached"
    assert "inside the file's obstacle 'pit'" in navigator.step((3, 0, 0)).reason


@pytest.mark.parametrize(
    "path",
    [
        [[0, 0], [0, 0], [3, 0], [3, 0], [3, 3]],
        [[0, 0], [3, 0], [3, 3], [0, 3], [0, 0]],
        [[0, 0], [3, 0], [0, 0]],
        [[0, 0], [4, 0], [4, 2], [2, 2], [2, -2]],
    ],
)
def test_all_of_a_path_is_followed(path):
    trial = drive(robot_scenario(delay=0.1), path=path)
    assert_arrives(trial, path[-1])
    track = shapely.LineString(trial.poses[:, :2])
    assert track.hausdorff_distance(shapely.LineString(path)) < 0.3


def test_a_path_is_joined_where_the_robot_is_and_left_where_it_is_obstructed():
    scenario = robot_scenario(discs=[[3, 0, 0.5], [6, 0.3, 0.25]], **ROUGH)
    trial = drive(scenario, path=[[-5, 0], [8, 0]])
    assert_arrives(trial, (8, 0))
    assert trial.poses[:, 0].min() >= 0
    assert trial.clearance > 0.05


def test_it_does_not_weave_in_a_corridor_with_delay_and_noise():
    walls = [[[-1, side], [12, side]] for side in (-0.425, 0.425)]
    trial = drive(robot_scenario(start=(0, 0.05, 0.2), walls=walls, **ROUGH), (10, 0))
    assert_arrives(trial, (10, 0))
    assert np.abs(trial.velocities[40:, 1]).max() < 0.2


def test_hold_keeps_the_goal_and_cancel_and_reset_drop_it():
    navigator = Navigator(robot_scenario())
    navigator.update_scan(**ring(open_space(4.0)))
    for drop in (navigator.cancel, lambda: navigator.set_path([]), navigator.reset):
        navigator.set_goal((2, 0))
        assert navigator.hold("disabled").reason == "disabled"
        assert navigator.step(ORIGIN).v > 0
        assert navigator.route.tolist() == [[2, 0]]
        drop()
        assert (navigator.step(ORIGIN).status, navigator.target) == ("idle", None)
    assert len(navigator.returns) == 0


def test_nothing_is_compiled_after_the_constructor():
    script = """
import numba.core.event
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

scenario = load_scenario("jackal")
navigator, simulator = Navigator(scenario), RobotSimulator(scenario)
with numba.core.event.install_recorder("numba:compiler_lock") as recorder:
    navigator.set_goal(scenario.robot.goal_pose)
    for period in range(400):
        navigator.update_scan(**vars(simulator.scan()), pose=simulator.state)
        if period == 300:
            navigator.set_path([[13, 0], [13, 2], [5, 2]])
        if period < 370:
            command = navigator.step(simulator.state, simulator.twist[::2])
        else:
            command = navigator.filter_velocity(simulator.state, 2, 1)
        simulator.advance(command.v, command.omega)
print(len(recorder.buffer))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "0", result.stderr
