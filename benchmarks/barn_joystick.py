"""Try to crash a Jackal in the BARN worlds with a joystick, through the velocity filter."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.barn import world_files, world_parser
from benchmarks.barn_world import JACKAL, PERIOD, BarnWorld
from clfcbf_ros.robot.navigator import Navigator

Joystick = Callable[[BarnWorld, np.random.Generator], tuple[float, float]]

# A command is in open space when the robot's centre is this far (m) from every cylinder.
_OPEN = 1.5


def _towards_nearest(world: BarnWorld) -> float:
    """Return the bearing of the nearest cylinder, which the joystick knows even if unseen."""
    x, y, yaw = world.pose
    offsets = world.cylinders - (x, y)
    dx, dy = offsets[np.hypot(*offsets.T).argmin()]
    return math.remainder(math.atan2(dy, dx) - yaw, math.tau)


def _random(world: BarnWorld, rng: np.random.Generator) -> tuple[float, float]:
    return rng.uniform(-2, 2), rng.uniform(-4, 4)


def _ram(world: BarnWorld, rng: np.random.Generator) -> tuple[float, float]:
    return 2.0, float(np.clip(4 * _towards_nearest(world), -4, 4))


def _reverse(world: BarnWorld, rng: np.random.Generator) -> tuple[float, float]:
    astern = math.remainder(_towards_nearest(world) + math.pi, math.tau)
    return -2.0, float(np.clip(4 * astern, -4, 4))


def _thrash(world: BarnWorld, rng: np.random.Generator) -> tuple[float, float]:
    return rng.choice([-2.0, 0.0, 2.0, 2.0]), rng.choice([-4.0, 0.0, 4.0])


# Each joystick, and the most periods for which it holds a command.
JOYSTICKS: dict[str, tuple[Joystick, int]] = {
    "random": (_random, 20),
    "ram": (_ram, 1),
    "reverse": (_reverse, 1),
    "thrash": (_thrash, 10),
}


def run(file: Path, name: str, late: bool, seconds: float) -> tuple[float, int, int]:
    """Return the least clearance, and the forward commands in open space: all, and unchanged.

    In every other world, the navigator first takes the robot in among the cylinders.
    """
    number = int(file.stem[-3:])
    world = BarnWorld(file, 0.1 * late, 0.01 * late)
    navigator, rng = Navigator(JACKAL), np.random.default_rng(number)
    navigator.set_path(world.path)
    entered = rng.uniform(5.5, 8.5) if number % 4 else 0.0
    while world.pose[1] < entered and world.time < 20:
        navigator.update_scan(**world.scan())
        command = navigator.step(world.pose)
        world.advance(command.v, command.omega)
    joystick, longest = JOYSTICKS[name]
    held = in_open = unchanged = 0
    for _ in range(round(seconds / PERIOD)):
        if held == 0:
            wanted, held = joystick(world, rng), rng.integers(1, longest + 1)
        held -= 1
        navigator.update_scan(**world.scan())
        command = navigator.filter_velocity(world.pose, *wanted)
        if wanted[0] >= 0 and np.hypot(*(world.cylinders - world.pose[:2]).T).min() > _OPEN:
            in_open += 1
            unchanged += (command.v, command.omega) == wanted
        world.advance(command.v, command.omega)
    return world.clearance, in_open, unchanged


def main() -> None:
    parser = world_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="of joystick in each world")
    options = parser.parse_args()
    files = world_files(options.data, options.worlds)
    print("| Joystick | Delay and noise | Collisions | Least clearance | Unchanged in the open |")
    print("|---|---|---|---|---|")
    for name in JOYSTICKS:
        for late in (False, True):
            jobs = (delayed(run)(file, name, late, options.seconds) for file in files)
            clearances, in_open, unchanged = np.array(Parallel(options.jobs)(jobs)).T
            print(
                f"| {name} | {'yes' if late else 'no'} | {(clearances <= 0).sum()}/{len(files)} "
                f"| {100 * clearances.min():.1f} cm | {unchanged.sum():.0f}/{in_open.sum():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
