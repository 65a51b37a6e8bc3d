"""One whole control step, state in and input out, beside the peers in one interleaved run."""

import argparse

import numpy as np

from benchmarks.peers import installed_peers, numpy_daqp, speed_problem
from benchmarks.timing import interleaved, print_table
from clfcbf_ros import Controller

OURS = "clfcbf_ros `Controller.step`"


def measure(obstacles, limited, rounds):
    """Return each contender's times and its worst error in u."""
    scenario, states = speed_problem(obstacles, limited)
    controller, peers = Controller(scenario, adaptive=True), installed_peers(scenario)

    def first_step(x):
        # Later steps have another Hessian, and so another QP than the peers have.
        controller.reset()
        return controller.step(x).u

    exact = np.array([*map(numpy_daqp(scenario, primal_tol=1e-12), states)])
    errors = {
        name: np.abs(np.array([np.array(step(x)) for x in states]) - exact).max()
        for name, step in {OURS: first_step, **peers}.items()
    }
    return interleaved({OURS: controller.step, **peers}, states, rounds), errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20, help="of 200 states each")
    rounds, counts = parser.parse_args().rounds, (3, 30, 300)
    for limited in (False, True):
        results = [measure(count, limited, rounds) for count in counts]
        rows = []
        for name in results[0][0]:
            cells = []
            for times, _ in results:
                ours, theirs = (np.percentile(times[key], [50, 99]) for key in (OURS, name))
                ratios = "{:.1f}× / {:.1f}×".format(*theirs / ours)
                cells.append("{:.1f} / {:.1f} µs".format(*ours) if name == OURS else ratios)
            rows.append([name, *cells, f"{max(errors[name] for _, errors in results):.0e}"])
        title = f"Median / p99, {'with' if limited else 'without'} input limits"
        print_table([title, *(f"{count} obstacles" for count in counts), "Worst error in u"], rows)


if __name__ == "__main__":
    main()
