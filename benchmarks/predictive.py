"""Safety, arrival, smoothness and speed of the predictive filter and controller, on nine models.

The filter meets three drivers: one rams, one is random, and one is calm, so that any change to its
input is needless. The controller has to arrive, and then stay safe for five more seconds.
"""

import argparse
import time
import warnings
from collections import defaultdict
from types import SimpleNamespace

import numpy as np

from benchmarks.limited_models import MODELS, SCENES, bounds
from benchmarks.timing import print_table
from clfcbf_ros import (
    InputLimits,
    NonlinearPlant,
    PredictiveController,
    PredictiveFilter,
    SafetyFilter,
)

GAINS = 0.25, 0.5, 1, 2, 4, 8


def hold(model, x, u, push=0.0, points=5):
    """Return the states through one period, by the Runge-Kutta method."""
    step, path = model.dt / points, []

    def rate(x):
        return model.f(x) + model.g(x) @ u + push

    for _ in range(points):
        a = rate(x)
        b = rate(x + step / 2 * a)
        c = rate(x + step / 2 * b)
        x = x + step / 6 * (a + 2 * (b + c) + rate(x + step * c))
        path.append(x)
    return path


def least(barriers, path):
    return np.min([h(np.transpose(path)) for h in barriers])


def calm(model, x, t):
    """Head for the goal until t = 0 and then escape, on 85% of the input's range."""
    spare = 0.075 * np.subtract(model.upper, model.lower)
    u = model.seek(x, model.goal, 1) if t < 0 else model.escape(x)
    return np.clip(u, model.lower + spare, model.upper - spare)


def viable_start(model, clearances, driver, scene, index, rng):
    """Draw a start from which `calm` stays well clear, so that safety is possible."""
    limits = bounds(model.box, model.limited)
    while True:
        path = [model.start(driver == "reach", scene, index, rng)]
        t = -model.escape_time / 3 * (driver == "calm")
        while least(clearances, path) > model.near and least(limits, path) > 0.02:
            if t > model.escape_time - 1e-9:
                return path[0]
            for _ in range(20):
                path += hold(model, path[-1], calm(model, path[-1], t), points=1)
                t += model.dt
        index = index or 2 * (driver == "reach")  # There is no escape from the axis here.


def run(model, safety, case, options):
    """Return what happened in one run. It ends early if a barrier is broken."""
    rng, dt, driver, x = np.random.default_rng(case.seed), model.dt, case.driver, case.start
    seconds = {"reach": model.reach_time, "calm": model.escape_time}.get(driver, model.guard_time)
    steps, span = round(seconds / dt), np.subtract(model.upper, model.lower)
    targets = np.array(case.aims, float)[rng.integers(len(case.aims), size=steps)]
    corners = np.where(rng.random((steps, len(span))) < 0.5, model.lower, model.upper)
    turns = np.cumsum(rng.random(steps) < dt / 0.7) % steps
    pushes = options.disturbed * (model.disturbance * rng.choice([-1, 1], (steps, len(x))))
    sent = [safety.plant.stop(x)] * options.delay
    path, inputs, changed, times, arrival, safe, k = [x], [], [], [], None, True, 0
    safety.reset()
    while safe and k < steps:
        nominal = []
        if driver == "calm":
            nominal = [calm(model, x, k * dt - model.escape_time / 3)]
        elif driver != "reach":
            ramming = model.seek(x, targets[int(k * dt / 5)], 2.5)
            wanted = ramming if driver == "ram" else corners[turns[k]]
            nominal = [np.clip(wanted, model.lower, model.upper).astype(float)]
        began = time.thread_time()
        u = safety.step(x, *nominal).u
        times.append(time.thread_time() - began)
        changed += [np.mean(abs(u - each) / span) > 1e-6 for each in nominal]
        inputs.append(u / span)
        sent.append(u)
        path += hold(model, x, sent.pop(0), pushes[int(k * dt / 2)])
        x, k = path[-1], k + 1
        if driver == "reach" and not arrival and np.hypot(*x[:2] - model.goal) <= model.radius:
            arrival, steps = k * dt, k + round(5 / dt)
        safe = np.array_equal(u, np.clip(u, model.lower, model.upper))
        if k % 20 == 0 or k == steps:
            safe = safe and least(case.barriers, path[-100:]) >= 0
    variation = np.abs(np.diff(inputs, axis=0)).sum()
    return SimpleNamespace(
        driver=driver,
        safe=safe,
        arrival=arrival if safe else None,
        changed=changed,
        times=times[1:],
        variation=variation,
    )


