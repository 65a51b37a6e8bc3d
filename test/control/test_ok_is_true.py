"""After an `ok` step, an integrator that is not ours finds no barrier below zero."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from filter_oracle import MASS, PLANAR_MASS, POINT, held, opaque, within
from shapely import geometry

from clfcbf_ros import (
    Controller,
    DoubleIntegrator,
    Gains,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    Polygon,
    SafetyFilter,
    ScalarField,
    Scenario,
    SimulationSettings,
    SlowPathWarning,
)

UTM = np.array([5e5, 5.4e6])


def speed_and_heading(x):
    return [x[2] * np.cos(x[3]), x[2] * np.sin(x[3]), 0, 0]


# The first two states of each are a position.
PLANTS = {
    "point": LinearPlant(np.zeros((2, 2)), np.eye(2)),
    "point in a current": NonlinearPlant(
        2,
        2,
        lambda x: [[1, 0.3 * np.sin(x[1])], [0, 1]],
        lambda x, t: [np.sin(3 * t), np.cos(x[0])],
    ),
    "mass": PLANAR_MASS,
    "unicycle": NonlinearPlant(4, 2, lambda x: np.eye(4, 2, -2), speed_and_heading),
    "jerk": LinearPlant(np.eye(6, k=2), np.eye(6, 2, -4)),
}
# Each is safe at the origin, and ends about 1 away from it along the first axis.
BARRIERS = {
    "disc": lambda p, t: np.hypot(p[0] - 2, p[1] - 0.1) - 1,
    "inside a ring": lambda p, t: 1 - p @ p,
    "wavy wall": lambda p, t: 1 + 0.3 * np.sin(4 * p[1]) - p[0],
    "corner": lambda p, t: min(1 - p[0], 1 - p[1]),
    "box": lambda p, t: max(abs(p[0] - 2), abs(p[1])) - 1,
    "step": lambda p, t: p[1] + 1 - (0 if p[0] < 1 else 1.2),
    "stairs": lambda p, t: p[1] + 0.7 - 0.3 * np.floor(2 * p[0]),
    "swinging wall": lambda p, t: 1 + 0.4 * np.sin(5 * t) - p[0],
    "two walls": lambda p, t: np.array([1 - p[0] - p[1], 1 - p[0] + p[1]]),
}


@pytest.mark.parametrize("barrier", BARRIERS)
@pytest.mark.parametrize("plant", PLANTS)
def test_no_ok_step_breaks_a_barrier(plant, barrier):
    random = np.random.default_rng([*f"{plant} {barrier}".encode()])
    model, scale = PLANTS[plant], 10.0 ** random.choice([-9, -4, 0, 5])
    dt, alpha = random.choice([0.005, 0.05, 0.25]), random.choice([1.0, 4.0, 50.0])
    model = replace(model, input_limits=within(4, 4) if random.random() < 0.5 else None)
    shape, statuses, lowest = BARRIERS[barrier], Counter(), np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        safety = SafetyFilter(model, [lambda x, t: scale * shape(x[:2], t)], alpha, dt)
    assert safety.traced
    for _ in range(8):  # Short runs from near the boundary, with reckless inputs.
        x, t = random.uniform(-0.5, 0.5, model.state_dim), random.uniform(0, 5)
        x[0] += 0.7
        wanted = random.normal(0, 2, 2) + np.array([3, 0])
        for _ in range(12):
            result = safety.step(x, wanted, t=t)
            statuses[result.status] += 1
            if np.abs(result.u).max() > 1e3:
                break
            times, path = held(model, x, result.u, dt, 64, t)
            if result.status == "ok":
                lowest = min(
                    lowest, *(np.min(shape(y[:2], s)) for s, y in zip(times, path, strict=True))
                )
            x, t = path[-1], times[-1]
    assert lowest > -1e-8
    assert statuses["ok"] >= 10


@pytest.mark.parametrize("traced", [True, False])
@pytest.mark.parametrize("rise", [1.2, 1.004])
def test_a_step_in_h_is_not_run_into_at_any_degree(rise, traced):
    """With the smaller rise, h is below zero only between two of the first eight samples."""

    def h(x):
        return x[1] - (0 if x[0] < 5 else rise)

    plant, x = replace(PLANAR_MASS, input_limits=within(1, 1)), np.array([4.9962, 1, 1, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = SafetyFilter(plant, [h if traced else opaque(h)]).step(x, [0, 0])
    assert min(map(h, held(plant, x, result.u, 0.01, 2000)[1])) < 0
    assert result.status == "infeasible"


def test_a_thin_ridge_between_two_samples_is_found():
    def h(x):
        return 9 - x[0] - (20 if 5.00100 < x[0] < 5.00101 else 0)

    safety = SafetyFilter(POINT, [h], dt=0.1)
    assert safety.step([4.5], [1]).status == "ok"
    result = safety.step([4.95], [1])
    assert result.status != "ok" or 4.95 + 0.1 * result.u[0] <= 5.001


@pytest.mark.parametrize("traced", [True, False])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling_a_barrier_changes_no_status_and_no_input(scale, traced):
    def make(factor):
        barriers = [lambda x: factor * (1 - x[0])]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plant = replace(MASS, input_limits=within(3))
            return SafetyFilter(plant, barriers if traced else [*map(opaque, barriers)], 2.0)

    states = np.random.default_rng(0).uniform([0, -1], [1.5, 3], (200, 2))
    states[:3] = [[1, 0], [1 + 1e-12, 0], [1 + 1e-7, 0]]
    plain, scaled = (make(factor).step_many(states, np.ones((200, 1))) for factor in (1, scale))
    assert set(plain.status) == {"ok", "recovering", "infeasible"}
    assert scaled.status.tolist() == plain.status.tolist()
    assert scaled.u == pytest.approx(plain.u, abs=1e-9 if traced else 1e-5)


@pytest.mark.parametrize("with_gradient", [True, False])
def test_a_barrier_in_single_precision_gives_the_right_input(with_gradient):
    def h(x):
        return np.hypot(x[0] - 4, x[1]) - 1

    def rough(x):  # What follows the rounding hides it from a look at the value's type.
        return float(np.linalg.norm(np.float32(x[:2]) - np.float32([4, 0]))) * 1.1 / 1.1 - 1

    def gradient(x):
        return np.float32([*(x[:2] - [4, 0]) / (h(x) + 1), 0, 0])

    with pytest.warns(SlowPathWarning):
        safety = SafetyFilter(
            PLANAR_MASS, [ScalarField(rough, gradient) if with_gradient else rough]
        )
    states = np.random.default_rng(0).uniform([1, -1, 0.3, 0], [2.5, 1, 0.5, 0], (60, 4))
    wanted = np.tile([2.0, 0], (60, 1))
    ours, exact = (
        each.step_many(states, wanted) for each in (safety, SafetyFilter(PLANAR_MASS, [h]))
    )
    assert set(ours.status) == set(exact.status) == {"ok"}
    assert np.all(exact.u[:, 0] < 2)
    assert ours.u == pytest.approx(exact.u, abs=0.01)


def test_a_model_in_single_precision_gives_the_right_input():
    rough = replace(PLANTS["unicycle"], f=lambda x: speed_and_heading(np.float32(x)))
    disc, x = Obstacle([4, 0], np.eye(2)), [1.5, 0.3, 0.8, 0.1]
    with pytest.warns(SlowPathWarning):
        result = SafetyFilter(rough, [disc]).step(x, [2, 0])
    expected = SafetyFilter(PLANTS["unicycle"], [disc]).step(x, [2, 0])
    assert (result.status, result.active_set) == ("ok", (0,))
    assert result.u == pytest.approx(expected.u, abs=0.01)


def star(random):
    angles = np.sort(random.uniform(0, 2 * np.pi, 9) / 9 + np.arange(9) * 2 * np.pi / 9)
    return (random.uniform(0.6, 3, 9) * [np.cos(angles), np.sin(angles)]).T.round(1)


@pytest.mark.parametrize("origin", [np.zeros(2), UTM], ids=["near", "utm"])
@pytest.mark.parametrize("kind", ["controller", "mass", "filter"])
def test_no_ok_step_enters_a_polygon_from_a_corner_or_along_it(kind, origin):
    random, statuses = np.random.default_rng(len(kind)), Counter()
    plant = replace(PLANTS["point"], input_limits=within(2, 2))
    plant = DoubleIntegrator(2, 2, 2) if kind == "mass" else plant
    for _ in range(4):
        corners = origin + star(random)
        inside = geometry.Polygon(corners - origin).buffer(-1e-6)
        settings = {"gains": Gains(alpha=5), "simulation": SimulationSettings(dt=0.05)}
        scenario = Scenario(plant, goal=origin - [6, 0], obstacles=[Polygon(corners)], **settings)
        subject = (
            SafetyFilter.from_scenario(scenario)
            if kind == "filter"
            else Controller(scenario, False)
        )
        flow = plant.flow(0.05)
        for start in [*corners, origin + np.array([5, 1])]:
            x, path = np.append(start, np.zeros(plant.state_dim - 2)), []
            for _ in range(120):
                result = subject.step(x, *[origin - x] if kind == "filter" else [])
                statuses[result.status] += 1
                x = x + flow @ (plant.A @ x + plant.B @ result.u)
                path += [x[:2] - origin] * (result.status == "ok")
            assert not inside.intersects(geometry.MultiPoint(path))
    assert statuses["ok"] > 0.9 * statuses.total()


def test_a_filter_rests_against_a_disc_in_utm_coordinates_and_a_time_of_day():
    def h(x, t):
        return np.hypot(*x[:2] - UTM) - 1 - 0.01 * np.sin(t)

    safety, x = SafetyFilter(PLANAR_MASS, [h], 4.0, 0.05), np.append(UTM - [3, 0.001], [0, 0])
    for t in 1.8e9 + 0.05 * np.arange(200):
        result = safety.step(x, UTM - x[:2] - x[2:], t=t)
        x = x + 0.05 * np.append(x[2:] + 0.025 * result.u, result.u)
        assert result.status == "ok"
        assert h(x, t + 0.05) >= 0
    assert h(x, t + 0.05) < 1e-3
