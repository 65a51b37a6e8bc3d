"""Paths that are to be covered, a base that turns about another point, and a goal that is left."""

import cmath
import math

import numpy as np
import pytest
import shapely
from robot_trials import CART, DISC, JACKAL, box, drive, robot_scenario

from clfcbf_ros import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator


def rows(spacing, length=1.5):
    return [[x, i * spacing] for i in range(3) for x in ((0, length), (length, 0))[i % 2]]


def rounded_rows(spacing):
    turn = spacing / 2 * (1j + np.exp(1j * np.linspace(-math.pi / 2, math.pi / 2, 20)))
    places = np.r_[0, 1.5 + turn, 1j * spacing - turn.real + 1j * turn.imag]
    return np.r_[places, 1.5 + 2j * spacing].view(float).reshape(-1, 2)


def spiral(spacing):
    sides = 1.5 - spacing * np.array([0, 0, 0, 1, 1, 2, 2, 3])
    return np.r_[0, np.cumsum(sides * 1j ** np.arange(8))].view(float).reshape(-1, 2)


@pytest.mark.parametrize(
    ("robot", "shape", "spacing"),
    [
        (JACKAL, rows, 0.1),
        (DISC, rows, 0.25),
        (CART, rows, 0.4),
        (JACKAL, rounded_rows, 0.3),
        (DISC, spiral, 0.2),
    ],
)
def test_every_point_of_the_rows_is_passed_within_half_their_spacing(robot, shape, spacing):
    path = np.array(shape(spacing), float)
    trial = drive(robot_scenario(robot, view=360), path=path, seconds=90)
    assert trial.statuses[-1] == "reached"
    track, plan = shapely.LineString(trial.poses[:, :2]), shapely.LineString(path)
    assert track.buffer(spacing / 2).contains(plan)
    assert plan.buffer(spacing / 2).contains(track)


def pivoting(pivot, goal, seconds=60):
    """Drive a base that turns about `pivot(turns)`. Return the commands and the last pose."""
    scenario = robot_scenario(view=360)
    navigator, simulator, commands = Navigator(scenario), RobotSimulator(scenario), []
    slid, turns = 0j, 0.0
    while simulator.time < seconds and not (commands and commands[-1].status == "reached"):
        x, y, yaw = simulator.state
        pose = x + slid.real, y + slid.imag, yaw
        navigator.set_goal(goal)  # As a node does with each correction of the localizer.
        navigator.update_scan(**vars(simulator.scan()), pose=pose)
        commands.append(navigator.step(pose))
        simulator.advance(commands[-1].v, commands[-1].omega)
        turn = cmath.rect(1, yaw) - cmath.rect(1, simulator.state[2])
        slid, turns = slid + pivot(turns) * turn, turns + abs(turn)
    return commands, pose


@pytest.mark.parametrize(
    ("pivot", "goal"),
    [
        (-0.06, (2, 0, 3)),
        (-0.2, (1, 1, -1.5)),
        (0.15, (1, 1, -1.5)),
        (0.1 - 0.08j, (2, 0, 3)),
        (0.2, (0.1, 0.1)),
        (-0.3, (-0.15, 0.02)),
    ],
)
def test_a_base_that_pivots_off_its_origin_arrives(pivot, goal):
    commands, pose = pivoting(lambda _: pivot, goal)
    assert commands[-1].status == "reached"
    assert math.dist(pose[:2], goal[:2]) < 0.06
    assert all(abs(math.remainder(pose[2] - yaw, math.tau)) < 0.1 for yaw in goal[2:])


def test_one_whose_pivot_wanders_never_claims_a_false_arrival_and_comes_to_rest():
    commands, pose = pivoting(lambda turns: cmath.rect(0.3, 0.9 * turns), (2, 0, 3), 50)
    if commands[-1].status == "reached":
        assert math.dist(pose[:2], (2, 0)) < 0.06
    else:
        assert {(c.status, c.v, c.omega) for c in commands[-100:]} == {("blocked", 0, 0)}


@pytest.mark.parametrize("view", [120, 180])
def test_a_goal_is_reached_after_someone_on_it_has_left_unseen(view):
    start, room = (2.1, -0.5, math.pi), [box(-2, -3, 5, 3)]
    taken = robot_scenario(start=start, view=360, walls=room, discs=[[2.3, 0, 0.22]])
    free = robot_scenario(start=start, view=view, walls=room)

    def look_back_once(navigator, simulator):
        if not simulator.time:
            for _ in range(3):
                navigator.update_scan(**vars(RobotSimulator(taken).scan()), pose=start)

    trial = drive(free, [2.3, 0], each=look_back_once, until=["reached"])
    assert "blocked" in trial.statuses
    assert trial.statuses[-1] == "reached"
