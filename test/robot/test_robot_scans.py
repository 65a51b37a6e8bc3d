"""Scans as drivers send them, and what the navigator remembers of them."""

import math

import numpy as np
import pytest
from robot_trials import DISC, JACKAL, ORIGIN, data_folder, open_space, ring, robot_scenario

from benchmarks.laser_logs import LOGS, replay
from clfcbf_ros.errors import StateError
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.robot.perception.obstacle_layer import CAPACITY
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

FRONT_ONLY = {"angle_min": -math.pi / 2, "angle_increment": math.pi / 359}


def heading_off(robot=JACKAL):
    navigator = Navigator(robot_scenario(robot))
    navigator.set_goal([5, 0])
    return navigator


def command_for(scan, robot=JACKAL):
    navigator = heading_off(robot)
    navigator.update_scan(**scan)
    return navigator.step(ORIGIN)


@pytest.mark.parametrize("reading", [math.nan, 0.0, -1.0, 0.05, 30.0, 81.9, 0.12])
def test_a_reading_that_is_invalid_out_of_range_or_of_the_body_is_no_obstacle(reading):
    navigator = heading_off()
    assert navigator.update_scan(**ring(open_space(reading)))
    assert len(navigator.returns) == 0
    assert navigator.step(ORIGIN) == command_for(ring(open_space()))


@pytest.mark.parametrize("range_min", [0.1, 0.5])
def test_minus_infinity_forbids_driving_towards_it_until_it_goes(range_min):
    navigator = heading_off()
    navigator.update_scan(**ring(open_space(-math.inf), range_min=range_min))
    assert navigator.step(ORIGIN).v <= 0
    assert navigator.filter_velocity(ORIGIN, 1, 0).v == 0
    assert navigator.filter_velocity(ORIGIN, -0.2, 0).v == -0.2
    navigator.update_scan(**ring(open_space(), range_min=range_min))
    assert navigator.filter_velocity(ORIGIN, 1, 0).v == 1


@pytest.mark.parametrize(
    "scan",
    [
        ring([]),
        ring([math.nan] * 360),
        ring([0.0] * 360),
        ring([-math.inf] * 360),
        ring(open_space(), angle_increment=0),
        ring(open_space(), angle_min=math.nan),
        ring(open_space(), range_max=0),
    ],
)
def test_a_useless_scan_stops_the_robot_until_a_good_one(scan):
    navigator = heading_off()
    for good in (True, False, True):
        assert navigator.update_scan(**(ring(open_space()) if good else scan)) == good
        command = navigator.step(ORIGIN)
        assert (command.v > 0, command.status) == (good, "ok" if good else "no_scan")


def test_no_scan_or_a_stale_one_stops_the_robot():
    navigator = heading_off()
    assert navigator.step(ORIGIN).status == "no_scan"
    navigator.update_scan(**ring(open_space()))
    commands = [navigator.step(ORIGIN) for _ in range(12)]
    assert [command.status for command in commands] == ["ok"] * 11 + ["stale_scan"]
    assert (commands[-1].v, commands[-1].reason) == (0, "the last scan is 0.55 s old")
    assert navigator.filter_velocity(ORIGIN, 1, 0).v == 0


@pytest.mark.parametrize(("now", "status"), [(100.1, "ok"), (101, "stale_scan"), (5, "stale_scan")])
def test_a_scan_ages_from_its_own_stamp(now, status):
    navigator = heading_off()
    navigator.update_scan(**ring(open_space()), stamp=100)
    assert navigator.step(ORIGIN, stamp=now).status == status


def test_returns_land_on_the_obstacle_wherever_the_lidar_is_mounted():
    robot = {**JACKAL, "lidar_pose": [-0.1, 0.05, math.pi]}
    scenario = robot_scenario(robot, start=(1, 2, 7.0), view=180, discs=[[0, 0, 0.5]])
    navigator, simulator = Navigator(scenario), RobotSimulator(scenario)
    navigator.update_scan(**vars(simulator.scan()), pose=simulator.state)
    assert len(navigator.returns) > 50
    assert np.hypot(*navigator.returns.T) == pytest.approx(0.5, abs=1e-6)


