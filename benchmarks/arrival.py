"""Does every start arrive, how soon, and how near does it come to an obstacle?"""

import argparse
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_table
from benchmarks.worlds import random_world, world_box
from clfcbf_ros import ShapeSettings, compatibilize, random_starts, sweep

VARIANTS = {
    "Fixed CLF": None,
    "Shape law with unit gains, no push": ShapeSettings(p=1, gamma=1, escape=0),
    "Shape law with default gains, no push": ShapeSettings(escape=0),
    "Default": ShapeSettings(),
}


def sweep_world(seed, starts):
    """Return each variant's sweep of one world, from the same starts."""
    world = random_world(seed)
    points, shapes = random_starts(world, starts, seed, world_box(world)), compatibilize(world)
    return {
        name: sweep(
            replace(world, shape=shape or world.shape), points, bool(shape), jobs=1, shapes=shapes
        )
        for name, shape in VARIANTS.items()
    }


def slowest_over_median(result):
    """Return the slowest arrival of a sweep, over its median arrival."""
    times = result.times[result.outcomes == "reached"]
    return times.max() / np.median(times) if len(times) else 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=200)
    parser.add_argument("--starts", type=int, default=50, help="in each world")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.worlds)
    worlds = Parallel(arguments.jobs)(delayed(sweep_world)(s, arguments.starts) for s in seeds)
    rows = []
    for name in VARIANTS:
        results = [world[name] for world in worlds]
        outcomes, counts = np.unique([r.outcomes for r in results], return_counts=True)
        rows.append(
            [
                name,
                ", ".join(
                    f"{n:,} {o}" for n, o in sorted(zip(counts, outcomes, strict=True))[::-1]
                ),
                f"{max(map(slowest_over_median, results)):.2f}",
                f"{min(r.min_barriers.min() for r in results):.1e}",
            ]
        )
    print_table(["Controller", "Outcomes", "Slowest arrival over median", "Lowest h"], rows)


if __name__ == "__main__":
    main()
