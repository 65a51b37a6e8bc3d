"""Lidars as they really are, and the simulator's keys that imitate them."""

import math

import numpy as np
import pytest
from robot_trials import DISC, ORIGIN, box, drive, open_space, ring, robot_scenario

from clfcbf_ros import Navigator, ScenarioError, StateError, dump_scenario, parse_scenario
from clfcbf_ros.simulation.robot_run import simulate_robot
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

SPELLINGS = [math.inf, math.nan, 0.0]
ROOM = box(-1.5, -2, 6, 2)


def watch(navigator, ranges, seconds, **changes):
    """Stand for a while under one scan, at 10 Hz. Tell whether it was good."""
    for _ in range(round(10 * seconds)):
        good = navigator.update_scan(**ring(ranges, **changes))
        navigator.hold(), navigator.hold()
    return good


def hall(no_echo, beams=slice(0), distance=1.0):
    """Return a scan with a pillar astern, something on these beams, and no other echo."""
    ranges = np.full(360, no_echo)
    ranges[2:8], ranges[beams] = 5.0, distance
    return ranges


def ahead(navigator):
    return np.count_nonzero(navigator.returns[:, 0] > 0)


def test_a_wall_that_goes_dark_is_not_hit_however_no_echo_is_spelt():
    trials = []
    for no_echo in SPELLINGS:
        scenario = robot_scenario(
            DISC,
            walls=[ROOM, [[3, -1], [3, 1]]],
            dark=[{"area": [2.9, -1.1, 3.1, 1.1], "after": 1}],
            lidar={"beams": 360, "noise": 0.005, "no_echo": no_echo},
        )
        trials.append(drive(scenario, joystick=lambda _: (0.8, 0), seconds=8))
    assert 0.025 < trials[0].clearance < 0.07
    assert trials[0].commands == trials[1].commands == trials[2].commands


@pytest.mark.parametrize("no_echo", SPELLINGS)
@pytest.mark.parametrize(
    ("beams", "seen", "kept", "gone"),
    [(20, 0.1, 0.5, 1), (20, 0.4, 4, 6), (20, 5, 29, 31), (80, 1, 40, None)],
)
def test_no_echo_is_outlasted_by_what_was_seen_for_long(no_echo, beams, seen, kept, gone):
    navigator = Navigator(robot_scenario())
    watch(navigator, hall(no_echo, slice(170, 170 + beams)), seen)
    watch(navigator, hall(no_echo), kept)
    assert ahead(navigator) >= beams / 2
    if gone:
        watch(navigator, hall(no_echo), gone - kept)
        assert ahead(navigator) == 0


@pytest.mark.parametrize("way", [(0, 1), (1, 0), (0.4, -0.4)])
def test_someone_who_stood_for_long_and_walks_off_leaves_nothing_behind(way):
    navigator, rng = Navigator(robot_scenario(DISC)), np.random.default_rng(0)
    beams = np.exp(1j * np.linspace(-math.pi, math.pi, 360, endpoint=False))
    for tick in range(-50, 30):
        centre = (1 + complex(*way) * max(tick, 0) / 10) / beams
        hit = (np.abs(centre.imag) < 0.2) & (centre.real > 0)
        depths = centre.real[hit] - np.sqrt(0.2**2 - centre.imag[hit] ** 2)
        watch(navigator, hall(0.0, hit, depths + rng.normal(0, 0.005, len(depths))), 0.1)
    assert np.hypot(*(navigator.returns - [1, 0]).T).min() > 0.5


def test_an_echo_from_beyond_disproves_even_a_wall_at_once():
    navigator = Navigator(robot_scenario())
    watch(navigator, hall(0.0, slice(140, 220)), 3)
    watch(navigator, hall(0.0, slice(130, 230), 20.0), 0.1)
    assert ahead(navigator) == 0


@pytest.mark.parametrize("no_echo", SPELLINGS[1:])
def test_a_blank_scan_names_the_setting_for_an_open_floor(no_echo):
    navigator = Navigator(robot_scenario())
    assert not watch(navigator, np.full(360, no_echo), 0.1)
    command = navigator.filter_velocity(ORIGIN, 1, 0)
    assert (command.v, command.status) == (0, "no_scan")
    assert "plant.open_floor" in command.reason

    navigator = Navigator(robot_scenario({**DISC, "open_floor": True}))
    assert watch(navigator, np.full(360, no_echo), 0.1)
    assert navigator.filter_velocity(ORIGIN, 0.8, 0).v == 0.8
    assert not watch(navigator, np.full(360, 0.03), 0.1)  # A cover that reads below range_min.


