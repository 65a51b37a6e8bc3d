"""The omnidirectional and the car-like base, in the benchmarks' simulator and in our own."""

import copy
import math

import numpy as np
import pytest
import shapely
from robot_trials import DISC, ORIGIN, open_space, ring, robot_scenario
from shapely import box

from benchmarks.bases import scenario_of
from benchmarks.crowd_world import CrowdWorld, Lidar
from benchmarks.crowds import run as cross_crowd
from benchmarks.floors import CAR, DT, OMNI, Floor, clutter, scaled, scenes
from clfcbf_ros import (
    Navigator,
    ScenarioError,
    dump_scenario,
    load_scenario,
    parse_scenario,
    simulate,
)

HALL = box(-8, -8, 8, 8)
both = pytest.mark.parametrize("plant", [CAR, OMNI], ids=["car", "omni"])


def columns(run, *names):
    return (np.array([getattr(command, name) for command in run.commands]) for name in names)


def check_limits(run, plant, smooth=True):
    """Every command is one that the base can follow."""
    v, vy, omega, angle = columns(run, "v", "vy", "omega", "steering_angle")
    speed, band = np.hypot(v, vy), plant.get("min_speed", 0)
    assert speed.max() <= plant["max_speed"] + 1e-9
    assert np.abs(vy).max() <= plant.get("max_lateral_speed", 0) + 1e-9
    assert v.min() >= -plant.get("max_reverse_speed", math.inf) - 1e-9
    assert np.abs(omega).max() <= plant.get("max_turn_rate", math.inf) + 1e-9
    assert not ((speed > 0) & (speed < band - 1e-9)).any()
    if smooth:
        assert np.abs(np.diff(v + 1j * vy)).max() <= plant["max_acceleration"] * DT + band + 1e-9
    if "wheelbase" in plant:
        assert omega == pytest.approx(v * np.tan(angle) / plant["wheelbase"])
        assert np.abs(angle).max() <= plant["max_steering_angle"] + 1e-9
        assert not smooth or np.abs(np.diff(angle)).max() <= plant["max_steering_rate"] * DT + 1e-9


@pytest.mark.parametrize(("seed", "name"), [*enumerate(scenes(np.random.default_rng(0)))])
def test_each_scene_is_driven_within_the_limits(seed, name):
    plant, floor, start, goal = scaled(
        scenes(np.random.default_rng(seed))[name], (1, 0.5)[seed % 2]
    )
    run = Floor(plant, floor, start, seed, by_angle=seed % 3 == 0)
    assert run.drive_to(goal) == "reached"
    assert run.gap > plant["margin"] / 2
    check_limits(run, plant)


@both
@pytest.mark.parametrize("by_angle", [False, True])
def test_a_joystick_touches_nothing_on_a_late_base(plant, by_angle):
    plant = {**plant, "max_speed": 2.0, "delay": 0.15}
    floor, start, _ = clutter(np.random.default_rng(int(by_angle)), 1.2)
    run = Floor(plant, floor, (-4.3, *start[1:]), late=3, by_angle=by_angle)
    assert run.ram(20) > 3
    assert run.gap > 0.01
    check_limits(run, plant, smooth=False)


@both
def test_dead_bands_with_delay_and_a_narrow_view(plant):
    plant = {**plant, "min_speed": 0.08, "delay": 0.2, "max_turn_rate": 0.8}
    run = Floor(plant, HALL - box(1.5, -0.6, 2, 0.8), ORIGIN, late=4, view=math.radians(240))
    assert run.drive_to((4, 1, 2.0)) == "reached"
    check_limits(run, plant)


@both
def test_a_base_that_may_not_reverse_gets_to_a_goal_behind_it(plant):
    plant = {**plant, "max_reverse_speed": 0}
    run = Floor(plant, HALL, ORIGIN)
    assert run.drive_to((-1.5, 0.3, 0)) == "reached"
    check_limits(run, plant)


@both
def test_a_path_is_kept_to_and_its_heading_reached(plant):
    path = [(x, math.sin(x / 1.5)) for x in np.linspace(0, 7, 50)]
    run = Floor(plant, HALL, (0, 0, 0.5))
    run.navigator.set_path(path, -0.4)
    assert run.drive_to(None) == "reached"
    assert run.pose == pytest.approx([*path[-1], -0.4], abs=0.055)
    places = shapely.points(np.array(run.poses)[:, :2])
    assert shapely.distance(places, shapely.LineString(path)).max() < 0.35


@pytest.mark.parametrize("kind", ["omnidirectional", "ackermann"])
@pytest.mark.parametrize("scene", ["head_on", "crossing"])
def test_someone_who_does_not_give_way_is_passed(kind, scene):
    assert cross_crowd(CrowdWorld(scene, 3, Lidar(), kind=kind), {})[0] == "reached"


