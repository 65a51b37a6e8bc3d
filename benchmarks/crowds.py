"""Cross crowds by lidar alone, beside an oracle, and with prediction or the barriers turned off."""

from __future__ import annotations

import argparse
from collections import Counter

import numpy as np

from benchmarks.bases import KINDS
from benchmarks.crowd_world import DT, GOAL, RECORDED, STRAIGHT, CrowdWorld, Lidar, oracle
from benchmarks.timing import print_table
from clfcbf_ros import Navigator

# For each row, the navigator's options (None for the oracle) and its lidar.
DRIVERS = {
    "oracle": (None, Lidar()),
    "navigator": ({}, Lidar()),
    "legs": ({}, Lidar(legs=True)),
    "270": ({}, Lidar(view_deg=270)),
    "no_prediction": ({"prediction": False}, Lidar()),
    "no_barriers": ({"moving_barriers": False}, Lidar()),
    "no_tracking": ({"tracking": False}, Lidar()),
}


def run(world: CrowdWorld, options: dict | None) -> tuple[str, float]:
    """Return the outcome and its time. The lidar, and the oracle, act in every second period."""
    navigator = None if options is None else Navigator(world.scenario, **options)
    if navigator:
        navigator.set_goal(GOAL)
    while True:
        if navigator:
            if world.k % 2 == 0:
                navigator.update_scan(**world.scan())
            command = navigator.step(world.pose, world.twist)
            wanted = command.v, command.omega, command.vy
        elif world.k % 2 == 0:
            wanted = oracle(world)
        if outcome := world.advance(*wanted):
            return outcome, world.k * DT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tracks", nargs="?", help="the folder of recorded pedestrian tracks")
    parser.add_argument("--runs", type=int, default=50, help="of each scene")
    parser.add_argument("--first-seed", type=int, default=8000)
    parser.add_argument("--drivers", nargs="+", choices=DRIVERS, default=DRIVERS)
    parser.add_argument("--base", choices=KINDS, default=KINDS[0], help="not for the oracle")
    given = parser.parse_args()
    scenes = [*STRAIGHT, *(RECORDED if given.tracks else ())]
    seeds, rows = range(given.first_seed, given.first_seed + given.runs), []
    for name in given.drivers:
        options, lidar = DRIVERS[name]
        results = [
            [
                run(CrowdWorld(scene, seed, lidar, given.tracks, given.base), options)
                for seed in seeds
            ]
            for scene in scenes
        ]
        times = [[time for outcome, time in runs if outcome == "reached"] for runs in results]
        ends = Counter(outcome for runs in results for outcome, _ in runs)
        failures = [ends[outcome] for outcome in ("hit", "struck", "wall", "timeout")]
        rows.append([name, *map(len, times), *failures, f"{np.concatenate(times).mean():.1f} s"])
    print(f"Untouched arrivals in {given.runs} runs of each scene, and how the rest ended.")
    print_table(["Driver", *scenes, "Hit", "Struck", "Wall", "Timeout", "Mean time"], rows)


if __name__ == "__main__":
    main()
