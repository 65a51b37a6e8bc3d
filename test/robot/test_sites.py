"""A map, a mask and zones in the map's frame, and a speed limit. shapely judges the runs."""

import cmath
import copy
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
from robot_trials import DISC, JACKAL, box, drive, open_space, ring, robot_scenario

from clfcbf_ros import Navigator, OccupancyMap, StateError, load_scenario
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

ROOM = box(-2, -3, 8, 3)


def grid_of(*shapes):
    """Return a grid from (−4, −8) to (26, 8), occupied wherever a shape touches a cell."""
    x, y = np.meshgrid(np.arange(-4, 26, 0.05) + 0.025, np.arange(-8, 8, 0.05) + 0.025)
    inside = shapely.contains_xy(shapely.union_all(shapes).buffer(0.026), x, y)
    return OccupancyMap(100 * inside, 0.05, (-4, -8, 0))


def at_start(action):
    return lambda navigator, simulator: simulator.time or action(navigator)


def swept(trial):
    return shapely.multipolygons([trial.scenario.robot.outline(pose) for pose in trial.poses]).geoms


def length(trial):
    return shapely.LineString(trial.poses[:, :2]).length


def hardest_braking(trial):
    return np.abs(np.diff(trial.velocities, axis=0)).max(axis=0) / 0.05


def test_a_map_keeps_the_robot_out_of_a_dead_end_that_it_cannot_see():
    walls = [box(-2, -5, 24, 5), [[3, 2], [20, 2], [20, -5]]]
    grid = grid_of(*map(shapely.LineString, walls))
    trial = drive(robot_scenario(walls=walls), [22, 0], each=at_start(lambda n: n.set_map(grid)))
    assert set(trial.statuses) == {"ok", "reached"}
    assert trial.clearance > 0.05
    assert length(trial) < 1.07 * shapely.LineString([[0, 0], [3, 2], [20, 2], [22, 0]]).length


def test_the_way_keeps_to_the_floor_that_the_map_knows():
    cells = np.zeros((60, 100))
    cells[:45, 48:52] = 100
    for beyond in (cells, np.pad(cells, ((30, 0), (0, 0)), constant_values=-1)):
        navigator = Navigator(robot_scenario(DISC))
        navigator.set_map(OccupancyMap(beyond, 0.1, (-1, 5 - 0.1 * len(beyond), 0)))
        navigator.set_goal([8, 0])
        for _ in range(20):
            navigator.update_scan(**ring(open_space()))
            navigator.step((0, 0, 0))
        assert navigator.route[:, 1].max() > 3.5


@pytest.mark.parametrize("is_mask", [False, True])
def test_the_sensors_overrule_a_map_but_never_a_mask(is_mask):
    gone = shapely.box(2, -3, 2.6, 3)
    grid = grid_of(shapely.LineString(ROOM), gone)
    give = at_start(lambda n: (n.set_keep_out if is_mask else n.set_map)(grid))
    trial = drive(robot_scenario(walls=[ROOM], discs=[[4, 0, 0.3]]), [6, 0], each=give)
    assert trial.statuses[-1] == ("blocked" if is_mask else "reached")
    assert shapely.intersects(gone, swept(trial)).any() != is_mask
    assert trial.clearance > 0.05


def test_a_mapped_wall_that_gives_no_echo_still_stops_a_joystick():
    wall = shapely.LineString([[2, -3], [2, 3]])
    give = at_start(lambda navigator: navigator.set_map(grid_of(wall)))
    trial = drive(robot_scenario(), joystick=lambda _: (1.0, 0.0), seconds=4, each=give)
    assert 0.05 < shapely.distance(wall, swept(trial)).min() < 0.2


@pytest.mark.parametrize("as_mask", [False, True])
def test_a_zone_stands_in_the_map_while_the_odometry_drifts(as_mask):
    pit = shapely.box(2, -1, 4, 1.5)
    zones = [] if as_mask else [{"box": {"lower": [2, -1], "upper": [4, 1.5]}}]
    scenario = robot_scenario(obstacles=zones, walls=[ROOM])
    navigator, simulator = Navigator(scenario), RobotSimulator(scenario)
    navigator.set_keep_out(grid_of(pit) if as_mask else None)
    gaps = []
    while simulator.time < 20:
        x, y, yaw = simulator.state
        turn, shift = 2 + 0.02 * simulator.time, 30 + 0.05j * simulator.time
        here, goal = (shift + cmath.rect(1, turn) * place for place in (complex(x, y), 6))
        pose = here.real, here.imag, yaw + turn
        if len(gaps) % 4 == 0:
            navigator.set_map_origin([shift.real, shift.imag, turn])
            navigator.set_goal([goal.real, goal.imag])
        navigator.update_scan(**vars(simulator.scan()), pose=pose)
        command = navigator.step(pose)
        simulator.advance(command.v, command.omega)
        gaps.append(pit.distance(shapely.Polygon(scenario.robot.outline(simulator.state))))
        if command.status == "reached":
            break
    assert command.status == "reached"
    assert math.dist(simulator.state[:2], (6, 0)) < 0.1
    assert min(gaps) > 0.05


