"""Time a 720-beam scan plus a navigator step, against NumPy with DAQP at 300 obstacles."""

from __future__ import annotations

import math
from time import thread_time_ns

import numpy as np

from benchmarks.barn import world_files, world_parser
from benchmarks.barn_world import JACKAL, BarnWorld
from benchmarks.peers import numpy_daqp, speed_problem
from benchmarks.timing import print_table
from clfcbf_ros.robot.navigator import Navigator

_PERIODS = 300
# The peer is timed in every period, with warm caches. The navigator follows the simulator, cold.
_WARM_UP = 5


def main() -> None:
    parser = world_parser(__doc__)
    parser.set_defaults(worlds=20)
    options = parser.parse_args()
    scenario, states = speed_problem(300)
    peer, rows = numpy_daqp(scenario), []
    for mode in ("goal", "path", "filter"):
        ours, theirs = [], []
        for file in world_files(options.data, options.worlds):
            world, navigator = BarnWorld(file, noise=0.01), Navigator(JACKAL)
            navigator.set_path(world.path if mode == "path" else [world.goal])
            for period in range(_PERIODS):
                scan, pose = world.scan(), world.pose
                start = thread_time_ns()
                navigator.update_scan(**scan)
                if mode == "filter":
                    command = navigator.filter_velocity(pose, 2.0, 2 * math.sin(period / 10))
                else:
                    command = navigator.step(pose)
                ours.append(thread_time_ns() - start)
                for state in states[:_WARM_UP]:
                    peer(state)
                start = thread_time_ns()
                for state in states[period % 10 :: 10]:
                    peer(state)
                theirs.append((thread_time_ns() - start) / (len(states) / 10))
                world.advance(command.v, command.omega)
                if math.dist(pose[:2], world.goal) < 1:
                    break
        unit = np.median(theirs)
        figures = np.median(ours), np.mean(ours), np.percentile(ours, 99), max(ours)
        cells = [f"{time / 1e6:.2f} ms ({time / unit:.0f})" for time in figures]
        rows.append([mode, *cells, f"{unit / 1e3:.0f} µs"])
    print("CPU time of a scan and a step; in brackets, as a number of the peer's steps.")
    print_table(["Mode", "Median", "Mean", "p99", "Longest", "NumPy with DAQP"], rows)


if __name__ == "__main__":
    main()
