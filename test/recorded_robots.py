"""Robots' runs whose commands are held to those of release bdd6f91.

Run as a program with that release installed, it writes ``robot/recorded.npz``. The simulated base
is always driven by the recorded commands, so a difference in rounding does not grow.
"""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from robot_trials import CART, DISC, JACKAL, box, robot_scenario

from clfcbf_ros import Navigator, dump_scenario, load_scenario, parse_scenario
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

FILE = Path(__file__).parent / "robot" / "recorded.npz"
BARROW = {**CART, "max_speed": 0.8, "max_acceleration": 1.0, "delay": 0.1}
STICKY = {**DISC, "min_speed": 0.1, "min_turn_rate": 0.3}
CORNER = [[[-2, -0.55], [2.55, -0.55], [2.55, 3]], [[-2, 0.55], [1.45, 0.55], [1.45, 3]]]


@dataclass
class Case:
    """`each(navigator, time)` comes before a period. `wheels(time)` scales what the base does."""

    scenario: object
    seconds: float
    goal: object = None
    joystick: object = None
    each: object = None
    wheels: object = None
    measures: bool = True
    options: dict = field(default_factory=dict)


def shipped(name, seconds):
    scenario = load_scenario(name)
    return Case(scenario, seconds, scenario.robot.goal_pose)


def patrol(navigator, time):
    if round(time * 20) % 30 == 0:  # Sent again, as a localizer corrects it.
        way = [[0, 0], [2, 0], [3, 1.5], [2, 0.1], [0, 1]]
        navigator.set_path(np.add(way, 0.02 * math.sin(time)), 2.0)


def fidget(navigator, time):
    goals = {4.0: [1.02, 0, 1.01], 5.0: [1, 0, -0.5], 7.0: [1.2, 0.1, -0.5], 10.0: [1.2, 0.1]}
    if time in goals:
        navigator.set_goal(goals[time])


def stick(time):
    return [(2.5, 0.3), (0.05, 0.1), (-1.0, -1.0), (1.0, 5.0), (0.0, -2.0)][int(time / 2) % 5]


def cases():
    room, discs = [box(-1.5, -1.5, 3, 1.5)], [[1.2, 0.2, 0.2], [-0.8, -0.6, 0.15]]
    walker = {"start": [4, 0], "velocity": [-0.8, 0]}
    crossing = {"start": [2, -3], "velocity": [0, 1]}
    sitter = {"waypoints": [[2, 2], [2, 0]], "speed": 1}
    slot = [[[-1, 0.28], [1.5, 0.28], [1.5, -0.28], [-1, -0.28]]]
    slow_sweep = {"lidar": {"sweep_time": 0.1, "noise": 0.005}, "delay": 0.05}
    return {
        "turtlebot3": shipped("turtlebot3", 24),
        "turtlebot4": shipped("turtlebot4", 35),
        "jackal": shipped("jackal", 18),
        "crowd": shipped("crowd", 22),
        "a folded path, sent again": Case(
            robot_scenario(discs=[[1, 0.05, 0.1]], **slow_sweep), 11, each=patrol, measures=False
        ),
        "dead bands, and a goal that moves": Case(
            robot_scenario(STICKY, min_speed=0.1, min_turn_rate=0.3), 11, [1, 0, 1], each=fidget
        ),
        "a joystick": Case(robot_scenario(walls=room, discs=discs, noise=0.01), 12, joystick=stick),
        "a joystick with dead bands, forwards only": Case(
            robot_scenario({**STICKY, "max_reverse_speed": 0}, walls=room), 10, joystick=stick
        ),
        "a joystick among people": Case(
            robot_scenario(DISC, view=360, walkers=[crossing]), 6, joystick=lambda _: (0.8, 0.05)
        ),
        "someone comes head on": Case(
            robot_scenario(DISC, view=360, walkers=[walker]), 9, [5, 0], measures=False
        ),
        "someone takes the goal": Case(robot_scenario(DISC, walkers=[sitter]), 12, [2, 0]),
        "a tight corner": Case(robot_scenario(BARROW, view=360, walls=CORNER), 25, [2, 2]),
        "a corner that is too tight": Case(
            robot_scenario(BARROW, view=360, walls=[np.multiply(w, 0.7).tolist() for w in CORNER]),
            25,
            [1.4, 1.8],
        ),
        "parking": Case(
            robot_scenario(view=360, walls=[[[-2, -1], [4, -1]]]), 14, [2, -0.71, math.pi]
        ),
        "walled off": Case(robot_scenario(DISC, view=200, walls=room), 14, [0, 4]),
        "no room for the heading": Case(robot_scenario(view=360, walls=slot), 32, [1, 0, 1.5]),
        "no detours": Case(
            robot_scenario(DISC, walls=[[[1, -2], [1, 2]]]), 24, [3, 0], options={"detour": False}
        ),
        "wheels that slip": Case(
            robot_scenario(DISC, view=360), 40, [2, 0], wheels=lambda time: not 1 < time < 25
        ),
        "a lidar that looks backwards": Case(
            robot_scenario({**JACKAL, "lidar_pose": [0, 0, math.pi]}, view=120), 12, [1.5, 0]
        ),
    }


def play(case, scenario, recorded=None):
    """Return rows of v and omega, and each command's status, reason and whether it was limited."""
    navigator, simulator = Navigator(scenario, **case.options), RobotSimulator(scenario)
    if case.goal is not None:
        navigator.set_goal(case.goal)
    velocities, words = [], []
    for period in range(round(case.seconds / scenario.simulation.dt)):
        time, pose = simulator.time, simulator.odometry
        measured = simulator.measured_velocity[:2] if case.measures else None
        if case.each:
            case.each(navigator, time)
        if period % 2 == 0:
            simulator.feed(navigator)
        if case.joystick:
            command = navigator.filter_velocity(pose, *case.joystick(time), measured)
        else:
            command = navigator.step(pose, measured)
        velocities.append((command.v, command.omega))
        words.append([command.status, command.reason, command.limited])
        sent = np.float32(velocities[-1]) if recorded is None else recorded[period]
        # A command at the edge of a dead band must not be rounded into it.
        sent = sent.astype(float) * (1 + 1e-6) * (case.wheels(time) if case.wheels else 1)
        simulator.advance(*sent.tolist())
    return np.array(velocities), words


def load(name):
    """Return a run's scenario, its velocities and its words."""
    arrays = np.load(FILE)
    text, words = json.loads(arrays[f"{name}: text"].tobytes())
    return parse_scenario(text), arrays[name], words


if __name__ == "__main__":
    arrays = {}
    for name, case in cases().items():
        velocities, words = play(case, case.scenario)
        text = json.dumps([dump_scenario(case.scenario), words]).encode()
        arrays[name], arrays[f"{name}: text"] = np.float32(velocities), np.frombuffer(text, "u1")
    np.savez_compressed(FILE, **arrays)
