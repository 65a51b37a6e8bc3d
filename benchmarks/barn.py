"""Drive a Jackal through the BARN worlds in navground, seeing only its pose and its lidar."""

from __future__ import annotations

import argparse
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.barn_world import PERIOD, BarnWorld
from benchmarks.bases import KINDS
from clfcbf_ros.robot.navigator import Navigator

_TIME_LIMIT, _GOAL_RADIUS = 100.0, 1.0
# A swing is a change of the turn rate from beyond this (rad/s) on one side to beyond it on the
# other. A wobble is a swing within this time (s) of the last.
_SWING, _WOBBLE = 0.3, 0.5


@dataclass(frozen=True)
class Condition:
    """One row of the table."""

    path: bool = False
    delay: float = 0.0
    noise: float = 0.0
    adaptive: bool = True
    detour: bool = True


CONDITIONS = {
    "path": Condition(path=True),
    "goal": Condition(),
    "path-delay-noise": Condition(path=True, delay=0.1, noise=0.01),
    "goal-delay-noise": Condition(delay=0.1, noise=0.01),
    "goal-long-delay": Condition(delay=0.2, noise=0.01),
    "goal-fixed-clf": Condition(adaptive=False),
    "goal-no-detour": Condition(detour=False),
    "goal-neither": Condition(adaptive=False, detour=False),
    "path-no-detour": Condition(path=True, detour=False),
}


@dataclass(frozen=True)
class Trial:
    """How one run ended."""

    outcome: str
    time: float
    score: float
    clearance: float
    wobbles: int


def count_wobbles(turn_rates: list[float]) -> int:
    """Count the quick left-right-left reversals in a run's commands."""
    rates = np.array(turn_rates)
    strong = np.flatnonzero(np.abs(rates) > _SWING)
    swings = strong[1:][np.diff(np.sign(rates[strong])) != 0]
    return int((np.diff(swings) * PERIOD <= _WOBBLE).sum())


def run(file: Path, condition: Condition, kind: str = "") -> Trial:
    """Drive through one world. A robot that reports "blocked" has failed, with no second try."""
    world = BarnWorld(file, condition.delay, condition.noise, kind)
    navigator = Navigator(world.scenario, condition.adaptive, detour=condition.detour)
    if condition.path:
        navigator.set_path(world.path)
    else:
        navigator.set_goal(world.goal)
    outcome, turn_rates = "timeout", []
    while outcome == "timeout" and world.time < _TIME_LIMIT:
        navigator.update_scan(**world.scan())
        command = navigator.step(world.pose)
        world.advance(command.v, command.omega, command.vy)
        turn_rates.append(command.omega)
        if world.clearance <= 0:
            outcome = "collision"
        elif math.dist(world.pose[:2], world.goal) < _GOAL_RADIUS:
            outcome = "success"
        elif command.status == "blocked":
            outcome = "blocked"
    score = world.score() if outcome == "success" else 0.0
    return Trial(outcome, world.time, score, world.clearance, count_wobbles(turn_rates))


def world_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser of the arguments that the BARN benchmarks share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds barn/world_*.json")
    parser.add_argument("--worlds", type=int, default=150, help="how many, evenly spread")
    parser.add_argument("--jobs", type=int, default=1)
    return parser


def world_files(data: Path, count: int) -> list[Path]:
    """Return `count` of the worlds, evenly spread from the easiest to the hardest."""
    files = sorted((data / "barn").glob("world_*.json"))
    if not files:
        raise SystemExit(f"{data / 'barn'} has no world_*.json")
    return [files[i] for i in np.unique(np.linspace(0, len(files) - 1, count).round().astype(int))]


def main() -> None:
    parser = world_parser(__doc__)
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    parser.add_argument("--base", choices=KINDS, default=KINDS[0])
    parser.add_argument("--worst", type=int, default=0, help="also list this many worst runs")
    options = parser.parse_args()
    files = world_files(options.data, options.worlds)
    print("| Condition | Success | Collisions | Score | Median time | Least clearance | Wobbles |")
    print("|---|---|---|---|---|---|---|")
    for name in options.conditions:
        trials = Parallel(options.jobs)(
            delayed(run)(file, CONDITIONS[name], options.base) for file in files
        )
        outcomes = [trial.outcome for trial in trials]
        times = [trial.time for trial in trials if trial.outcome == "success"]
        wobbles = [trial.wobbles for trial in trials]
        print(
            f"| {name} | {len(times)}/{len(trials)} | {outcomes.count('collision')} "
            f"| {np.mean([trial.score for trial in trials]):.3f} "
            f"| {np.median(times or [math.nan]):.1f} s "
            f"| {100 * min(trial.clearance for trial in trials):.1f} cm "
            f"| {np.mean(wobbles):.2f}, at most {max(wobbles)} |",
            flush=True,
        )
        ranked = sorted(zip(files, trials, strict=True), key=lambda pair: -pair[1].time)
        for file, trial in ranked[: options.worst]:
            print(f"  {file.stem}: {trial}", flush=True)


if __name__ == "__main__":
    main()
