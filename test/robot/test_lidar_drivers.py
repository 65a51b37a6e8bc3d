"""Scans as real drivers write them: the latest beam first, trimmed, and blind nearby."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from robot_trials import DISC, ORIGIN, box, ring, robot_scenario

from clfcbf_ros import Navigator, load_scenario
from clfcbf_ros.robot.io.inspection.inspection import Inspection
from clfcbf_ros.robot.io.message_filter import MessageFilter
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

HALF = np.array([2.5, 1.5])  # Of a room round the origin.
SWEEP, BEAMS = 0.2, 460


def weaving(time):
    return 0.3 * math.sin(0.5 * time), 0.0, 1.2 * math.sin(time)


def scan_of(lidar, start, pose=weaving, dark=0):
    """Write a sweep of the room as its driver would. `dark` beams at each end get no echo."""
    angles = np.arange(BEAMS) * math.tau / BEAMS
    shares = np.linspace(0, 1, BEAMS)[:: -1 if lidar.latest_first else 1]
    x, y, yaw = np.array([pose(start + SWEEP * share) for share in shares]).T
    origins = x + 1j * y + complex(*lidar.pose[:2]) * np.exp(1j * yaw)
    bearings = yaw + lidar.pose[2] + (-angles if lidar.upside_down else angles) + 1e-9
    rays = np.column_stack([np.cos(bearings), np.sin(bearings)])
    ranges = ((np.sign(rays) * HALF - origins.view(float).reshape(-1, 2)) / rays).min(axis=1)
    ranges = ranges[dark : BEAMS - dark]
    fields = {"angle_min": angles[dark], "angle_increment": angles[1], "range_max": 100.0}
    return {"ranges": ranges, **fields, "range_min": 0.1, "time_increment": SWEEP / len(ranges)}


def off_the_walls(points):
    return np.abs((np.abs(points) - HALF).max(axis=1)).max()


def placed(scenario, scan, stamp):
    """Return the returns that the control loop makes of a message."""
    navigator, history = Navigator(scenario), PoseHistory()
    for time in np.arange(5, 7, 0.02):
        history.add(time, weaving(time), ORIGIN, 9)
    intake = MessageFilter(scenario.robot.sources[0], history)
    header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=stamp * 1e9))
    intake.add(SimpleNamespace(header=header, **scan))
    assert intake.deliver(navigator)
    return navigator.returns


@pytest.mark.parametrize(
    ("name", "at_end", "dark"), [("turtlebot3", 1, 0), ("turtlebot3", 1, 70), ("turtlebot4", 0, 0)]
)
def test_a_turning_turtlebot_places_its_drivers_scans_on_the_walls(name, at_end, dark):
    scenario = load_scenario(name)
    driver = replace(scenario.robot.sources[0], latest_first=True)
    scan, stamp = scan_of(driver, 6.1, dark=dark), 6.1 + SWEEP * at_end
    assert off_the_walls(placed(scenario, scan, stamp)) < 0.01
    wrong = replace(scenario, robot=replace(scenario.robot, latest_first=False))
    assert off_the_walls(placed(wrong, scan, stamp)) > 0.1


@pytest.mark.parametrize("upside_down", [False, True])
@pytest.mark.parametrize("backwards", [False, True])
def test_the_order_holds_with_any_mount_and_sign_of_the_increments(upside_down, backwards):
    keys = {"upside_down": upside_down, "trimmed": True, "lidar_pose": [0.1, 0, 1]}
    scenario = robot_scenario({**DISC, **keys, "latest_first": not backwards})
    scan = scan_of(replace(scenario.robot.sources[0], latest_first=True), 6.1, dark=30)
    if backwards:
        last = scan["angle_min"] + scan["angle_increment"] * (len(scan["ranges"]) - 1)
        scan.update(ranges=scan["ranges"][::-1], angle_min=last)
        scan["angle_increment"] *= -1
    else:  # A driver that also says it by the sign is not reversed twice.
        scan["time_increment"] *= -1
    assert off_the_walls(placed(scenario, scan, 6.1)) < 0.01


def test_the_simulator_writes_what_the_driver_does():
    plant = {**DISC, "latest_first": True, "trimmed": True, "blind_range": 0.16}
    world = {"walls": [box(-2.5, -1.5, 2.5, 1.5)]}
    world.update(dark=[{"area": [2, -1, 3, 1]}], lidar={"beams": BEAMS, "sweep_time": SWEEP})
    scenario = robot_scenario(plant, **world)
    simulator = RobotSimulator(scenario)
    assert simulator.scan().angle_min == pytest.approx(math.atan2(1, 2.5), abs=0.02)
    assert simulator.scan().range_min == 0
    for _ in range(40):
        simulator.advance(0, 1.5)
    yaw = simulator.state[2]
    scan = simulator.scan()
    expected = scan_of(scenario.robot.sources[0], 0, lambda t: (0, 0, yaw + 1.5 * (t - SWEEP)))
    first = round(scan.angle_min / scan.angle_increment)
    echoes = np.isfinite(scan.ranges)
    wanted = expected["ranges"][first : first + len(echoes)]
    assert scan.ranges[echoes] == pytest.approx(wanted[echoes], abs=1e-3)


def inspected(driver, robot, pose=weaving, seconds=4, **options):
    inspection = Inspection(robot, {"/scan": robot.sources[0]}, "/odom")
    noise = np.random.default_rng(0)
    for step, time in enumerate(100 + np.arange(0, seconds, 0.02)):
        inspection.add_odometry(time, time, "odom", pose(time))
        if step % 10 == 0:
            scan = {
                **scan_of(driver, time - SWEEP, pose, (1 + step % 3) * 9 * driver.trimmed),
                **options,
            }
            scan["ranges"] *= noise.normal(1, 0.005, len(scan["ranges"]))
            stamp = time - SWEEP * (not driver.stamp_at_end)
            inspection.add_scan("/scan", stamp, time, "laser", **scan)
    return inspection


@pytest.mark.parametrize("pose", [weaving, lambda time: (0, 0, -0.8 * time)], ids=["weave", "spin"])
@pytest.mark.parametrize("at_end", [False, True])
@pytest.mark.parametrize("latest_first", [False, True])
def test_the_order_is_found_from_the_data(latest_first, at_end, pose):
    wrong = robot_scenario({**DISC, "latest_first": not latest_first}).robot
    right = replace(wrong, latest_first=latest_first, stamp_at_end=at_end)
    (problem,) = [p for p in inspected(right.sources[0], wrong, pose).problems() if p.serious]
    assert (problem.kind, problem.changes) == ("beam_order", {"plant.latest_first": latest_first})
    assert inspected(right.sources[0], right, pose).problems() == []


def test_a_robot_that_does_not_turn_shows_no_order():
    robot = robot_scenario(DISC).robot
    driver = replace(robot.sources[0], latest_first=True)
    inspection = inspected(driver, robot, lambda time: (0.2 * (time - 100), 0, 0))
    assert inspection.streams()["/scan"]["latest_first"] is None


def test_the_inspection_names_what_an_lds_02_needs_and_the_shipped_robot_has_it():
    burger = load_scenario("turtlebot3").robot
    plain = replace(burger, trimmed=False, blind_range=0)
    found = inspected(burger.sources[0], plain, range_min=0.0).problems()
    assert "plant.blind_range" in next(p.message for p in found if p.kind == "range_min")
    assert {"plant.trimmed": True} in [p.changes for p in found]
    assert inspected(burger.sources[0], burger, range_min=0.0).problems() == []
    narrow = inspected(burger.sources[0], replace(burger, margin=0.06), range_min=0.0)
    assert [p.changes for p in narrow.problems()] == [{"plant.margin": 0.1}]


@pytest.mark.parametrize("trimmed", [False, True])
def test_a_burger_drives_where_its_trimmed_scan_had_no_echo(trimmed):
    scenario = load_scenario("turtlebot3")
    navigator = Navigator(replace(scenario, robot=replace(scenario.robot, trimmed=trimmed)))
    scan, x = scan_of(scenario.robot.sources[0], 0, lambda _: ORIGIN, dark=40), 0.0
    for _ in range(60):
        navigator.update_scan(**{**scan, "time_increment": 0}, pose=(x, 0, 0))
        x += 0.05 * navigator.filter_velocity((x, 0, 0), 0.22, 0).v
    assert x > 0.6 if trimmed else x < 0.3


@pytest.mark.parametrize("blind_range", [0, 0.16])
def test_what_has_come_into_the_blind_zone_is_not_forgotten(blind_range):
    scenario = load_scenario("turtlebot3")
    navigator = Navigator(replace(scenario, robot=replace(scenario.robot, blind_range=blind_range)))
    ranges = np.full(360, 3.0)
    ranges[175:186] = 0.3
    navigator.update_scan(**ring(ranges, range_min=0))
    ranges[160:201] = math.nan
    for _ in range(60):
        navigator.update_scan(**ring(ranges, (0.15, 0, 0), range_min=0))
        navigator.hold()
    assert (np.hypot(*navigator.returns.T) < 0.4).any() == bool(blind_range)