@both
def test_a_camera_and_a_lidar_take_it_round_a_table(plant):
    lidar = {"name": "lidar", "type": "scan", "topic": "scan", "pose": plant["lidar_pose"]}
    camera = {"name": "camera", "type": "cloud", "topic": "points", "pose": [0.2, 0, 0.5]}
    plant = {**plant, "lidar_pose": [0, 0, 0], "height": 1.0, "sensors": [lidar, camera]}
    world = {"boxes": [[2.5, -0.5, 0.6, 3.2, 0.3, 0.7]], "camera": {"columns": 60, "rows": 36}}
    run = simulate(robot_scenario(plant, view=360, **world).with_goal([6, 0]))
    assert run.outcome == "reached"
    assert np.abs(run.states[:, 1]).max() > 0.5


@both
def test_a_copy_goes_on_as_the_original_does(plant):
    run = Floor(plant, HALL, ORIGIN)
    run.drive_to((0.5, 1.5, 2.0), seconds=1.5)
    twin = copy.deepcopy(run)
    assert [twin.period() for _ in range(30)] == [run.period() for _ in range(30)]
    assert run.commands[-1].v


def test_an_omnidirectional_base_holds_its_heading_or_turns_on_the_way():
    run = Floor(OMNI, HALL, (0, 0, 0.3))
    assert run.drive_to((-1, 4)) == "reached"
    assert np.array(run.poses)[:, 2] == pytest.approx(0.3, abs=0.01)
    assert max(command.vy for command in run.commands) == pytest.approx(0.7)
    run = Floor(OMNI, HALL, ORIGIN)
    assert run.drive_to((0, 5, 2.0)) == "reached"
    x, y, yaw = np.array(run.poses).T
    assert np.abs(x).max() < 0.2
    assert yaw[y > 4] == pytest.approx(2.0, abs=0.1)


def test_a_long_omnidirectional_base_turns_to_fit_a_door():
    plant = {**OMNI, "footprint": [[0.6, 0.25], [0.6, -0.25], [-0.6, -0.25], [-0.6, 0.25]]}
    run = Floor(plant, HALL - box(-8, 2, -0.4, 2.1) - box(0.4, 2, 8, 2.1), ORIGIN)
    assert run.drive_to((0, 4, 0)) == "reached"


def test_it_does_not_slide_into_what_it_has_not_seen():
    run = Floor(OMNI, HALL, ORIGIN, view=math.radians(100))
    commands = [run.period((0, 0, 0.5)) for _ in range(30)]
    assert abs(run.pose[1]) < 0.25
    assert "has not seen" in commands[-1].reason


def test_a_car_backs_up_to_a_goal_just_behind_it_and_along_a_path_with_a_cusp():
    run = Floor(CAR, HALL, ORIGIN)
    assert run.drive_to((-1.2, 0)) == "reached"
    assert max(command.v for command in run.commands) <= 0
    turns = np.linspace(0, 1, 12)
    there = 1.2j - 1.2j * np.exp(1j * turns)
    back = there[-1] - 1.2j * np.exp(1j) * (1 - np.exp(1j * turns))
    path = np.concatenate([there, back]).view(float).reshape(-1, 2)
    run = Floor(CAR, HALL, ORIGIN)
    run.navigator.set_path(path, 2.0)
    assert run.drive_to(None) == "reached"
    places = shapely.points(np.array(run.poses)[:, :2])
    assert shapely.distance(places, shapely.LineString(path)).max() < 0.25


def test_a_car_that_cannot_turn_round_says_so_and_never_turns_in_place():
    run = Floor(CAR, box(-1, -0.35, 2.5, 0.35), ORIGIN)
    assert run.drive_to((1, 0, math.pi), seconds=30) == "blocked"
    assert "no room to turn to its heading" in run.commands[-1].reason
    assert math.dist(run.pose[:2], (1, 0)) < 0.06
    check_limits(run, CAR)


@pytest.mark.parametrize("goal", [(0.02, 0.02, -1.64), (-0.18, -0.07, 1.85)])
def test_a_car_that_is_blind_behind_finds_another_way_to_turn(goal):
    assert Floor(CAR, HALL, ORIGIN, view=math.radians(270)).drive_to(goal) == "reached"


def test_a_car_whose_wheels_slip_goes_through_its_recoveries_without_turning_in_place():
    navigator, commands = Navigator(scenario_of(CAR)), []
    navigator.set_goal([3, 1])
    while not commands or commands[-1].status != "blocked":
        navigator.update_scan(**ring(open_space()))
        commands.append(navigator.step(ORIGIN))
        assert len(commands) < 1200
    assert not any(command.omega and not command.v for command in commands)


