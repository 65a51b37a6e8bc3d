"""The judge, on plants whose fate is known without it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.worlds import random_world
from clfcbf_ros import (
    Gains,
    InputLimits,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    Scenario,
    ScenarioError,
    SimulationSettings,
    StateError,
    load_scenario,
    random_starts,
    simulate,
)
from clfcbf_ros.model.obstacles import barrier_values
from clfcbf_ros.simulation.simulator import Simulator


def coast(plant, start, u=(0, 0), obstacles=(), dt=0.01):
    settings = SimulationSettings(dt=dt)
    simulator = Simulator(Scenario(plant, start=start, obstacles=obstacles, simulation=settings))
    while simulator.advance(u) is None:
        pass
    return simulator


def free(A):
    return LinearPlant(A, np.eye(2), stabilize=False)


@pytest.mark.parametrize(
    ("A", "u", "outcome"),
    [
        ([[-1, 0], [0, -1]], (0, 0), "reached"),
        ([[-1, 0], [0, -1]], (2, 1), "deadlock"),
        ([[-0.15, 1], [-1, -0.15]], (4, 1), "deadlock"),
        ([[0, 0], [0, 0]], (0, 0), "deadlock"),
        ([[0, 1], [-1, 0]], (0, 0), "cycle"),
        ([[0, 0.5], [-0.5, 0]], (1, 1), "cycle"),
        ([[1, 0], [0, -1]], (0, 0), "diverged"),
        ([[0.01, 0], [0, -1]], (0, 0), "diverged"),
        ([[0.01, 1], [-1, 0.01]], (0, 0), "diverged"),
        ([[0, 0], [0, 0]], (0.1, 0), "diverged"),
        ([[-0.01, 0], [0, -1]], (0, 0), "timeout"),
        ([[-1e-6, 0], [0, -1]], (0, 0), "timeout"),
        ([[-0.002, 1], [-1, -0.002]], (0, 0), "timeout"),
    ],
)
def test_linear_motions(A, u, outcome):
    assert coast(free(A), [3, 1], u).outcome == outcome


def test_a_limit_cycle():
    def van_der_pol(x):
        return [x[1], (1 - x[0] ** 2) * x[1] - x[0]]

    plant = NonlinearPlant(2, 2, lambda x: np.eye(2), van_der_pol)
    assert coast(plant, [4, 0], dt=0.05).outcome == "cycle"


def test_escape_in_finite_time():
    plant = NonlinearPlant(2, 2, lambda x: np.eye(2), lambda x: x**2)
    assert coast(plant, [3, 1]).outcome == "diverged"


def test_a_collision_between_two_safe_samples():
    wall = Obstacle.from_semi_axes([2.5, 5], [0.1, 1])
    simulator = coast(free(np.zeros((2, 2))), [3, 5], (-5, 0), [wall], dt=0.2)
    assert (simulator.outcome, simulator.steps) == ("collision", 1)
    assert wall.value(simulator.state) > 0 > simulator.min_barrier


def test_a_long_crawl_past_a_saddle_is_no_deadlock():
    scenario = load_scenario("head_on").with_start([9, 1e-6])
    assert simulate(scenario, adaptive=False).outcome == "reached"


def test_slow_gains_time_out():
    scenario = replace(load_scenario("symmetric"), gains=Gains(p=1e-4))
    assert simulate(scenario).outcome == "timeout"


def test_limits_too_weak_for_the_drift_never_pass_for_success():
    scenario = load_scenario("simulation_1")
    weak = replace(scenario.plant, input_limits=InputLimits([-1, -1], [1, 1]))
    run = simulate(replace(scenario, plant=weak))
    assert run.outcome == "collision"
    assert run.infeasible_steps > 0
    cut = simulate(replace(scenario, plant=weak, simulation=SimulationSettings(duration=0.05)))
    assert cut.outcome == "infeasible"


def test_a_start_inside_an_obstacle_is_led_out_but_counts_as_a_collision():
    run = simulate(load_scenario("head_on").with_start([5, 0]))
    assert run.outcome == "collision"
    assert np.linalg.norm(run.final_state) <= 0.05


def test_a_run_needs_a_start_and_a_finite_input():
    with pytest.raises(ScenarioError, match="start"):
        simulate(replace(load_scenario("head_on"), start=None))
    with pytest.raises(StateError, match="finite"):
        Simulator(load_scenario("head_on")).advance([np.nan, 0])


@pytest.mark.parametrize("seed", range(6))
def test_the_lowest_barrier_is_that_of_every_sub_sample(seed):
    world = replace(random_world(seed), simulation=SimulationSettings(dt=0.2))
    run = simulate(world.with_start(random_starts(world, 1, seed)[0]))
    held = zip(run.states[:-1], run.inputs, strict=True)
    points = np.vstack([run.states[0], *(world.plant.path(x, u, 0.2, 16) for x, u in held)])
    assert run.min_barrier == pytest.approx(barrier_values(world.obstacles, points).min(), 1e-10)