def test_echoes_that_go_out_of_range_show_an_open_floor_without_the_setting():
    lidar = {"beams": 360, "range_max": 2, "no_echo": 0}
    trial = drive(robot_scenario(DISC, discs=[[-1, 0, 0.2]], lidar=lidar), (4, 0))
    assert trial.statuses[-1] == "reached"


@pytest.mark.parametrize("no_echo", SPELLINGS)
def test_echoes_that_all_vanish_at_once_are_a_failure_even_on_an_open_floor(no_echo):
    navigator, blank = (
        Navigator(robot_scenario({**DISC, "open_floor": True})),
        np.full(360, no_echo),
    )
    watch(navigator, np.full(360, 3.0), 0.1)
    blank[7] = 0.9  # Speckle is no sign of life.
    assert not watch(navigator, blank, 2)
    assert "failed or is covered" in navigator.filter_velocity(ORIGIN, 1, 0).reason
    assert watch(navigator, np.full(360, 3.0), 0.1)


def test_speckle_hardly_slows_the_robot_and_a_thin_pole_is_still_avoided():
    def trial(speckle, discs=()):
        lidar = {"speckle": speckle, "noise": 0.005}
        return drive(robot_scenario(DISC, walls=[ROOM], discs=list(discs), lidar=lidar), (5, 0))

    clean, dusty, pole = trial(0), trial(2), trial(2, [[2.5, 0.02, 0.005]])
    assert dusty.statuses[-1] == pole.statuses[-1] == "reached"
    assert len(dusty.commands) < 1.15 * len(clean.commands)
    assert pole.clearance > 0.025


@pytest.mark.parametrize(("beams", "scans"), [(1, 2), (2, 1)])
def test_what_steps_out_counts_at_once_unless_it_is_one_beam_wide(beams, scans):
    navigator, ranges = Navigator(robot_scenario(DISC)), np.full(360, 5.0)
    watch(navigator, ranges, 1)
    ranges[180 : 180 + beams] = 0.3
    limited = []
    for _ in range(2):
        navigator.update_scan(**ring(ranges))
        limited.append(navigator.filter_velocity(ORIGIN, 0.8, 0).limited)
    assert limited == [scans == 1, True]


def test_noisy_posts_at_the_outline_are_learnt_but_a_thing_beside_them_is_seen():
    navigator, rng = Navigator(robot_scenario(DISC)), np.random.default_rng(0)
    clean = np.full(360, 5.0)
    clean[150:155] = clean[205:210] = 0.195
    for _ in range(100):
        watch(navigator, clean + rng.normal(0, 0.01, 360), 0.1)
    assert np.hypot(*navigator.returns.T).min() > 4.9
    clean[175:185] = 0.23
    watch(navigator, clean, 0.1)
    assert navigator.filter_velocity(ORIGIN, 0.5, 0).clearance == pytest.approx(0.03)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("upside_down", [False, True])
def test_each_beam_of_a_slow_sweep_lands_on_the_wall(stamped, upside_down):
    robot = {**DISC, "lidar_pose": [0.1, 0.05, 1], "upside_down": upside_down}
    scenario = robot_scenario(robot, walls=[box(-3, -3, 3, 3)], lidar={"sweep_time": 0.2})
    simulator, navigator, naive = RobotSimulator(scenario), Navigator(scenario), Navigator(scenario)
    poses = []
    for _ in range(12):  # It is still speeding up.
        poses.append(simulator.state)
        navigator.step(simulator.state, simulator.twist[::2], simulator.time if stamped else None)
        simulator.advance(0.8, 1.5)
    scan = {**vars(simulator.scan()), "pose": poses[-4]}
    assert scan["time_increment"] == pytest.approx(0.2 / 719)
    navigator.update_scan(**scan, stamp=simulator.time - 0.2 if stamped else None)
    naive.update_scan(**{**scan, "time_increment": 0})
    errors = [np.abs(np.abs(n.returns).max(axis=1) - 3).max() for n in (navigator, naive)]
    assert errors[0] < 0.01
    assert errors[1] > 0.2