def test_the_stop_check_knows_where_the_wheels_point():
    """A post stands beside the nose. Straight on is clear, but not with the wheels still turned."""
    floor, speeds = HALL - box(0.75, 0.29, 0.85, 0.39), []
    for omega in (0.0, 0.3):
        run = Floor({**CAR, "max_steering_rate": 0.2}, floor, ORIGIN, by_angle=True)
        for _ in range(60):
            run.navigator.update_scan(**run.scan())
            run.navigator.filter_velocity(ORIGIN, 0.001, omega / 250)
        speeds.append(run.navigator.filter_velocity(ORIGIN, 1.0, 0.0, (0.5, omega * 2)).v)
    assert speeds[0] > 0.2
    assert speeds[1] < speeds[0] / 2


@pytest.mark.parametrize(
    ("plant", "asked", "answer", "words"),
    [
        (CAR, (0.5, 0.3, 0), (0.5, 0.3, 0), ""),
        (CAR, (-0.5, 0.3, 0), (-0.5, 0.3, 0), ""),
        (CAR, (0, 1, 0), (0, 0, 0), "cannot turn in place"),
        (CAR, (0.5, -2, 0), (0.5, -math.tan(0.56), 0), "max_steering_angle"),
        (CAR, (0.5, 0, 0.2), (0.5, 0, 0), "cannot move sideways"),
        (OMNI, (0.3, 0.5, -0.6), (0.3, 0.5, -0.6), ""),
        (OMNI, (0.2, 0, 1.4), (0.1, 0, 0.7), "max_lateral_speed"),
        ({"type": "differential_drive", **DISC}, (0.5, 0, 0.2), (0.5, 0, 0), "move sideways"),
    ],
)
def test_what_a_base_cannot_follow_is_reported_as_limited(plant, asked, answer, words):
    navigator = Navigator(scenario_of(plant))
    navigator.update_scan(**ring(open_space()))
    command = navigator.filter_velocity(ORIGIN, *asked[:2], vy=asked[2])
    assert (command.v, command.omega, command.vy) == pytest.approx(answer)
    assert (command.limited, bool(command.reason)) == (bool(words), bool(words))
    assert words in command.reason


def test_a_measured_sideways_speed_counts():
    navigator, ranges = Navigator(scenario_of(OMNI)), open_space()
    ranges[250:291] = 0.75
    navigator.update_scan(**ring(ranges))
    sliding = copy.deepcopy(navigator).filter_velocity(ORIGIN, 0, 0, (0, 0, 0.7), vy=0.3)
    assert (navigator.filter_velocity(ORIGIN, 0, 0, (0, 0), vy=0.3).vy, sliding.vy) == (0.3, 0)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({**CAR, "max_lateral_speed": 1}, "plant.max_lateral_speed: .* goes with omnidirectional"),
        ({**CAR, "max_turn_acceleration": 1}, "plant.max_turn_acceleration: .* differential_drive"),
        ({**OMNI, "wheelbase": 0.3}, "plant.wheelbase: .* goes with ackermann"),
        ({**DISC, "max_steering_angle": 0.3}, "plant.max_steering_angle: .* goes with ackermann"),
        ({**DISC, "type": "ackermann"}, "plant.wheelbase: is missing"),
        ({**CAR, "wheelbase": 0}, "plant.wheelbase: must be positive"),
        ({**CAR, "wheelbase": 0.7}, "plant.wheelbase: puts the front axle beyond the outline"),
        ({**CAR, "max_steering_angle": 32}, "plant.max_steering_angle: .* is it in radians"),
        ({**CAR, "min_speed": 0.2, "max_turn_rate": 0.1}, "plant.max_turn_rate: must be at least"),
        ({**OMNI, "min_speed": 0.8}, "plant.max_lateral_speed: must be at least min_speed"),
        ({**CAR, "type": "ackerman"}, "did you mean 'ackermann'"),
    ],
)
def test_a_wrong_base_is_refused_by_name(plant, message):
    with pytest.raises(ScenarioError, match=message):
        robot_scenario(plant)


@pytest.mark.parametrize(("name", "third"), [("ridgeback", 0.4), ("f1tenth", 0.2)])
def test_a_shipped_robot_arrives_after_a_round_trip_through_text(name, third):
    text = dump_scenario(load_scenario(name))
    scenario = parse_scenario(text)
    run = simulate(scenario)
    assert (run.outcome, dump_scenario(scenario)) == ("reached", text)
    assert run.min_barrier > scenario.robot.margin
    assert np.abs(run.inputs[:, 2]).max() > third
