"""Places where the outline and the heading matter, and motors with limits of their own."""

import math

import numpy as np
import pytest
import shapely
from robot_trials import DISC, JACKAL, box, drive, robot_scenario

from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.planning.collision import FAR, clearance_at, collision_map

LONG = {
    "footprint": [[0.6, 0.3], [0.6, -0.3], [-0.6, -0.3], [-0.6, 0.3]],
    "max_speed": 0.8,
    "max_turn_rate": 1.0,
}
ELL = [[0.5, 0.3], [0.5, 0.1], [0.1, 0.1], [0.1, -0.2], [-0.2, -0.2], [-0.2, 0.3]]
ROOM = box(-1.5, -2, 4, 2)
AISLE = [[-0.5, 0.3], [1.5, 0.3], [1.5, -0.3], [-0.5, -0.3]]
CHEAP = {"min_speed": 0.12, "min_turn_rate": 0.4}


def scenario(robot, **world):
    return robot_scenario(robot, **{"view": 360, "noise": 0.005, "delay": 0.05, **world})


def corner(width):
    near, far = 2 - width / 2, 2 + width / 2
    half = width / 2
    return [
        [-1, -half],
        [far, -half],
        [far, 3.5],
        [near, 3.5],
        [near, half],
        [-1, half],
        [-1, -half],
    ]


def assert_parks(trial, goal):
    assert trial.statuses[-1] == "reached"
    assert math.dist(trial.poses[-1, :2], goal[:2]) <= 0.05
    assert len(goal) < 3 or abs(math.remainder(trial.poses[-1, 2] - goal[2], math.tau)) <= 0.05
    assert trial.clearance > 0.025


@pytest.mark.parametrize("robot", [LONG, DISC, {**LONG, "footprint": ELL}])
def test_the_clearance_at_a_pose_is_shapelys(robot):
    rng, body = np.random.default_rng(0), robot_scenario(robot).robot
    points = rng.uniform(-4, 4, (120, 2))
    scene = collision_map((0.5, 0.0), 2.0, points, Footprint(body))
    for pose in rng.uniform([-0.9, -1.4, -4], [1.9, 1.4, 4], (150, 3)).tolist():
        gap = shapely.Polygon(body.outline(pose)).distance(shapely.MultiPoint(points))
        assert clearance_at(scene, tuple(pose), FAR)[0] == pytest.approx(min(gap, FAR), abs=1e-3)


# With margins m, a rectangle passes a right angle of equal widths from (L/2 + W)/√2 + (1 + 1/√2)m
# on, which here is 0.934 m.
@pytest.mark.parametrize("keys", [{}, {"max_reverse_speed": 0}, CHEAP])
def test_a_long_cart_takes_a_corner_in_which_it_cannot_turn(keys):
    trial = drive(scenario({**LONG, **keys}, walls=[corner(1.0)]), (2, 2.5))
    assert_parks(trial, (2, 2.5))
    assert trial.velocities[:, 0].min() >= -keys.get("max_reverse_speed", 1)


def test_a_corner_that_is_too_tight_stays_blocked_while_it_is_tried_again(monkeypatch):
    monkeypatch.setattr("clfcbf_ros.robot.planning.replanner._KEPT_OUT", 3.0)
    trial = drive(scenario(LONG, walls=[corner(0.82)]), (2, 2.5), seconds=12, until=())
    assert set(trial.statuses[100:]) == {"blocked"}
    assert trial.clearance > 0.05


def test_it_goes_round_another_way_if_the_outline_does_not_fit_the_shortest():
    outer = [[-1, -0.41], [2.41, -0.41], [2.41, 3.5], [-3, 3.5], [-3, -0.41], [-1, -0.41]]
    trial = drive(scenario(LONG, walls=[outer, box(-1, 0.41, 1.59, 1.8)]), (1.5, 2.6), seconds=60)
    assert_parks(trial, (1.5, 2.6))
    assert trial.poses[:, 0].min() < -1.3


def test_it_drives_straight_along_a_wall_to_park_there():
    trial = drive(scenario(JACKAL, start=(0, 1.7, 0), walls=[ROOM]), (3, 1.7, 0))
    assert_parks(trial, (3, 1.7, 0))
    assert np.ptp(trial.poses[:, 1]) < 0.01


@pytest.mark.parametrize(("robot", "goal"), [(JACKAL, (2, 1.7, math.pi)), (LONG, (2, 1.6, 0))])
def test_it_parks_alongside_a_wall_from_the_open_floor(robot, goal):
    assert_parks(drive(scenario(robot, walls=[ROOM]), goal), goal)


def test_it_backs_into_an_aisle_in_which_it_has_to_face_out():
    trial = drive(scenario(JACKAL, start=(-2, 0, 0), walls=[AISLE]), (0.5, 0, math.pi))
    assert_parks(trial, (0.5, 0, math.pi))


def test_a_heading_that_does_not_fit_is_blocked_at_the_goal():
    trial = drive(scenario(LONG, walls=[corner(0.82)]), (0.8, 0, math.pi / 2))
    assert trial.commands[-1].reason == "at the goal, but with no room to turn to its heading"
    assert math.dist(trial.poses[-1, :2], (0.8, 0)) <= 0.05


@pytest.mark.parametrize(("most", "status"), [(0.1, "reached"), (0, "blocked")])
def test_it_backs_out_of_an_aisle_as_fast_as_it_may(most, status):
    trial = drive(scenario({**JACKAL, "max_reverse_speed": most}, walls=[AISLE]), (-2, 1))
    assert trial.statuses[-1] == status
    assert trial.velocities[:, 0].min() == -most
    assert trial.clearance > 0.05


@pytest.mark.parametrize("goal", [(2, 0.5, 1.57), (0.12, 0, -0.2), (-1, 0.3, 3)])
@pytest.mark.parametrize("robot", [DISC, JACKAL])
def test_it_arrives_without_a_command_in_the_dead_band(robot, goal):
    trial = drive(scenario({**robot, **CHEAP}, walls=[ROOM], **CHEAP), goal, seconds=10, until=())
    assert_parks(trial, goal)
    sizes = np.abs(trial.velocities)
    assert ((sizes == 0) | (sizes >= list(CHEAP.values()))).all()
