"""How time and memory grow with the obstacles and the steps, and how fast a sweep runs."""

import argparse
import resource
import tracemalloc
from time import perf_counter
from unittest.mock import patch

import numpy as np

from benchmarks.peers import numpy_daqp, speed_problem
from benchmarks.timing import interleaved, print_table
from clfcbf_ros import Controller, compatibilize, random_starts, sweep
from clfcbf_ros.control import sizes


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


def _sweep_rate(scenario, points, shapes):
    start = perf_counter()
    result = sweep(scenario, points, jobs=1, shapes=shapes)
    return result.times.sum() / scenario.simulation.dt / (perf_counter() - start)


def _loop_rate(peer, points, dt, steps=500):
    start = perf_counter()
    for x in points:
        for _ in range(steps):
            x = x + dt * peer(x)
    return len(points) * steps / (perf_counter() - start)


def sweep_speed(starts):
    """Compare a sweep on one core, set-up included, with a Python loop around NumPy and DAQP.

    The same sweep also runs in the code that serves plants of any other size.
    """
    rows = []
    for count in (3, 30, 300):
        scenario = speed_problem(count)[0]
        points, shapes = random_starts(scenario, starts), compatibilize(scenario)
        peer, rates = numpy_daqp(scenario), []
        for _ in range(6):
            planar = _sweep_rate(scenario, points, shapes)
            with patch.object(sizes, "PLANAR", 0):
                roomy = _sweep_rate(scenario, points, shapes)
            rates.append([planar, roomy, _loop_rate(peer, points[:20], scenario.simulation.dt)])
        planar, roomy, loop = np.median(rates[1:], axis=0)  # The first round compiles.
        ratios = f"{planar / loop:.0f}×", f"{roomy / loop:.0f}×"
        rows.append([count, f"{planar:,.0f}", f"{loop:,.0f}", *ratios])
    header = ["Obstacles", "Sweep, steps/s", "Python loop, steps/s", "Ratio", "In any-size code"]
    print_table(header, rows)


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