def test_a_slow_sweep_erases_nothing_that_is_there_and_all_that_is_not():
    def world(**more):
        return robot_scenario(DISC, walls=[box(-3, -3, 3, 3)], **more)

    poles = [[1.5 * math.cos(a), 1.5 * math.sin(a), 0.03] for a in range(6)]
    navigator = Navigator(world())
    navigator.update_scan(**vars(RobotSimulator(world(discs=poles)).scan()), pose=ORIGIN)
    before = {tuple(point) for point in navigator.returns if np.hypot(*point) < 2}
    simulator = RobotSimulator(world(discs=poles[:3], lidar={"sweep_time": 0.2}))
    poses = []
    for _ in range(20):
        simulator.advance(0.3, -1.5)
        poses.append(simulator.state)
    navigator.update_scan(**vars(simulator.scan()), pose=poses[-5], sweep=poses[-4:])
    kept = np.array([point for point in navigator.returns if tuple(point) in before])
    assert set(np.round(np.arctan2(kept[:, 1], kept[:, 0])).tolist()) <= {0, 1, 2}
    assert len(kept) >= 2


def test_a_scan_that_is_far_too_large_is_refused_and_changes_nothing():
    navigator = Navigator(robot_scenario())
    navigator.update_scan(**ring(open_space()))
    for ranges in (np.broadcast_to(1.0, 7_000_000), range(10**10)):
        with pytest.raises(StateError, match="the limit is 100,000"):
            navigator.update_scan(**ring(ranges))
    assert navigator.filter_velocity(ORIGIN, 1, 0).v == 1


@pytest.mark.parametrize("no_echo", SPELLINGS)
def test_the_simulated_lidar_has_the_faults_that_it_is_given(no_echo):
    dark = [{"area": [1, -9, 3, 9], "echo": 0.25, "after": 0.05}]
    world = {"walls": [[[2, -2], [2, 2]]], "dark": dark, "lidar": {"no_echo": no_echo}}
    scenario = robot_scenario(DISC, **world)
    simulator = RobotSimulator(parse_scenario(dump_scenario(scenario)))
    ranges = simulator.scan().ranges
    np.testing.assert_array_equal(ranges[:260], no_echo)
    assert (ranges[280:440] >= 2).all()
    simulator.advance(0, 0)
    wall = np.array([simulator.scan().ranges[280:440] for _ in range(20)])
    assert np.mean((wall >= 2) & (wall < 3)) == pytest.approx(0.25, abs=0.03)


def test_the_simulated_speckle_has_its_rate():
    simulator = RobotSimulator(robot_scenario(DISC, lidar={"speckle": 3}))
    ranges = np.array([simulator.scan().ranges for _ in range(200)])
    assert np.isfinite(ranges).sum() / 200 == pytest.approx(3, abs=0.4)
    assert 0.1 <= ranges.min() < ranges[np.isfinite(ranges)].max() <= 1.6


@pytest.mark.parametrize(
    ("command", "velocity"), [((0.09, 0.3), (0, 0.3)), ((-0.1, -0.29), (-0.1, 0))]
)
def test_the_simulated_base_ignores_what_is_in_its_dead_band(command, velocity):
    simulator = RobotSimulator(robot_scenario(DISC, min_speed=0.1, min_turn_rate=0.3))
    for _ in range(5):
        simulator.advance(*command)
    assert simulator.twist[::2] == pytest.approx(velocity)


def test_the_simulated_odometry_drifts_and_the_goal_with_it():
    drift = {"distance_error": 0.1, "turn_error": -0.2, "turn_per_metre": 0.05}
    driven, turned = (RobotSimulator(robot_scenario(DISC, odometry=drift)) for _ in range(2))
    for _ in range(40):
        driven.advance(0.5, 0), turned.advance(0, 1)
    assert driven.state[1:].tolist() == [0, 0]
    assert np.hypot(*driven.odometry[:2]) == pytest.approx(1.1 * driven.state[0], rel=1e-3)
    assert driven.odometry[2] == pytest.approx(0.05 * driven.state[0])
    assert turned.odometry[2] == pytest.approx(0.8 * turned.state[2])

    run = simulate_robot(robot_scenario(DISC, odometry={"distance_error": 0.1}).with_goal([2.2, 0]))
    assert (run.outcome, run.final_state[0]) == ("reached", pytest.approx(2, abs=0.05))


@pytest.mark.parametrize(
    ("world", "words"),
    [
        ({"lidar": {"no_echo": 5}}, r"world.lidar.no_echo: must be inf, nan or 0"),
        ({"dark": [{"area": [1, 1, 0, 2]}]}, r"world.dark\[0\].area"),
        ({"boxes": [[0, 0, 1, 1, 1, 0.5]]}, r"world.boxes\[0\]"),
        ({"odometry": {"turn_eror": 0.1}}, "did you mean 'turn_error'"),
    ],
)
def test_a_wrong_fault_is_named(world, words):
    with pytest.raises(ScenarioError, match=words):
        robot_scenario(**world)
