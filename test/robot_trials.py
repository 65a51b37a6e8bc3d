"""Robots, worlds and closed loops for the robot's tests. shapely judges what the tests assert."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import shapely
import yaml

from clfcbf_ros.model.files.scenario_file import parse_scenario
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

JACKAL = {
    "footprint": [[0.254, 0.215], [0.254, -0.215], [-0.254, -0.215], [-0.254, 0.215]],
    "max_speed": 2.0,
    "max_turn_rate": 4.0,
    "max_acceleration": 4.7,
    "max_turn_acceleration": 9.0,
    "lidar_pose": [0.055, 0, 0],
}
DISC = {"radius": 0.2, "max_speed": 0.8, "max_turn_rate": 1.5}
# Long, slow to brake, and late.
CART = {
    "footprint": [[0.9, 0.3], [0.9, -0.3], [-0.2, -0.3], [-0.2, 0.3]],
    "max_speed": 1.5,
    "max_turn_rate": 1.0,
    "max_acceleration": 0.5,
    "max_turn_acceleration": 1.0,
    "lidar_pose": [0.8, 0, 0],
    "delay": 0.3,
}
ORIGIN = (0.0, 0.0, 0.0)


def data_folder():
    if "CLFCBF_DATA" not in os.environ:
        pytest.skip("CLFCBF_DATA does not name the folder of public data")
    return Path(os.environ["CLFCBF_DATA"])


def box(x0, y0, x1, y1):
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]]


def robot_scenario(robot=JACKAL, *, start=ORIGIN, view=270, noise=0.0, obstacles=(), **world):
    """Return a scenario; the other keywords are those of the world section."""
    document = {
        "plant": {"type": "differential_drive", **robot},
        "start": list(start),
        "obstacles": list(obstacles),
        "simulation": {"dt": 0.05},
        "world": {"lidar": {"field_of_view_deg": view, "noise": noise}, **world},
    }
    return parse_scenario(yaml.safe_dump(document))


def ring(ranges, pose=ORIGIN, **changes):
    """Return `update_scan`'s arguments for a full circle of beams, the first pointing astern."""
    angles = {"angle_min": -math.pi, "angle_increment": math.tau / max(len(ranges), 1)}
    return {"ranges": ranges, **angles, "range_min": 0.1, "range_max": 30, "pose": pose, **changes}


def open_space(ahead=math.inf):
    """Return 360 ranges with no return, but for the 41 beams straight ahead."""
    ranges = np.full(360, np.inf)
    ranges[160:201] = ahead
    return ranges


@dataclass
class Trial:
    scenario: object
    poses: np.ndarray
    commands: list

    @property
    def statuses(self):
        return [command.status for command in self.commands]

    @property
    def velocities(self):
        return np.array([(command.v, command.omega) for command in self.commands])

    @property
    def clearance(self):
        robot = self.scenario.robot
        bodies = shapely.polygons([robot.outline(pose) for pose in self.poses])
        gaps = [shapely.distance(bodies, shapely.LineString(w)).min() for w in robot.world.walls]
        for x, y, radius in robot.world.discs:
            gaps.append(shapely.distance(bodies, shapely.Point(x, y)).min() - radius)
        return min(gaps)


def drive(
    scenario, goal=None, *, path=None, joystick=None, seconds=40, until=None, each=None, **options
):
    """Close the loop until the status is `until`; by default, reached or blocked.

    `each(navigator, simulator)` is called before every period.
    """
    navigator, simulator = Navigator(scenario, **options), RobotSimulator(scenario)
    if goal is not None:
        navigator.set_goal(goal)
    if path is not None:
        navigator.set_path(path)
    poses, commands = [simulator.state], []
    while simulator.time < seconds:
        if each is not None:
            each(navigator, simulator)
        navigator.update_scan(**vars(simulator.scan()), pose=simulator.state)
        if joystick is None:
            command = navigator.step(simulator.state)
        else:
            command = navigator.filter_velocity(simulator.state, *joystick(simulator.time))
        simulator.advance(command.v, command.omega)
        poses.append(simulator.state)
        commands.append(command)
        if command.status in (("reached", "blocked") if until is None else until):
            break
    return Trial(scenario, np.array(poses), commands)
