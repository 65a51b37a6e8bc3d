from dataclasses import replace

import numpy as np
import pytest
from joblib import parallel_config

from benchmarks.worlds import random_world, world_box
from clfcbf_ros import (
    Gains,
    LinearPlant,
    Obstacle,
    Scenario,
    ScenarioError,
    ShapeSettings,
    SimulationSettings,
    compatibilize,
    grid_starts,
    load_scenario,
    random_starts,
    simulate,
    sweep,
)


@pytest.mark.parametrize("solver", ["active_set", "osqp"])
def test_simulation_1_deadlocks_fixed_and_arrives_adaptive(solver):
    scenario = load_scenario("simulation_1")
    fixed, adaptive = (simulate(scenario, mode, solver=solver) for mode in (False, True))
    assert fixed.outcome == "deadlock"
    assert fixed.final_state == pytest.approx([6.7936, -1.0151], abs=1e-4)
    assert adaptive.outcome == "reached"
    assert adaptive.time <= 15
    assert min(fixed.min_barrier, adaptive.min_barrier) >= 0
    assert np.abs(adaptive.hessians - scenario.hessian).max() > 0.1
    assert adaptive.hessians[-1] == pytest.approx(scenario.hessian)


def test_the_shape_law_alone_removes_the_deadlock():
    scenario = replace(load_scenario("simulation_1"), shape=ShapeSettings(escape=0))
    assert simulate(scenario).outcome == "reached"


@pytest.mark.parametrize("name", ["integrator", "terrain", "three_dimensions"])
def test_shipped_scenarios_show_a_deadlock_and_its_removal(name):
    outcomes = [simulate(load_scenario(name), mode).outcome for mode in (False, True)]
    assert outcomes == ["deadlock", "reached"]


@pytest.mark.parametrize("name", ["head_on", "symmetric"])
def test_a_start_on_the_axis_of_symmetry_arrives_repeatably(name):
    scenario = load_scenario(name)
    assert simulate(scenario, adaptive=False).final_state == pytest.approx([6, 0], abs=1e-4)
    run = simulate(scenario)
    assert (run.outcome, run.min_barrier >= 0) == ("reached", True)
    assert np.array_equal(run.states, simulate(scenario).states)


@pytest.mark.parametrize(
    "semi_axes", [(1, 1), (1, 3), (1, 1, 1), (1, 3, 0.5), (1, 2, 2), (2, 1, 4)]
)
@pytest.mark.parametrize("drift", [0, -1])
def test_no_axis_of_symmetry_traps(semi_axes, drift):
    n = len(semi_axes)
    for shift, axis in enumerate([*np.eye(n), *-np.eye(n)]):
        obstacle = Obstacle.from_semi_axes(5 * axis, np.roll(semi_axes, shift % n))
        plant = LinearPlant(drift * np.eye(n), np.eye(n))
        run = simulate(Scenario(plant, start=9 * axis, obstacles=[obstacle]))
        assert (run.outcome, run.time < 25) == ("reached", True)


def test_the_state_goes_round_the_corner_of_overlapping_obstacles():
    pair = [Obstacle.from_semi_axes([6, y], [1.2, 1.2]) for y in (-1, 1)]
    scenario = replace(load_scenario("head_on"), obstacles=pair).with_start([11, 0.2])
    assert simulate(scenario, adaptive=False).outcome == "deadlock"
    assert simulate(scenario).outcome == "reached"
    in_the_corner = simulate(scenario.with_start([6.75, 0]))
    assert in_the_corner.min_barrier >= 0
    assert in_the_corner.shapes.warnings


def test_a_start_between_an_obstacle_and_its_enlarged_barrier_is_safe():
    scenario = load_scenario("example_2")
    (obstacle,), shapes = scenario.obstacles, compatibilize(scenario)
    starts = random_starts(scenario, 1500, box=([3.5, -6], [8.5, 6]))
    between = [x for x in starts if shapes.obstacles[0].barrier.value(x) < 0 < obstacle.value(x)]
    assert len(between) > 100
    assert sweep(scenario, between, jobs=1, shapes=shapes).min_barriers.min() >= -1e-9


@pytest.mark.parametrize("seed", range(1000, 1016))
def test_every_start_of_a_random_world_arrives_safely_and_soon(seed):
    world = random_world(seed)
    result = sweep(world, random_starts(world, 50, seed, world_box(world)), jobs=1)
    assert result.counts["reached"] == 50
    assert result.times.max() <= 3 * np.median(result.times)
    assert result.min_barriers.min() >= -1e-9


@pytest.mark.parametrize(("name", "count"), [("simulation_1", 12), ("terrain", 2)])
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_sweep_is_simulate_from_each_start(name, count, adaptive):
    scenario = load_scenario(name)
    starts = random_starts(scenario, count, seed=5)
    result = sweep(scenario, starts, adaptive, jobs=1)
    runs = [simulate(scenario.with_start(start), adaptive) for start in starts]
    assert result.outcomes.tolist() == [run.outcome for run in runs]
    assert result.times.tolist() == [run.time for run in runs]
    assert np.array_equal(result.final_states, [run.final_state for run in runs])
    assert result.min_barriers.tolist() == [run.min_barrier for run in runs]


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_any_joblib_back_end_gives_the_same_sweep(backend):
    scenario = load_scenario("simulation_1")
    starts = grid_starts(scenario, 5)
    with parallel_config(backend=backend):
        parallel = sweep(scenario, starts, jobs=2)
    assert np.array_equal(parallel.final_states, sweep(scenario, starts, jobs=1).final_states)


def test_starts_are_safe_and_seeded():
    scenario = load_scenario("simulation_1")
    starts = random_starts(scenario, 200, seed=7)
    assert np.array_equal(starts, random_starts(scenario, 200, seed=7))
    for x in (*starts, *grid_starts(scenario, 15)):
        assert all(obstacle.value(x) > 0 for obstacle in scenario.obstacles)
    with pytest.raises(ScenarioError, match="inside an obstacle"):
        random_starts(scenario, 5, box=([5.9, -0.1], [6.1, 0.1]))
    with pytest.raises(ScenarioError, match="rows of 2"):
        sweep(scenario, [[1, 2, 3]])


def test_a_robots_sweep_starts_clear_of_its_world():
    scenario = load_scenario("jackal")
    result = sweep(scenario, random_starts(scenario, 3), jobs=1)
    assert result.counts["reached"] == 3
    assert result.min_barriers.min() > 0


def test_a_stiff_clf_does_not_hold_back_the_push():
    world = replace(random_world(0), gains=Gains(p=100), simulation=SimulationSettings(dt=0.02))
    run = simulate(world.with_start([9.9, 9.6]))
    assert (run.outcome, run.time < 25) == ("reached", True)
