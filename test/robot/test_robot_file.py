"""A robot's scenario file."""

import numpy as np
import pytest
from robot_trials import DISC, JACKAL, ORIGIN, open_space, ring, robot_scenario

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.files.scenario_file import dump_scenario, load_scenario, parse_scenario
from clfcbf_ros.robot.navigator import Navigator


@pytest.mark.parametrize("name", ["jackal", "turtlebot3", "turtlebot4"])
def test_a_shipped_robot_survives_a_round_trip(name):
    scenario = load_scenario(name)
    again = parse_scenario(dump_scenario(scenario))
    assert dump_scenario(again) == dump_scenario(scenario)
    assert np.array_equal(again.robot.world.discs, scenario.robot.world.discs)
    assert np.array_equal(again.robot.goal_pose, scenario.robot.goal_pose)


@pytest.mark.parametrize("name", ["jackal", "turtlebot3", "turtlebot4"])
def test_a_shipped_file_gives_a_real_robot_no_goal_and_no_phantom_obstacle(name):
    navigator = Navigator(load_scenario(name))
    navigator.update_scan(**ring(open_space()))
    command = navigator.step(ORIGIN)
    assert (command.v, command.omega, command.status) == (0, 0, "idle")
    assert len(navigator.returns) == 0


def test_the_motors_keys_survive_a_round_trip():
    keys = {"min_speed": 0.08, "min_turn_rate": 0.2, "max_reverse_speed": 0}
    again = parse_scenario(dump_scenario(robot_scenario({**DISC, **keys}))).robot
    assert {key: getattr(again, key) for key in keys} == keys
    assert (again.reverse_speed, robot_scenario(DISC).robot.reverse_speed) == (0, 0.8)


def test_a_footprint_may_be_closed_and_in_either_order():
    corners = JACKAL["footprint"]
    closed = robot_scenario({**JACKAL, "footprint": [*corners, corners[0]]}).robot.footprint
    reverse = robot_scenario({**JACKAL, "footprint": corners[::-1]}).robot.footprint
    assert np.array_equal(closed, reverse)


@pytest.mark.parametrize(
    ("robot", "message"),
    [
        ({**JACKAL, "radius": 0.2}, "plant: needs either footprint or radius"),
        ({"radius": 0.2, "max_speed": 1}, "plant.max_turn_rate: is missing"),
        ({**DISC, "max_sped": 1}, "did you mean 'max_speed'"),
        ({**DISC, "max_speed": -1}, "plant.max_speed: must be positive"),
        ({**DISC, "max_acceleration": 0.01}, "plant.max_acceleration: takes 80 s to stop"),
        ({**DISC, "min_speed": 0.9}, "plant.min_speed: must not exceed max_speed"),
        ({**DISC, "min_turn_rate": 2}, "plant.min_turn_rate: must not exceed max_turn_rate"),
        ({**DISC, "max_reverse_speed": -0.2}, "plant.max_reverse_speed: must be between 0"),
        ({**DISC, "min_speed": 0.2, "max_reverse_speed": 0.1}, "must be 0, or at least min_speed"),
        ({**DISC, "delay": 100}, "plant.delay: must be between"),
        ({**DISC, "lidar_pose": [0, 0, 0, 0]}, "plant.lidar_pose: has 4 entries"),
        ({**JACKAL, "footprint": [[1, 1], [1, -1]]}, "plant.footprint: needs 3 to"),
        ({**JACKAL, "footprint": [[1, 1], [-1, -1], [1, -1], [-1, 1]]}, "crosses itself"),
        ({**JACKAL, "footprint": [[-1, 0], [0, 0], [1, 0]]}, "has no area"),
        ({**JACKAL, "footprint": [[1, 1], [2, 1], [2, 2]]}, "must contain"),
        ({**JACKAL, "footprint": [[210, 165], [210, -165], [-210, 0]]}, "in metres"),
        ({**JACKAL, "footprint": [[1, 1, 0], [1, -1, 0], [-1, 0, 0]]}, r"list of \[x, y\]"),
    ],
)
def test_a_wrong_robot_is_refused_by_name(robot, message):
    with pytest.raises(ScenarioError, match=message):
        robot_scenario(robot)


@pytest.mark.parametrize(
    ("world", "message"),
    [
        ({"discs": [[1, 2]]}, "world.discs: must be a list of"),
        ({"discs": [[1, 2, 0]]}, r"world.discs\[0\]\[2\]: must be positive"),
        ({"walls": [[[0, 1]]]}, r"world.walls\[0\]: needs at least two"),
        ({"lidar": {"beams": 10.5}}, "world.lidar.beams: must be a whole number"),
    ],
)
def test_a_wrong_world_is_refused_by_name(world, message):
    with pytest.raises(ScenarioError, match=message):
        robot_scenario(**world)


def test_the_navigator_needs_a_robot():
    with pytest.raises(ScenarioError, match="differential_drive"):
        Navigator(load_scenario("head_on"))
