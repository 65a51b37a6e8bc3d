"""Simulation 2: a repaired CLF and reshaped barriers, in the analysis and in closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.compatibilization import holds_margin
from clfcbf_ros import Obstacle, analyze, compatibilize, grid_starts, load_scenario, simulate, sweep
from clfcbf_ros.model.obstacles import barrier_values


@pytest.fixture(scope="module")
def example():
    scenario = load_scenario("example_2")
    return scenario, compatibilize(scenario)


@pytest.fixture(scope="module")
def simulation():
    scenario = load_scenario("simulation_2")
    return scenario, compatibilize(scenario)


def test_the_barrier_is_small_enclosing_valid_and_compatible(example):
    scenario, result = example
    (shape,), (original,) = result.obstacles, scenario.obstacles
    assert (result.success, shape.status, shape.enlarged) == (True, "reshaped", True)
    assert "no Hessian exists" in shape.reason
    np.testing.assert_array_equal(shape.barrier.center, original.center)
    assert np.linalg.eigvalsh(original.hessian - shape.barrier.hessian)[0] >= 0
    ratio = np.linalg.det(original.hessian) / np.linalg.det(shape.barrier.hessian)
    assert shape.growth == pytest.approx(np.sqrt(ratio))
    assert shape.growth < 2.1
    report = analyze(replace(scenario, hessian=shape.hessian, obstacles=(shape.barrier,)))
    assert all(check.holds for check in report.assumptions)
    assert holds_margin(scenario, shape)


def test_reshaped_barriers_keep_clear_of_each_other_and_the_goal(simulation):
    scenario, result = simulation
    assert [shape.status for shape in result.obstacles] == ["reshaped", "unchanged", "reshaped"]
    report = analyze(replace(scenario, obstacles=tuple(s.barrier for s in result.obstacles)))
    assert {"disjoint", "goal_safe"} <= {check.name for check in report.assumptions if check.holds}
    assert "not a valid barrier for this plant: 'top'" in result.warnings[-1]


def test_none_found_where_neighbours_leave_no_room(example):
    scenario, _ = example
    posts = [Obstacle.from_semi_axes([x, y], [0.3, 0.3]) for x, y in ((7.3, 1.2), (4.7, -1.2))]
    result = compatibilize(replace(scenario, obstacles=(*scenario.obstacles, *posts)))
    shape = result.obstacles[0]
    assert (result.success, shape.status, shape.enlarged) == (False, "none_found", False)
    assert "no enclosing barrier was found" in shape.reason
    assert any("arrival is not promised" in warning for warning in result.warnings)


def test_simulation_2_deadlocks_when_fixed(simulation):
    run = simulate(simulation[0].with_start([3, 1]), adaptive=False)
    assert run.outcome == "deadlock"
    np.testing.assert_allclose(run.final_state, [4.986, 0], atol=1e-3)


def test_simulation_2_arrives_when_adaptive(simulation):
    scenario, result = simulation
    run = simulate(scenario, shapes=result)
    assert (run.outcome, run.infeasible_steps) == ("reached", 0)
    assert barrier_values(scenario.obstacles, run.states).min() >= 0


def test_every_start_outside_the_reshaped_barrier_arrives_and_those_between_are_safe(example):
    scenario, result = example
    starts = grid_starts(scenario, 15, ([-10, -8], [11, 8]))
    outside = barrier_values([result.obstacles[0].barrier], starts)[:, 0] > 0
    runs = sweep(scenario, starts, jobs=1, shapes=result)
    assert set(np.array(runs.outcomes)[outside]) == {"reached"}
    assert not outside.all()
    assert runs.min_barriers.min() >= 0
