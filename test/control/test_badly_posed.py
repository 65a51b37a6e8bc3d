"""The filter helps where a problem is badly posed, and is sensible where it cannot keep it."""

from dataclasses import replace

import numpy as np
import pytest
from filter_oracle import MASS, PLANAR_MASS, POINT, drive, opaque, within

from clfcbf_ros import (
    BarrierWarning,
    Controller,
    DoubleIntegrator,
    Gains,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    SafetyFilter,
    Scenario,
    SimulationSettings,
    SlowPathWarning,
)
from clfcbf_ros.control.solvers import osqp_backend

pytestmark = pytest.mark.filterwarnings("error")


def wall(x):
    return 2 - x[0]


@pytest.mark.parametrize("error", [-1e-16, -1e-10, 1e-8, -1e-6])
def test_a_rounding_error_in_g_does_not_lower_the_degree(error):
    plant = NonlinearPlant(2, 1, lambda x: [[error], [1]], MASS.f, input_limits=within(3))
    safety = SafetyFilter(plant, [wall], 1.5, 0.05)
    path, _, statuses = drive(safety, [0, 0], lambda x, t: [1], 10)
    assert (safety.relative_degrees, set(statuses)) == ((2,), {"ok"})
    assert 1.999 < path[:, 0].max() <= 2
    with pytest.warns(SlowPathWarning):
        assert SafetyFilter(plant, [opaque(wall)]).relative_degrees == (2,)


@pytest.mark.parametrize("drift", [0, 1e-7])
def test_an_effect_that_is_small_only_by_its_units_counts(drift):
    plant = NonlinearPlant(2, 1, lambda x: [[1e-7], [1]], lambda x: [drift * x[1], 0])
    assert SafetyFilter(plant, [wall]).relative_degrees == (1,)


@pytest.mark.parametrize(
    ("plant", "squared", "cured"),
    [
        (MASS, lambda x: 0.04 - x[0] ** 2, lambda x: [0.2 - x[0], 0.2 + x[0]]),
        (MASS, lambda x: 1 - (x[0] - 30) ** 4, lambda x: [31 - x[0], x[0] - 29]),
        (MASS, lambda x: np.cos(x[0]) - 0.9, lambda x: [0.45 - x[0], 0.45 + x[0]]),
        (PLANAR_MASS, lambda x: 1 - x[:2] @ x[:2], lambda x: [1 - x[0], 1 + x[0]]),
    ],
)
def test_a_barrier_whose_input_vanishes_in_the_safe_set_is_named_with_its_cure(
    plant, squared, cured
):
    def far(x):
        return x[0] + 100

    with pytest.warns(BarrierWarning, match=r"barriers\[1\]: the input has no effect.* as two"):
        SafetyFilter(plant, [far, squared])
    assert SafetyFilter(plant, [far, cured]).relative_degrees == (2, 2)


def test_a_vanishing_input_is_found_where_it_takes_a_high_speed_to_matter():
    pendulum = replace(MASS, f=lambda x: [x[1], 7 * np.sin(x[0])], g=lambda x: [0, np.cos(x[0])])
    with pytest.warns(BarrierWarning, match="the input has no effect"):
        SafetyFilter(pendulum, [lambda x: 0.16 - x[0] ** 2], 20.0)


def test_a_vanishing_input_that_is_never_needed_is_no_trouble():
    assert SafetyFilter(POINT, [lambda x: 1 - x[0] ** 2]).step([0], [5]).status == "ok"
    slow = [lambda x: 1 - x[0] ** 2, lambda x: [0.5 - x[1], 0.5 + x[1]]]
    assert SafetyFilter(MASS, slow, 2.0).step([0, 0.5], [0]).status == "ok"


def test_a_gain_that_the_limits_cannot_follow_is_named_with_one_that_they_can():
    plant, barriers = replace(MASS, input_limits=within(2)), [wall, lambda x: [3 - x[1], 3 + x[1]]]
    with pytest.warns(BarrierWarning, match=r"barriers\[0\]: .* alpha = 4.8.* about 0.6 "):
        reckless = SafetyFilter(plant, barriers, 4.8, 0.05)
    assert "infeasible" in drive(reckless, [-20, 0], lambda x, t: [2], 15)[2]
    path, _, statuses = drive(
        SafetyFilter(plant, barriers, 0.6, 0.05), [-20, 0], lambda x, t: [2], 25
    )
    assert set(statuses) == {"ok"}
    assert 1.9 < path[:, 0].max() <= 2


