"""Time a 720-beam scan plus a navigator step, against NumPy with DAQP at 300 obstacles."""

from __future__ import annotations

import gc
import math
import subprocess
import sys
from pathlib import Path
from time import thread_time_ns

import numpy as np

from benchmarks import floors
from benchmarks.barn import world_files, world_parser
from benchmarks.barn_world import BarnWorld
from benchmarks.bases import KINDS
from benchmarks.peers import numpy_daqp, speed_problem
from benchmarks.timing import print_table
from clfcbf_ros.robot.navigator import Navigator

_PERIODS = 300
# The peer is timed in every period, with warm caches. The navigator follows the simulator, cold.
_WARM_UP = 5
_MODES = "goal", "path", "filter"
# The same runs, on the package in a given folder.
_TIMES = """import sys, benchmarks
sys.path.insert(0, sys.argv[1])
from benchmarks.navigator_speed import period_times
print(*period_times(*sys.argv[2:]))"""


def drive(file, mode, kind=""):
    """Yield the CPU time (ns) of each period in one world."""
    world = BarnWorld(file, noise=0.01, kind=kind)
    navigator = Navigator(world.scenario)
    navigator.set_path(world.path if mode == "path" else [world.goal])
    gc.freeze()  # As the nodes do.
    for period in range(_PERIODS):
        scan, pose = world.scan(), world.pose
        start = thread_time_ns()
        navigator.update_scan(**scan)
        if mode == "filter":
            command = navigator.filter_velocity(pose, 2.0, 2 * math.sin(period / 10))
        else:
            command = navigator.step(pose)
        yield thread_time_ns() - start
        world.advance(command.v, command.omega, getattr(command, "vy", 0.0))
        if math.dist(pose[:2], world.goal) < 1:
            break


def period_times(data, worlds, kind):
    """Return the CPU time (ns) of every period in all modes; for no kind, on the tight floors."""
    if kind in KINDS:
        files = world_files(Path(data), int(worlds))
        return [time for mode in _MODES for file in files for time in drive(file, mode, kind)]
    times = []
    for name, (plant, floor, start, goal) in floors.scenes(np.random.default_rng(0)).items():
        if name.startswith(kind):
            run = floors.Floor(plant, floor, start)
            gc.freeze()
            run.drive_to(goal)
            times += run.times
    return times


def compare(options) -> None:
    """Time each base, and the baseline, in processes that take turns."""
    here = Path(__file__).parents[1]
    runs = {"baseline": (options.baseline, KINDS[0]), **{kind: (here, kind) for kind in KINDS}}
    runs.update({f"{name} on the floors": (here, name) for name in ("omni", "car")})
    times = {name: [] for name in runs}
    for _ in range(options.rounds):
        for name, (folder, kind) in runs.items():
            command = sys.executable, "-c", _TIMES, folder, options.data, options.worlds, kind
            times[name].append(
                np.array(subprocess.check_output([*map(str, command)]).split(), float)
            )
    least = {name: np.min(rounds, axis=0) for name, rounds in times.items()}
    figures = {name: np.array([np.mean(t), np.median(t), np.max(t)]) for name, t in least.items()}
    rows = [
        [
            name,
            *(
                f"{t / 1e6:.2f} ms ({t / unit:.2f})"
                for t, unit in zip(each, figures["baseline"], strict=True)
            ),
        ]
        for name, each in figures.items()
    ]
    print("Each period counts with the least of its rounds; in brackets, over the baseline's.")
    print_table(["Base", "Mean", "Median", "Longest"], rows)


def main() -> None:
    parser = world_parser(__doc__)
    parser.set_defaults(worlds=20)
    parser.add_argument("--rounds", type=int, default=3, help="of the same runs")
    parser.add_argument("--baseline", help="compare the bases with a checkout of another version")
    options = parser.parse_args()
    if options.baseline:
        compare(options)
        return
    scenario, states = speed_problem(300)
    peer, files, rows = numpy_daqp(scenario), world_files(options.data, options.worlds), []

    def peer_time():
        for state in states[:_WARM_UP]:
            peer(state)
        start = thread_time_ns()
        for state in states[::10]:
            peer(state)
        return (thread_time_ns() - start) / len(states[::10])

    for mode in _MODES:
        rounds = [
            [(time, peer_time()) for file in files for time in drive(file, mode)]
            for _ in range(options.rounds)
        ]
        ours, theirs = np.min(rounds, axis=0).T
        unit, raw = np.median(theirs), np.max(rounds, axis=(0, 1))[0]
        figures = np.median(ours), np.percentile(ours, 99), max(ours), raw
        cells = [f"{time / 1e6:.2f} ms ({time / unit:.0f})" for time in figures]
        rows.append([mode, *cells, f"{unit / 1e3:.0f} µs"])
    print("CPU time of a scan and a step; in brackets, as a number of the peer's steps.")
    print("Each period counts with the least of its rounds, except in the column of any round.")
    print_table(["Mode", "Median", "p99", "Longest", "Longest of any round", "The peer"], rows)


if __name__ == "__main__":
    main()
