"""The simulated robot, and runs in it and in navground."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from robot_trials import DISC, Trial, box, data_folder, robot_scenario

from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.simulation.kinds import simulate
from clfcbf_ros.simulation.robot_simulator import RobotSimulator


def test_the_lidar_agrees_with_shapely():
    obstacle = {"center": [-1, 1], "semi_axes": [0.6, 0.2], "angle_deg": 30}
    walls = [box(-2, -2, 3, 2)]
    scenario = robot_scenario(
        start=(0, 0, 1), discs=[[2, 0, 0.5]], walls=walls, obstacles=[obstacle]
    )
    circle = shapely.Point(0, 0).buffer(1, quad_segs=512).exterior
    ellipse = shapely.affinity.rotate(shapely.affinity.scale(circle, 0.6, 0.2), 30)
    disc = shapely.Point(2, 0).buffer(0.5, quad_segs=512).exterior
    edges = [shapely.LineString(walls[0]), shapely.affinity.translate(ellipse, -1, 1), disc]
    scan, origin = RobotSimulator(scenario).scan(), 0.055 * np.array([math.cos(1), math.sin(1)])
    for beam in range(0, 720, 9):
        angle = 1 + scan.angle_min + beam * scan.angle_increment
        ray = shapely.LineString(
            [origin, origin + 9 * np.array([math.cos(angle), math.sin(angle)])]
        )
        hits = shapely.distance(shapely.intersection(edges, ray), shapely.Point(origin))
        assert scan.ranges[beam] == pytest.approx(np.nanmin(hits), abs=1e-4)


def test_the_base_obeys_its_delay_and_its_limits():
    simulator = RobotSimulator(robot_scenario(DISC, delay=0.2))
    for _ in range(40):
        simulator.advance(5, 0)
    assert simulator.twist[::2] == (0.8, 0)
    assert simulator.state[0] == pytest.approx(0.8**2 / 2 + 0.8 * (2 - 0.2 - 0.8))
    with pytest.raises(StateError):
        simulator.advance(math.nan, 0)


@pytest.mark.parametrize(
    "world", [{"discs": [[0, 0.3, 0.04]]}, {"walls": [[[-1, 0.26], [1, 0.26]]]}]
)
def test_the_judge_sees_a_corner_swing_into_something(world):
    scenario = robot_scenario(**world)
    simulator = RobotSimulator(scenario)
    at_start = Trial(scenario, [simulator.state], []).clearance
    assert simulator.min_barrier == pytest.approx(at_start, abs=1e-4)
    outcomes = [simulator.advance(0, 1) for _ in range(30)]
    assert (outcomes[0], outcomes[-1]) == (None, "collision")


@pytest.mark.parametrize("name", ["jackal", "turtlebot3", "turtlebot4"])
def test_a_shipped_robot_arrives_where_the_plain_controller_deadlocks(name):
    scenario = load_scenario(name)
    run = simulate(scenario)
    assert run.outcome == "reached"
    assert Trial(scenario, run.states, []).clearance >= run.min_barrier - 1e-3 > 0.05
    assert simulate(scenario, adaptive=False).outcome == "deadlock"


def test_a_run_needs_a_goal_and_can_time_out():
    scenario = robot_scenario()
    with pytest.raises(ScenarioError, match="goal: is missing"):
        simulate(scenario)
    short = replace(scenario, simulation=replace(scenario.simulation, duration=1))
    assert simulate(short.with_goal([9, 0])).outcome == "timeout"


@pytest.mark.parametrize("condition", ["path", "goal", "path-delay-noise", "goal-delay-noise"])
def test_barn_worlds_in_navground(condition):
    pytest.importorskip("navground.sim")
    from benchmarks.barn import CONDITIONS, run, world_files

    trials = [run(file, CONDITIONS[condition]) for file in world_files(data_folder(), 5)]
    assert [trial.outcome for trial in trials] == ["success"] * 5
    assert np.mean([trial.score for trial in trials]) >= 0.47


@pytest.mark.parametrize("joystick", ["random", "ram", "reverse", "thrash"])
def test_a_hostile_joystick_in_navground(joystick):
    pytest.importorskip("navground.sim")
    from benchmarks.barn_joystick import run

    assert run(data_folder() / "barn" / "world_298.json", joystick, True, 15)[0] > 0.015
