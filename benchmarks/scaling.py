"""How time and memory grow with the obstacles and the steps, and how fast a sweep runs."""

import argparse
import resource
import tracemalloc
from time import perf_counter

import numpy as np

from benchmarks.peers import numpy_daqp, speed_problem
from benchmarks.timing import interleaved, print_table
from clfcbf_ros import Controller, compatibilize, random_starts, sweep


def growth_with_obstacles():
    """Compare 3,000 obstacles with 300: linear growth is a ratio of 10."""
    Controller(speed_problem(30)[0])  # Leaves imports and compilation out.
    steps, building, memory = {}, [], []
    for count in (300, 3000):
        scenario, states = speed_problem(count)
        start = perf_counter()
        Controller(scenario)
        building.append(perf_counter() - start)
        tracemalloc.start()
        controller = Controller(scenario)
        memory.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
        steps[count] = lambda i, step=controller.step, states=states: step(states[i])
    step_times = [np.median(times) for times in interleaved(steps, range(200), 20).values()]
    measured = {"Step (µs)": step_times, "Building (s)": building, "Peak memory (MiB)": memory}
    print_table(
        ["", "300 obstacles", "3,000", "Ratio"],
        [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.1f}"] for name, (a, b) in measured.items()],
    )


def growth_with_steps(steps):
    """Report what a long run adds to the process's peak resident memory and to Python's heap."""
    scenario, states = speed_problem(30)
    controller = Controller(scenario)
    tracemalloc.start()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for i in range(steps):
        controller.step(states[i % len(states)])
    heap = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    print(f"{steps:,} steps added {resident} KiB of resident memory and {heap} B of heap.\n")


def sweep_speed(starts):
    """Compare a sweep on one core, set-up included, with a Python loop around NumPy and DAQP."""
    rows = []
    for count in (3, 30, 300):
        scenario = speed_problem(count)[0]
        points, dt = random_starts(scenario, starts), scenario.simulation.dt
        shapes, peer = compatibilize(scenario), numpy_daqp(scenario)
        sweep(scenario, points[:2], jobs=1, shapes=shapes)
        ours, theirs = [], []
        for _ in range(5):
            start = perf_counter()
            result = sweep(scenario, points, jobs=1, shapes=shapes)
            ours.append(result.times.sum() / dt / (perf_counter() - start))
            start = perf_counter()
            for x in points[:20]:
                for _ in range(500):
                    x = x + dt * peer(x)
            theirs.append(20 * 500 / (perf_counter() - start))
        fast, slow = np.median(ours), np.median(theirs)
        rows.append([count, f"{fast:,.0f}", f"{slow:,.0f}", f"{fast / slow:.0f}×"])
    print_table(["Obstacles", "Sweep, steps/s", "Python loop, steps/s", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--starts", type=int, default=1000)
    arguments = parser.parse_args()
    growth_with_steps(arguments.steps)  # First, before a larger problem raises the peak.
    growth_with_obstacles()
    sweep_speed(arguments.starts)


if __name__ == "__main__":
    main()
