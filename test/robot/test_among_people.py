"""Driving among walkers, in the package's simulator. shapely measures the distances."""

import math

import numpy as np
import pytest
import shapely
from robot_trials import box, robot_scenario

from benchmarks.crowd_world import CrowdWorld, Lidar
from benchmarks.crowds import run
from clfcbf_ros import Navigator, load_scenario, simulate
from clfcbf_ros.robot.base.dynamic_obstacles import encounter
from clfcbf_ros.robot.perception.tracker import Tracker
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

ROBOT = {
    "footprint": [[0.21, 0.165], [0.21, -0.165], [-0.21, -0.165], [-0.21, 0.165]],
    "max_speed": 1.0,
    "max_turn_rate": 2.0,
    "max_acceleration": 1.5,
    "max_turn_acceleration": 3.0,
}
CROSSING = {"start": [3, -3.3], "velocity": [0, 1], "legs": True}
ONCOMING = {"start": [7, 0.05], "velocity": [-1, 0]}


class Drive:
    """A run to the end of a path, or under a joystick, that stops at the first contact."""

    def __init__(
        self, walkers, path=((6, 0),), joystick=None, robot=ROBOT, walls=(), seconds=30, **options
    ):
        scenario = robot_scenario(robot, view=360, noise=0.01, walkers=walkers, walls=list(walls))
        navigator, simulator = Navigator(scenario, **options), RobotSimulator(scenario)
        navigator.set_path(path)
        self.commands, self.poses, self.gap = [], [], math.inf
        while simulator.time < (7 if joystick else seconds) and simulator.outcome is None:
            if simulator.steps % 2 == 0:
                navigator.update_scan(**vars(simulator.scan()), pose=simulator.state)
            pose = simulator.state
            command = (
                navigator.filter_velocity(pose, *joystick) if joystick else navigator.step(pose)
            )
            simulator.advance(command.v, command.omega)
            self.commands.append(command)
            self.poses.append(simulator.state)
            outline = shapely.Polygon(scenario.robot.outline(simulator.state))
            for x, y, radius in scenario.robot.world.walker_bodies(simulator.time):
                self.gap = min(self.gap, outline.distance(shapely.Point(x, y)) - radius)
            if command.status == "reached":
                break
        self.status, self.velocity = simulator.outcome or command.status, simulator.twist[::2]
        self.reasons = {command.reason for command in self.commands}
        self.poses = np.array(self.poses)


def test_a_movers_rate_matches_finite_differences():
    rng, corners, h = np.random.default_rng(0), np.array(ROBOT["footprint"]), 1e-6
    for _ in range(50):
        mover, (v, omega, yaw) = (
            np.r_[rng.uniform(1, 2, 2), rng.normal(size=2), 0.25],
            rng.normal(size=3),
        )
        gap, a, _, b, c = encounter(mover, 0.0, (0.0, 0.0, yaw), corners, 0.0)
        moved = h * v * math.cos(yaw), h * v * math.sin(yaw), yaw + h * omega
        rate = (encounter(mover, h, moved, corners, 0.0)[0] - gap) / h
        assert c - a * v - b * omega == pytest.approx(rate, abs=1e-4)


def test_someone_who_crosses_is_passed_with_the_room_that_is_asked_for():
    usual, wide = (Drive([CROSSING], robot={**ROBOT, "people_margin": m}) for m in (0.3, 0.8))
    assert usual.status == wide.status == "reached"
    assert usual.gap > 0.25
    assert wide.gap > max(0.6, usual.gap + 0.2)
    assert Drive([CROSSING], tracking=False).gap < 0.1


@pytest.mark.parametrize("path", [[(6, 0)], [(0, 0), (6, 0)]])
def test_in_a_corridor_it_picks_one_side_and_keeps_to_it(path):
    drive = Drive([ONCOMING], path, walls=[box(-2, -1.1, 9, 1.1)])
    assert (drive.status, drive.gap > 0.15) == ("reached", True)
    sides = np.sign(drive.poses[np.abs(drive.poses[:, 1]) > 0.05, 1])
    assert len(set(sides)) == 1
    turns = np.sign(
        [c.omega for c in drive.commands if "someone" in c.reason and abs(c.omega) > 0.2]
    )
    assert np.count_nonzero(np.diff(turns)) <= 3


def test_waiting_for_a_procession_is_no_stall_and_says_so():
    procession = [{"start": [2.6, -1 - 0.8 * k], "velocity": [0, 0.8]} for k in range(14)]
    sides = [[[-1, y], [2, y]] for y in (-0.5, 0.5)] + [[[3.2, y], [7, y]] for y in (-0.5, 0.5)]
    drive = Drive(procession, [(0, 0), (5, 0)], walls=sides)
    assert drive.status == "reached"
    assert len(drive.commands) > 280
    assert {command.status for command in drive.commands} <= {"ok", "detour", "reached"}
    assert any(reason.startswith("waiting for someone") for reason in drive.reasons)
    assert not any("no progress" in reason for reason in drive.reasons)


@pytest.mark.parametrize("options", [{}, {"prediction": False}])
@pytest.mark.parametrize("joystick", [None, (1.0, 0.0)])
def test_with_no_escape_it_is_at_rest_or_backing_away(joystick, options):
    drive = Drive([ONCOMING], joystick=joystick, walls=[box(-0.6, -0.4, 9, 0.4)], **options)
    assert drive.status == "collision"
    assert drive.velocity[0] <= 0.01


def test_a_joystick_gives_way_and_is_never_sped_up():
    drive = Drive([CROSSING], joystick=(1.0, 0.0))
    assert drive.gap > 0.2
    assert drive.poses[-1, 0] > 4
    assert all(0 <= command.v <= 1 for command in drive.commands)
    assert all(command.limited for command in drive.commands if command.v < 1)


@pytest.mark.parametrize("ghost", [(-1.0, 0, 3, 0), (2.2, 0, 3, 0), (0.5, -1, 0, 2)])
def test_a_wrong_track_does_not_drive_it_into_a_wall(ghost, monkeypatch):
    table = np.array([[*ghost, 0.25, 0.02, 1]], float)
    monkeypatch.setattr(Tracker, "dynamic_obstacles", lambda *_: table)
    walls = [box(-0.5, -0.4, 2, 0.4)]
    for drive in (
        Drive([], [(1.5, 0)], walls=walls, seconds=5),
        Drive([], joystick=(1, 0.5), walls=walls),
    ):
        assert drive.status != "collision"


def test_a_still_world_is_driven_as_without_tracking():
    walls = [box(-1, -2, 7, 2), box(2, -0.6, 2.5, 0.4), [[4, 2], [4, 0]]]
    tracked, plain = (Drive([], walls=walls, tracking=on) for on in (True, False))
    assert tracked.status == "reached"
    assert tracked.commands == plain.commands


@pytest.mark.parametrize("scene", ["overtaking", "square10"])
def test_it_crosses_a_crowd_in_a_simulator_that_is_not_the_packages(scene):
    assert run(CrowdWorld(scene, 0, Lidar(legs=True)), {})[0] == "reached"


def test_the_shipped_crowd_is_crossed():
    result = simulate(load_scenario("crowd"))
    assert result.outcome == "reached"
    assert result.min_barrier > 0.15
    assert result.time < 20
