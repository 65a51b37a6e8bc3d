"""Goals and plans as a planner and a localizer send them: again and again, slightly moved."""

import math

import numpy as np
import pytest
import shapely
from robot_trials import DISC, JACKAL, ORIGIN, box, drive, open_space, ring, robot_scenario

from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.robot.planning.polyline import resample

PLANS = {
    "patrol": [[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]],
    "two laps": [[0, 0], *[[1.5, 0], [1.5, 1.5], [0, 1.5], [0, 0]] * 2],
    "out and back twice": [[0, 0], [3, 0], [1, 0], [2, 0], [0, 0]],
    "crossing": [[0, 0], [3, 0], [3, 1.5], [1.5, 1.5], [1.5, -1.5]],
}
CUP = [[1, 1.5], [3, 1.5], [3, -1.5], [1, -1.5]]


def corrected(points, rng, size=0.01):
    """Return points as a localizer's correction moves and turns them."""
    moved = np.array(points, float) @ [1, 1j] * np.exp(1j * rng.normal(0, size / 3))
    return np.column_stack([moved.real, moved.imag]) + rng.normal(0, size, 2)


def assert_driven_whole(trial, corners):
    assert trial.statuses[-1] == "reached"
    track = trial.poses[:, :2]
    for corner in corners:
        near = np.hypot(*(track - corner).T) < 0.3
        assert near.any(), f"{corner} was left out"
        track = track[near.argmax() :]
    assert shapely.LineString(trial.poses[:, :2]).length < 1.1 * shapely.LineString(corners).length


@pytest.mark.parametrize(("name", "every"), list(zip(PLANS, (1, 20, 1, 7), strict=True)))
def test_a_plan_that_meets_itself_is_driven_once_and_whole(name, every):
    rng, plan = np.random.default_rng(0), resample(np.array(PLANS[name], float), 0.05)

    def resend(navigator, simulator):
        if simulator.steps % every == 0:
            navigator.set_path(corrected(plan, rng))

    assert_driven_whole(drive(robot_scenario(delay=0.1), each=resend), PLANS[name])


def test_a_plan_that_leaves_out_what_was_driven_continues():
    corners = PLANS["out and back twice"]
    plan = resample(np.array(corners, float), 0.05)

    def resend(navigator, simulator):
        driven = len(plan) - 1
        if simulator.steps:
            driven = int(shapely.LineString([*navigator.route, corners[-1]]).length / 0.05) + 6
        navigator.set_path(plan[-1 - min(driven, len(plan) - 1) :])

    assert_driven_whole(drive(robot_scenario(DISC), each=resend), corners)


def test_a_patrol_is_begun_at_its_start_although_its_end_is_nearer():
    trial = drive(robot_scenario(start=(0, 0.5, 0)), path=PLANS["patrol"])
    assert_driven_whole(trial, [[0, 0.5], *PLANS["patrol"][1:]])


def test_a_patrol_that_is_cut_off_is_blocked_and_not_reached():
    scenario = robot_scenario(DISC, view=360, walls=[box(-1, -1, 3, 1)])
    trial = drive(scenario, path=[[0, 0], [8, 0], [8, 4], [-0.5, 4], [0, 0]])
    assert trial.statuses[-1] == "blocked"


@pytest.mark.parametrize("replans", [False, True])
def test_a_detour_outlasts_corrections_and_a_planner_that_does_not_see_the_wall(replans):
    rng, scenario = np.random.default_rng(1), robot_scenario(DISC, start=(2, 0, 0), walls=[CUP])

    def resend(navigator, simulator):
        goal = corrected([[5, 0]], rng)[0]
        if not replans:
            navigator.set_goal(goal)
        elif simulator.steps % 20 == 0:
            navigator.set_path(resample(np.array([simulator.state[:2], goal]), 0.05))

    trial = drive(scenario, each=resend)
    assert trial.statuses[-1] == "reached"
    assert len(trial.commands) < 1.3 * len(drive(scenario, (5, 0)).commands)


@pytest.mark.parametrize("kind", ["goal", "another way each time"])
def test_sending_again_hides_no_stall(kind):
    rng, navigator, statuses = np.random.default_rng(2), Navigator(robot_scenario()), set()
    for period in range(400):
        goal = corrected([[4, 0]], rng)[0]
        if kind == "goal":
            navigator.set_goal(goal)
        elif period % 20 == 0:
            navigator.set_path([[0, 0], [1, 0], [2, (-1) ** (period // 20)], goal])
        navigator.update_scan(**ring(open_space()))
        statuses.add(navigator.step(ORIGIN).status)
    assert "blocked" in statuses


def test_a_plan_that_really_differs_takes_effect_at_once():
    navigator = Navigator(robot_scenario())
    navigator.update_scan(**ring(open_space()))
    for plan in ([[0, 0], [4, 0]], [[0, 0], [0, 2], [4, 0]], [[0, 0], [0, -3]]):
        navigator.set_path(plan)
        navigator.step(ORIGIN)
        assert navigator.route == pytest.approx(np.array(plan), abs=0.05)


def test_noise_does_not_undo_an_arrival_but_a_small_move_of_the_goal_does():
    rng = np.random.default_rng(3)

    def resend(navigator, simulator):
        goal = (1, 0, 0) if simulator.time < 5 else (1.15, 0, 0.15)
        navigator.set_goal(goal + rng.normal(0, 0.003, 3))

    trial = drive(robot_scenario(JACKAL, delay=0.1), each=resend, seconds=10, until=())
    assert set(trial.statuses[trial.statuses.index("reached") : 100]) == {"reached"}
    assert trial.statuses[100] == "ok"
    assert trial.statuses[-1] == "reached"
    assert math.dist(trial.poses[-1], (1.15, 0, 0.15)) < 0.06
