"""Take a cart of 1.2 × 0.6 m round right-angled corridors, in this package's own simulator."""

from __future__ import annotations

import argparse
from time import thread_time

import numpy as np
import yaml

from benchmarks.timing import print_table
from clfcbf_ros.model.files.scenario_file import parse_scenario
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

_WIDTHS = 0.85, 0.9, 0.94, 0.97, 1.0, 1.05, 1.1, 1.2
# How far the outline reaches ahead of the axle, and the greatest speed backwards.
_CARTS = {
    "Axle in the middle": (0.6, 0.6),
    "The same, never reversing": (0.6, 0.0),
    "Axle 0.2 m from the rear": (1.0, 0.6),
}
_LEG = 3.0


def corner(width: float, front: float, reverse: float) -> Scenario:
    """Return the cart at one end of a corridor that turns left, with its goal at the other."""
    half, back, end = width / 2, front - 1.2, _LEG + 1.5
    outer = [[-1.5, half], [-1.5, -half], [_LEG + half, -half], [_LEG + half, end]]
    inner = [[_LEG - half, end], [_LEG - half, half], [-1.5, half]]
    plant = {
        "type": "differential_drive",
        "footprint": [[front, 0.3], [front, -0.3], [back, -0.3], [back, 0.3]],
        "max_speed": 0.6,
        "max_reverse_speed": reverse,
        "max_turn_rate": 1.0,
    }
    world = {"walls": [outer + inner], "lidar": {"noise": 0.005}, "delay": 0.05}
    document = {"plant": plant, "goal": [_LEG, _LEG], "world": world, "simulation": {"dt": 0.05}}
    return parse_scenario(yaml.safe_dump(document))


def run(scenario: Scenario, seed: int, periods: list[float]) -> tuple[str, float]:
    """Return the last status and the least clearance, and add each period's CPU time."""
    navigator, simulator = Navigator(scenario), RobotSimulator(scenario, seed)
    navigator.set_goal(scenario.robot.goal_pose)
    status = "ok"
    while status not in ("reached", "blocked") and simulator.time < 120:
        scan, pose, start = vars(simulator.scan()), simulator.state, thread_time()
        navigator.update_scan(**scan, pose=pose)
        command = navigator.step(pose)
        periods.append(thread_time() - start)
        simulator.advance(command.v, command.omega)
        status = command.status
    return status, simulator.min_barrier


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=3, help="of the same runs, for the times")
    options = parser.parse_args()
    seeds = range(options.seeds)
    rounds: list[list[float]] = [[] for _ in range(options.rounds)]
    for periods in rounds:
        rows, runs = [], []
        for name, cart in _CARTS.items():
            cells = [[run(corner(w, *cart), seed, periods) for seed in seeds] for w in _WIDTHS]
            rows.append([name, *(sum(status == "reached" for status, _ in cell) for cell in cells)])
            runs += [result for cell in cells for result in cell]
    print(f"Arrivals of {len(seeds)}, by the corridor's width (m).")
    print_table(["Cart", *_WIDTHS], rows)
    undecided = sum(status not in ("reached", "blocked") for status, _ in runs)
    print(f"Neither reached nor blocked: {undecided}")
    print(f"Least clearance: {100 * min(gap for _, gap in runs):.1f} cm")
    median, p99, longest = 1e3 * np.percentile(np.min(rounds, axis=0), [50, 99, 100])
    print(f"A period, as the least of its rounds: median {median:.2f} ms, p99 {p99:.2f} ms,")
    print(f"longest {longest:.2f} ms. The longest of any round: {1e3 * np.max(rounds):.2f} ms")


if __name__ == "__main__":
    main()