def test_reversed_beams_and_a_backward_lidar_give_the_same_command():
    ranges = open_space()
    ranges[170:230] = 0.6
    usual = command_for(ring(ranges), DISC)
    step = math.tau / 360
    clockwise = ring(ranges[::-1], angle_min=math.pi - step, angle_increment=-step)
    backward = command_for(ring(np.roll(ranges, 180)), {**DISC, "lidar_pose": [0, 0, math.pi]})
    assert usual != command_for(ring(open_space()), DISC)
    assert command_for(clockwise, DISC) == usual
    assert (backward.v, backward.omega) == pytest.approx((usual.v, usual.omega))


def test_a_wide_shadow_of_the_body_is_unseen_space():
    ranges = open_space()
    ranges[:50] = ranges[-50:] = 0.15
    navigator = heading_off()
    navigator.update_scan(**ring(ranges))
    assert navigator.filter_velocity(ORIGIN, -1, 0).v == 0
    assert navigator.filter_velocity(ORIGIN, 1, 0).v == 1


def test_returns_out_of_view_are_remembered_and_those_seen_through_are_forgotten():
    navigator, turned = heading_off(), (0, 0, math.pi)
    navigator.update_scan(**ring(open_space(0.344)))
    navigator.update_scan(**ring(open_space(math.nan)))
    navigator.update_scan(**ring(open_space(), turned, **FRONT_ONLY))
    command = navigator.filter_velocity(turned, -2, 0)
    assert -0.5 < command.v < 0
    assert command.clearance == pytest.approx(0.126, abs=0.02)
    for _ in range(21):
        navigator.hold()
    navigator.update_scan(**ring(open_space()))
    assert len(navigator.returns) == 0


@pytest.mark.parametrize(("distance", "kept"), [(0.4, True), (3.0, False)])
def test_age_forgets_only_distant_returns(distance, kept):
    navigator = heading_off()
    navigator.update_scan(**ring(open_space(distance)))
    for _ in range(1300):
        navigator.hold()
    navigator.update_scan(**ring(open_space(), (0, 0, math.pi), **FRONT_ONLY))
    assert (len(navigator.returns) > 0) == kept


def test_memory_is_bounded():
    navigator, rng = heading_off(), np.random.default_rng(0)
    for _ in range(50):
        navigator.update_scan(**ring(np.full(3000, 5.0)))
    assert len(navigator.returns) == 3000
    for radius in np.linspace(7.5, 1, 40):  # Each ring hides the last.
        navigator.update_scan(**ring(radius + rng.normal(0, 0.01, 3000)))
    assert len(navigator.returns) == CAPACITY + 3000


@pytest.mark.parametrize(
    "call",
    [
        lambda n: n.step([0, math.nan, 0]),
        lambda n: n.step([0, 0]),
        lambda n: n.step(ORIGIN, [math.inf, 0]),
        lambda n: n.set_goal([1e300, 0]),
        lambda n: n.set_goal("kitchen"),
        lambda n: n.set_path([[0, 0], [1]]),
        lambda n: n.set_path([[0, 0], [1, math.nan]]),
        lambda n: n.filter_velocity(ORIGIN, math.nan, 0),
        lambda n: n.update_scan(**ring(open_space(), (0, 0, math.inf))),
        lambda n: n.update_scan(**ring([[1.0, 2.0]] * 2)),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call):
    navigator = heading_off()
    navigator.update_scan(**ring(open_space()))
    with pytest.raises(StateError):
        call(navigator)
    assert navigator.step(ORIGIN) == command_for(ring(open_space()))


@pytest.mark.parametrize("name", LOGS)
def test_a_real_laser_log_replays(name):
    result = replay(data_folder() / "lidar" / f"{name}.npz")
    assert result.moving > 800
    assert result.ellipses > 1000
    assert (result.outside, result.difference) == (0, 0)
