"""Replay recorded laser logs through the navigator, with the beams in either order."""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clfcbf_ros.model.files.scenario_file import parse_scenario
from clfcbf_ros.robot.navigator import Navigator

LOGS = ("intel_lab", "freiburg_079")

# The logs do not describe their robots. This one is of the size of a Pioneer.
_ROBOT = """
plant: {type: differential_drive, radius: 0.22, max_speed: 0.7, max_turn_rate: 1.5}
simulation: {dt: 0.2}
"""
# The goal is where the recorded robot will be this many scans later, and changes this often.
_AHEAD, _EVERY = 30, 15


@dataclass
class Replay:
    """What one log gave.

    Attributes:
        outside: The cluster points that their ellipse does not enclose.
        kept: The ellipses that are exactly one of the scan before.
        difference: The largest between the commands for the two orders of the beams.
    """

    scans: int = 0
    moving: int = 0
    ellipses: int = 0
    kept: int = 0
    outside: int = 0
    difference: float = 0.0


def replay(file: Path, scans: int | None = None) -> Replay:
    """Feed a log's scans and poses to two navigators, the second with the beams reversed."""
    with np.load(file) as arrays:
        log = dict(arrays)
    poses, first, increment = log["poses"], float(log["angle_min"]), float(log["angle_increment"])
    last = first + increment * (log["ranges"].shape[1] - 1)
    navigators = [Navigator(parse_scenario(_ROBOT)) for _ in range(2)]
    result, before = Replay(), set[bytes]()
    for index, ranges in enumerate(log["ranges"][:scans]):
        pose, stamp, commands = poses[index], float(log["stamps"][index]), []
        orders = (ranges, first, increment), (ranges[::-1], last, -increment)
        for navigator, (beams, angle, step) in zip(navigators, orders, strict=True):
            if index % _EVERY == 0:
                navigator.set_goal(poses[min(index + _AHEAD, len(poses) - 1), :2])
            navigator.update_scan(
                beams,
                angle_min=angle,
                angle_increment=step,
                range_min=0.05,
                range_max=float(log["range_max"]),
                pose=pose,
                stamp=stamp,
            )
            command = navigator.step(pose, stamp=stamp)
            commands.append((command.v, command.omega))
        clusters = navigators[0].clusters
        for cluster in clusters:
            offsets = cluster.points - cluster.ellipse.center
            result.outside += int(
                (((offsets @ cluster.ellipse.hessian) * offsets).sum(1) > 1).sum()
            )
        now = {cluster.ellipse.hessian.tobytes() for cluster in clusters}
        result.scans += 1
        result.moving += any(commands[0])
        result.ellipses += len(clusters)
        result.kept += len(now & before)
        result.difference = float(np.max([result.difference, *np.abs(np.subtract(*commands))]))
        before = now
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds lidar/*.npz")
    parser.add_argument("--scans", type=int, help="how many of each log; by default all")
    options = parser.parse_args()
    print("| Log | Scans | With motion | Ellipses | Unchanged | Points outside | Beams reversed |")
    print("|---|---|---|---|---|---|---|")
    for name in LOGS:
        r = replay(options.data / "lidar" / f"{name}.npz", options.scans)
        print(
            f"| {name} | {r.scans} | {r.moving} | {r.ellipses} | {r.kept / max(r.ellipses, 1):.0%} "
            f"| {r.outside} | commands differ by {r.difference:g} |"
        )


if __name__ == "__main__":
    main()