def test_a_mass_from_a_scenario_gets_gains_that_its_limits_can_follow():
    scenario = Scenario(DoubleIntegrator(2, 2, 1), obstacles=[Obstacle([4, 0], np.eye(2))])
    assert SafetyFilter.from_scenario(scenario).relative_degrees == (2,)


@pytest.mark.filterwarnings("ignore::clfcbf_ros.BarrierWarning")
@pytest.mark.parametrize("depth", [-1e-6, 1e-3, 0.3])
def test_a_car_that_has_grazed_a_barrier_turns_and_drives_away(depth):
    def room_to_stop(x):  # x, y, heading and speed
        half = x[3] ** 2 / 4
        return np.hypot(x[0] + half * np.cos(x[2]), x[1] + half * np.sin(x[2])) - 3 - half

    def away(x, t):
        return np.clip([3 * (np.pi - x[2]), 2 - x[3]], [-2, -1], [2, 1])

    def f(x):
        return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), 0, 0]

    car = replace(PLANAR_MASS, f=f, input_limits=within(2, 1))
    safety = SafetyFilter(car, [room_to_stop, lambda x: x[3]], 10.0, 0.02)
    path, _, _ = drive(safety, [depth - 3, 0, 0.2, 0], away, 8, points=1)
    assert min(map(room_to_stop, path)) > -max(depth, 0) - 1e-4
    assert np.hypot(*path[-1, :2]) > 5


@pytest.mark.parametrize("noise", [1e-3, 0.02, 0.2])
@pytest.mark.parametrize("plant", [MASS, POINT], ids=["mass", "point"])
def test_noise_at_a_wall_gives_no_kicks(plant, noise):
    safety, random = SafetyFilter(plant, [wall], 2.0, 0.02), np.random.default_rng(0)
    x, inputs, places = np.array([2 - 5 * noise, 0])[: plant.state_dim], [], []
    for _ in range(10_000):
        u = safety.step(x + noise * random.normal(size=len(x)), [50 * noise]).u[0]
        x = x + ([0.02 * x[1] + 2e-4 * u, 0.02 * u] if plant is MASS else 0.02 * u)
        inputs.append(u), places.append(x[0])
    assert np.abs(inputs).max() < 60 * noise
    assert max(places) < 2 + noise


def test_the_centre_of_an_obstacle_is_left_with_a_modest_input():
    safety = SafetyFilter(
        LinearPlant(np.zeros((2, 2)), np.eye(2)), [Obstacle([3, 0], np.eye(2))], 2.0, 0.05
    )
    for offset in (0, 1e-6):
        path, inputs, _ = drive(safety, [3 + offset, 0], lambda x, t: [3, 0] - x, 5, points=1)
        assert np.abs(inputs).max() < 2.1
        assert np.hypot(*path[-1] - [3, 0]) >= 1


def test_a_step_calls_osqp_a_bounded_number_of_times_and_still_gives_the_answer(monkeypatch):
    plant = LinearPlant(
        [[1, 8], [-3, -4.8]], [[1, -0.55], [-0.08, -0.34]], input_limits=within(10, 10)
    )
    obstacles = [
        Obstacle([-0.2, 4.327], [[564, 117], [117, 440]], velocity=[-1.26, 0.39]),
        Obstacle([3.13, 3.32], [[61.5, 42], [42, 38]], velocity=[-2.79, 0.46]),
        Obstacle([2.85, -3.26], [[141, 366], [366, 1965]], velocity=[-5.38, 6.49]),
    ]
    scenario = Scenario(
        plant, obstacles=obstacles, gains=Gains(alpha=1000), simulation=SimulationSettings(dt=0.5)
    )
    controller, answers, ask = (
        Controller(scenario, False, solver="osqp"),
        [],
        osqp_backend.Budget.allows_a_call,
    )
    monkeypatch.setattr(
        osqp_backend.Budget, "allows_a_call", lambda b: answers.append(ask(b)) or answers[-1]
    )
    result, expected = (c.step([-0.167, 4.349]) for c in (controller, Controller(scenario, False)))
    assert 0 < sum(answers) <= 12 < len(answers)
    assert (result.status, result.u) == (expected.status, pytest.approx(expected.u, abs=1e-6))