@pytest.mark.parametrize("robot", [JACKAL, DISC])
@pytest.mark.parametrize(("jump", "ends"), [(0.3, "reached"), (0.45, "reached"), (0.9, "blocked")])
def test_a_jump_that_puts_a_zone_on_the_robot_is_no_jerk_and_no_trap(robot, jump, ends):
    zone = {"box": {"lower": [-1, 0.6], "upper": [2.8, 3]}}
    scenario, edge = robot_scenario(robot, obstacles=[zone], view=360), []

    def localize(navigator, simulator):
        if simulator.state[0] > 1.5 and not edge:
            edge.append(simulator.state[1] + 0.5 - jump)
            navigator.set_map_origin([0, edge[0] - 0.6, 0])

    trial = drive(scenario, [4.5, 0], each=localize, seconds=14, until=["reached"])
    assert trial.statuses[-1] == ends
    limits = scenario.robot.max_acceleration, scenario.robot.max_turn_acceleration
    assert (hardest_braking(trial) <= np.add(limits, 1e-6)).all()
    beside = trial.poses[(trial.poses[:, 0] > 1.5) & (trial.poses[:, 0] < 2.8)]
    assert beside[:, 1].max() < edge[0] - 0.5 + jump + 0.02


def test_a_zone_that_is_held_off_cannot_be_pushed_on():
    scenario = robot_scenario(DISC, obstacles=[{"box": {"lower": [0.5, -30], "upper": [4, 30]}}])
    rng = np.random.default_rng(0)
    trial = drive(
        scenario,
        joystick=lambda time: (0.8, math.sin(time)),
        seconds=15,
        each=lambda navigator, _: navigator.set_map_origin([rng.uniform(-0.4, -0.3), 0, 0]),
    )
    assert trial.poses[:, 0].max() < 0.03


def test_a_copy_goes_on_alike_in_the_middle_of_a_search_and_a_reset_keeps_the_site():
    navigator = Navigator(robot_scenario())
    navigator.set_map(grid_of(shapely.box(10, -7, 11, 7)))
    navigator.set_keep_out(grid_of(shapely.box(2, -1, 3, 1)))
    navigator.set_speed_limit(0.3)
    navigator.set_goal([20, 0])

    def period(one, pose=(0, 0, 0)):
        one.update_scan(**ring(open_space(), pose))
        return one.step(pose)

    period(navigator)
    all_three = navigator, copy.deepcopy(navigator), pickle.loads(pickle.dumps(navigator))
    first, *others = ([period(one) for _ in range(30)] for one in all_three)
    assert others == [first, first]
    assert 0 < first[-1].v <= 0.3
    navigator.reset()
    navigator.set_goal([20, 0])
    assert "keep-out mask" in period(navigator, (2.5, 0, 0)).reason


@pytest.mark.parametrize("name", ["jackal", "ridgeback", "f1tenth"])
def test_each_base_slows_to_a_speed_limit_and_keeps_to_it(name):
    scenario = load_scenario(name)
    world = robot_scenario(view=360, walls=[box(-3, -4, 30, 4)], discs=[[7, 0.1, 0.3]]).robot.world
    scenario = replace(scenario, robot=replace(scenario.robot, world=world, start_pose=[0, 0, 0]))
    navigator, simulator, speeds = Navigator(scenario), RobotSimulator(scenario), []
    navigator.set_goal([25, 0])
    dt, brakes = scenario.simulation.dt, scenario.robot.max_acceleration
    for limit, seconds in ((None, 2), (0.4, 12), (0, 1), (None, 2)):
        navigator.set_speed_limit(limit)
        for period in range(round(seconds / dt)):
            simulator.feed(navigator)
            command = navigator.step(simulator.odometry)
            simulator.advance(command.v, command.omega, command.vy)
            speeds.append(math.hypot(command.v, command.vy))
            if limit is not None and period * dt > scenario.robot.max_speed / brakes:
                assert speeds[-1] <= limit + 1e-9
        assert speeds[-1] > 0.45 if limit is None else speeds[-1] == pytest.approx(limit, abs=0.1)
    assert np.abs(np.diff(speeds)).max() <= max(brakes * dt, scenario.robot.min_speed) + 1e-9


def test_a_crawl_is_no_stall_and_a_joystick_keeps_its_curve():
    slow = at_start(lambda navigator: navigator.set_speed_limit(0.015))
    trial = drive(robot_scenario(DISC), [1, 0], each=slow, seconds=8)
    assert {(command.status, command.reason) for command in trial.commands} == {("ok", "")}
    last = drive(robot_scenario(DISC), joystick=lambda _: (0.6, 1), each=slow, seconds=1).commands[
        -1
    ]
    assert (last.v, last.omega) == pytest.approx((0.015, 0.025))
    assert (last.limited, last.reason) == (True, "the command is over the speed limit")


def test_bad_arguments_are_named():
    navigator = Navigator(robot_scenario())
    for call, value, words in (
        (navigator.set_speed_limit, -1, "speed limit must be 0 or more"),
        (navigator.set_speed_limit, math.nan, "speed limit must be finite"),
        (navigator.set_map_origin, [1, 2], r"origin must be \(x, y, yaw\)"),
        (navigator.set_keep_out, np.zeros((2, 2)), "an OccupancyMap or None, not a ndarray"),
    ):
        with pytest.raises(StateError, match=words):
            call(value)
