"""What parameters, batches, size and functions without a trace cost in SafetyFilter.

With --beside, the last two are also measured on another checkout, such as a release's.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.timing import interleaved, print_table
from clfcbf_ros import InputLimits, NonlinearPlant, SafetyFilter, ScalarField


def mass_past_disc(**parameters):
    """Return the filter with its numbers as parameters, or else as constants."""
    limits, center = InputLimits([-3, -3], [3, 3]), np.array([4.0, 0.0])
    if parameters:
        g, h = lambda x, mass: np.eye(4, 2, -2) / mass, lambda x, c: np.hypot(*x[:2] - c) - 1
    else:
        g, h = lambda x: np.eye(4, 2, -2) / 2.0, lambda x: np.hypot(*x[:2] - center) - 1
    plant = NonlinearPlant(4, 2, g, lambda x: [x[2], x[3], 0, 0], input_limits=limits)
    return SafetyFilter(plant, [h], parameters=parameters)


def parameters_and_batches(rounds):
    center, random = np.array([4.0, 0.0]), np.random.default_rng(0)
    fixed, live = mass_past_disc(), mass_past_disc(mass=2.0, c=center)
    states = random.uniform([0, -1, 0, -0.3], [2, 1, 1, 0.3], (200, 4))
    wanted = random.uniform(-3, 3, (200, 2))

    def setting(**values):
        def step(pair):
            live.set_parameters(**values)
            return live.step(*pair).u

        return step

    steps = {
        "constants": lambda pair: fixed.step(*pair).u,
        "set a number, and step": setting(mass=2.0),
        "set an array, and step": setting(c=center),
        "set a list, and step": setting(c=center.tolist()),
    }
    pairs = list(zip(states, wanted, strict=True))
    expected = [*map(steps["constants"], pairs)]
    for step in steps.values():
        np.testing.assert_allclose([*map(step, pairs)], expected, atol=1e-12)
    np.testing.assert_allclose(fixed.step_many(states, wanted).u, expected, atol=1e-12)
    times = {name: np.median(each) for name, each in interleaved(steps, pairs, rounds).items()}
    batch = interleaved({"all": lambda _: fixed.step_many(states, wanted)}, [None] * 5, rounds)
    times["a row of step_many"] = np.median(batch["all"]) / len(states)
    rows = [[name, f"{t:.2f} µs", f"{t / times['constants']:.2f}"] for name, t in times.items()]
    print_table(["A mass past a disc", "Median", "Against constants"], rows)


def build_masses(count):
    """Return the time to build a filter that keeps every pair of planar masses apart."""
    n = 2 * count
    plant = NonlinearPlant(
        2 * n, n, lambda x: np.eye(2 * n, n, -n), lambda x: np.concatenate([x[n:], np.zeros(n)])
    )
    pairs = itertools.combinations(range(0, n, 2), 2)
    barriers = [lambda x, i=i, j=j: np.hypot(*x[i : i + 2] - x[j : j + 2]) - 0.5 for i, j in pairs]
    began = time.process_time()
    SafetyFilter(plant, barriers)
    return time.process_time() - began


def arm_step(kind):
    """Return the median step of a seven-joint arm whose model is Pinocchio's, with 15 barriers."""
    import pinocchio as pin

    model, parent = pin.Model(), 0
    for k, joint in enumerate([pin.JointModelRZ, pin.JointModelRY] * 3 + [pin.JointModelRZ]):
        parent = model.addJoint(parent, joint(), pin.SE3(np.eye(3), np.array([0, 0, 0.2])), f"j{k}")
        body = pin.Inertia(2.0, np.array([0.02, 0, 0.1]), 0.03 * np.eye(3))
        model.appendBodyToJoint(parent, body, pin.SE3.Identity())
    data, zero = model.createData(), np.zeros(7)

    def g(x):
        inverse = np.triu(pin.computeMinverse(model, data, x[:7]))
        return np.vstack([np.zeros((7, 7)), inverse + np.triu(inverse, 1).T])

    def clearance(joint, center):
        def value(x):
            pin.forwardKinematics(model, data, x[:7])
            return np.linalg.norm(data.oMi[joint].translation - center) - 0.1

        def gradient(x):
            pin.computeJointJacobians(model, data, x[:7])
            slopes = pin.getJointJacobian(model, data, joint, pin.LOCAL_WORLD_ALIGNED)[:3]
            offset = data.oMi[joint].translation - center
            return np.append(offset @ slopes / np.linalg.norm(offset), zero)

        return ScalarField(value, gradient) if "gradients" in kind else value

    centers = np.array([[0.7, 0.1, 0.9], [-0.5, 0.4, 0.8], [0.1, -0.6, 1.0]])
    barriers = [clearance(joint, center) for joint in range(3, 8) for center in centers]
    if "vector" in kind:

        def all_clearances(x):
            pin.forwardKinematics(model, data, x[:7])
            joints = np.array([data.oMi[joint].translation for joint in range(3, 8)])
            return np.linalg.norm(joints[:, None] - centers, axis=2).ravel() - 0.1

        barriers = [all_clearances]
    if "limits" in kind:
        limits = [lambda x, k=k, s=s: 2.5 - s * x[k] for k in range(7) for s in (1, -1)]
        barriers = [*limits, barriers[-3]]
    plant = NonlinearPlant(
        14, 7, g, lambda x: np.append(x[7:], pin.aba(model, data, x[:7], x[7:], zero))
    )
    safety, x, times = SafetyFilter(plant, barriers, alpha=5.0, dt=0.005), np.full(14, 0.1), []
    for _ in range(40):
        wanted = pin.rnea(model, data, x[:7], x[7:], 20 * (0.5 - x[:7]) - 6 * x[7:]).copy()
        began = time.process_time()
        result = safety.step(x, wanted)
        times.append(time.process_time() - began)
        assert result.status == "ok"
        x = plant.path(x, result.u, safety.dt)[-1]
    return float(np.median(times))


ARMS = (
    "14 joint limits and one sphere",
    "15 spheres",
    "15 spheres, with gradients",
    "15 spheres, as a vector",
)


def slow_things(masses, arms=ARMS):
    warnings.simplefilter("ignore")
    build_masses(2)
    times = {f"Build {count} masses": build_masses(count) for count in masses}
    if find_spec("pinocchio"):
        times |= {f"Step the arm: {kind}": arm_step(kind) for kind in arms}
    return times


def slow_things_of(checkout):
    """Measure that checkout's package, with this one's benchmark."""
    program = "import json, clfcbf_ros, sys; sys.path.pop(0); import benchmarks.filter_features"
    program += " as b; print(json.dumps(b.slow_things([8, 16], b.ARMS[:3])))"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-c", program]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def least(runs):
    return {name: min(run[name] for run in runs) for name in runs[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--beside", type=Path, help="the folder of another checkout")
    arguments = parser.parse_args()
    parameters_and_batches(arguments.rounds)
    turns = [
        (slow_things([8, 16, 20, 40]), slow_things_of(arguments.beside) if arguments.beside else {})
        for _ in range(3)
    ]
    ours, theirs = (least(runs) for runs in zip(*turns, strict=True))
    rows = [
        [
            name,
            f"{t:.3g} s",
            *([f"{theirs[name]:.3g} s", f"{theirs[name] / t:.1f}"] if name in theirs else ["", ""]),
        ]
        for name, t in ours.items()
    ]
    print_table(["Processor time, least of 3", "This checkout", "The other", "Ratio"], rows)


if __name__ == "__main__":
    main()
