from dataclasses import replace

import numpy as np
import pytest
from control_oracle import lowest_on_held_path, random_scenario, reference_qp, state_near

from clfcbf_ros import (
    Controller,
    Gains,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    Scenario,
    ScenarioError,
    SimulationSettings,
    load_scenario,
    simulate,
)

PERIODS = [0.001, 0.02, 0.2]


def sampled(scenario, dt):
    return replace(scenario, simulation=SimulationSettings(dt=dt))


def swirling_input(x):
    turn = 3 * (x[0] + x[1])
    return np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])


def breaches_near_the_boundary(scenario, random, count):
    """Check our held input from states that nearly touch. Return how many the plain QP fails."""
    controller, plain_failures = Controller(scenario, adaptive=False), 0
    for _ in range(count):
        x = state_near(random, scenario, 1 + 10 ** random.uniform(-10, -2))
        result, plain = controller.step(x), reference_qp(scenario, x)
        assert result.status == "ok"
        assert lowest_on_held_path(scenario, x, result.u)[0] >= -1e-9
        plain_failures += lowest_on_held_path(scenario, x, plain[0])[0] < -1e-9
    return plain_failures


@pytest.mark.parametrize("dt", PERIODS)
def test_held_input_is_safe_under_drift(dt):
    random = np.random.default_rng(3)
    scenarios = [sampled(random_scenario(random, n, n), dt) for n in (2, 2, 3, 4)]
    # A fast rotation bends the path into the far side of a flat wall.
    wall = Obstacle.from_semi_axes([0, 2], [100, 1])
    scenarios.append(
        sampled(Scenario(LinearPlant([[-1, 5], [-5, -1]], np.eye(2)), obstacles=[wall]), dt)
    )
    assert sum(breaches_near_the_boundary(s, random, 25) for s in scenarios) > 0


@pytest.mark.parametrize("dt", PERIODS)
def test_held_input_is_safe_when_g_depends_on_the_state(dt):
    scenario = replace(load_scenario("terrain"), plant=NonlinearPlant(2, 2, swirling_input))
    assert breaches_near_the_boundary(sampled(scenario, dt), np.random.default_rng(4), 40) > 0


@pytest.mark.parametrize("name", ["simulation_1", "simulation_2", "terrain"])
def test_a_whole_run_at_the_longest_period_is_safe_and_arrives(name):
    run = simulate(sampled(load_scenario(name), 0.2))
    assert run.outcome == "reached"
    for x, u, following in zip(run.states[:-1], run.inputs, run.states[1:], strict=True):
        lowest, end = lowest_on_held_path(run.scenario, x, u)
        assert lowest >= 0
        assert end == pytest.approx(following, abs=1e-8)


@pytest.mark.parametrize("gains", [Gains(alpha=100), Gains(p=100, gamma=100, alpha=50)])
@pytest.mark.parametrize("name", ["symmetric", "simulation_1"])
def test_a_period_too_long_for_the_gains_is_handled(name, gains):
    run = simulate(replace(sampled(load_scenario(name), 0.2), gains=gains))
    assert run.outcome == "reached"
    for x, u in zip(run.states[:-1], run.inputs, strict=True):
        assert lowest_on_held_path(run.scenario, x, u)[0] >= -1e-9


@pytest.mark.parametrize("rate", [30, -1000])
def test_a_period_too_long_for_the_plant_is_refused(rate):
    plant = LinearPlant([[rate, 1], [0, -1]], np.eye(2))
    scenario = Scenario(plant, obstacles=[Obstacle([3, 0], np.eye(2))])
    with pytest.raises(ScenarioError, match=r"simulation\.dt.*too long"):
        Controller(sampled(scenario, 0.2), adaptive=False)
