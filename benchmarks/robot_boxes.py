"""What the adaptive CLF adds among free-standing boxes, in this package's own simulator."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.timing import print_table
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.model.robot_world import SimulatedWorld
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

_GOAL = (13.0, 0.0)
_SQUARE = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j, 1 + 1j])


def boxes(seed: int) -> Scenario:
    """Return the shipped Jackal with three wide boxes across its way."""
    rng, jackal, walls = np.random.default_rng(seed), load_scenario("jackal"), []
    for x in (3.0, 6.5, 10.0):
        corners = _SQUARE.real * rng.uniform(0.05, 0.4) + 1j * _SQUARE.imag * rng.uniform(0.4, 1.1)
        corners = complex(x, rng.uniform(-0.5, 0.5)) + corners * np.exp(1j * rng.uniform(-0.4, 0.4))
        walls.append(np.column_stack([corners.real, corners.imag]))
    world = SimulatedWorld(walls=tuple(walls), lidar=jackal.robot.world.lidar, delay=0.1)
    return replace(jackal, robot=replace(jackal.robot, world=world)).with_goal(_GOAL)


def run(scenario: Scenario, adaptive: bool, detour: bool) -> RobotSimulator:
    """Drive until the run has an outcome, or the navigator reports that it is blocked."""
    navigator, simulator = Navigator(scenario, adaptive, detour=detour), RobotSimulator(scenario)
    navigator.set_goal(_GOAL)
    while simulator.outcome is None:
        navigator.update_scan(**vars(simulator.scan()), pose=simulator.state)
        command = navigator.step(simulator.state)
        if command.status == "blocked":
            break
        simulator.advance(command.v, command.omega)
    return simulator


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=40)
    scenarios, rows = [boxes(seed) for seed in range(parser.parse_args().worlds)], []
    for adaptive, detour in ((True, True), (False, True), (True, False), (False, False)):
        runs = [run(scenario, adaptive, detour) for scenario in scenarios]
        times = [r.time for r in runs if r.outcome == "reached"]
        collisions = sum(r.outcome == "collision" for r in runs)
        switches = ["on" if switch else "off" for switch in (adaptive, detour)]
        median = np.median(times or [np.nan])
        rows.append([*switches, f"{len(times)}/{len(runs)}", collisions, f"{median:.1f} s"])
    print_table(["Adaptive CLF", "Detour", "Reached", "Collisions", "Median time"], rows)


if __name__ == "__main__":
    main()
