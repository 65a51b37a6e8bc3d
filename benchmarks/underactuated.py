"""How many random underactuated linear plants arrive, under each controller?

Half of the starts lie behind the obstacle, seen from the goal, and the others anywhere. A plant
counts if all its starts arrive.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.problems import random_problem
from benchmarks.timing import print_table
from clfcbf_ros import ClfCbfError, PredictiveSettings, random_starts, sweep


def starts_of(scenario, count, seed):
    obstacle, rng = scenario.obstacles[0], np.random.default_rng(seed)
    radius = 1 / np.sqrt(obstacle.center @ obstacle.hessian @ obstacle.center)
    behind = obstacle.center * (1 + radius * rng.uniform(1.5, 3, (count // 2, 1)))
    return np.r_[behind, random_starts(scenario, count - len(behind), seed)]


def outcomes(scenario, starts):
    try:
        return sweep(scenario, starts, jobs=1).outcomes.tolist()
    except ClfCbfError:
        return ["refused"] * len(starts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=30, help="of each size")
    parser.add_argument("--starts", type=int, default=4, help="for each plant")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    rows = []
    for n in (2, 3, 4):
        results = {"Controller": [], "PredictiveController": []}
        for seed in range(options.first_seed, options.first_seed + options.plants):
            scenario = random_problem("underactuated", n, seed)
            starts = starts_of(scenario, options.starts, seed)
            results["Controller"].append(outcomes(scenario, starts))
            predictive = replace(scenario, predictive=PredictiveSettings())
            results["PredictiveController"].append(outcomes(predictive, starts))
        for name, plants in results.items():
            counts = Counter(outcome for plant in plants for outcome in plant)
            whole = sum(set(plant) == {"reached"} for plant in plants)
            shown = ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
            rows.append([n, name, f"{whole} of {len(plants)}", shown])
    print_table(["States", "Controller", "Plants", "Starts"], rows)


if __name__ == "__main__":
    main()