def measure(model, task, options):
    """Return the runs of the predictive filter or controller, and those of each gain beside it."""
    limits = InputLimits(model.lower, model.upper)
    shape = model.box.shape[1], len(model.lower)
    plant = NonlinearPlant(*shape, model.g, model.f, input_limits=limits, stop_input="hold")
    shared = {"dt": model.dt, "state_range": model.box, "delay": options.delay * model.dt}
    shared["disturbance"] = options.disturbed * np.array(model.disturbance)
    drivers = (["ram", "random"] * options.runs)[: options.runs] + ["calm"] * (options.runs // 2)
    results = defaultdict(list)
    for seed, number in ((seed, k) for seed in options.seeds for k in range(len(SCENES))):
        clearances, aims = model.scene(SCENES[number], np.random.default_rng([seed, number]))
        barriers = clearances + bounds(model.box, model.limited)
        if task == "reach":
            built = {0: PredictiveController(plant, barriers, model.goal, model.radius, **shared)}
        else:
            built = {gain: SafetyFilter(plant, barriers, gain, model.dt) for gain in options.gains}
            built[0] = PredictiveFilter(plant, barriers, **shared)
        for index, driver in enumerate(drivers if task == "guard" else ["reach"] * options.runs):
            rng = np.random.default_rng([seed, number, index + 1])
            start = viable_start(model, clearances, driver, SCENES[number], index, rng)
            case = SimpleNamespace(driver=driver, start=start, aims=aims, barriers=barriers)
            case.seed = rng.integers(2**32)
            for gain, safety in built.items():
                results[gain].append(run(model, safety, case, options))
    return results.pop(0), results


def unsafe(runs):
    return sum(not each.safe for each in runs)


def needless(runs):
    return np.mean(np.concatenate([each.changed for each in runs if each.driver == "calm"]))


def row(name, options):
    ours, gains = measure(MODELS[name], "guard", options)
    trips = measure(MODELS[name], "reach", options)[0]
    arrivals = [each.arrival for each in trips if each.arrival]
    guarding, driving = (1e6 * np.concatenate([r.times for r in runs]) for runs in (ours, trips))
    cells = [
        name,
        f"{unsafe(ours + trips)} of {len(ours + trips)}",
        f"{needless(ours):.1%}",
        f"{len(arrivals)} of {len(trips)}, the last in {max(arrivals, default=0):.0f} s",
        f"{np.median(guarding):.0f} / {np.median(driving):.0f}",
        f"{max(guarding.max(), driving.max()) / 1e3:.1f}",
    ]
    if not gains:
        return [*cells, "", ""]
    gain, theirs = min(gains.items(), key=lambda pair: (unsafe(pair[1]), needless(pair[1])))
    pairs = zip(ours, theirs, strict=True)
    sums = np.sum([(a.variation, b.variation) for a, b in pairs if a.safe and b.safe], axis=0)
    best = f"{gain:g}: {unsafe(theirs)} of {len(theirs)}, {needless(theirs):.1%}"
    return [*cells, best, f"{sums[0] / sums[1]:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11])
    parser.add_argument("--runs", type=int, default=6, help="in each of four scenes")
    parser.add_argument("--disturbed", action="store_true", help="a push, drawn anew every 2 s")
    parser.add_argument("--delay", type=int, default=0, help="in periods")
    parser.add_argument("--gains", nargs="*", type=float, default=GAINS, help="for SafetyFilter")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # SafetyFilter warns of gains that the limits cannot follow.
    header = ["Model", "Unsafe runs", "Needless changes", "Arrivals"]
    header += ["Median step, filter / controller (µs)", "Longest (ms)"]
    header += ["SafetyFilter's best gain: unsafe, needless", "Total variation over that filter's"]
    print_table(header, [row(name, options) for name in options.models])


if __name__ == "__main__":
    main()
