"""The nearest compatible Hessian: accepted at every growth, nearest, repeatable and stoppable."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.compatibilization import holds_margin, incompatible_problems
from benchmarks.equilibrium_oracle import Oracle
from benchmarks.problems import definite, random_problem, rescaled
from clfcbf_ros import (
    LinearPlant,
    Obstacle,
    Scenario,
    ScenarioError,
    ShapeSettings,
    analyze,
    compatibilize,
    load_scenario,
)
from clfcbf_ros.analysis.admissible import Admissible
from clfcbf_ros.analysis.budget import Budget
from clfcbf_ros.analysis.loop import Loop
from clfcbf_ros.analysis.margin import accepts, clearance, potential
from clfcbf_ros.analysis.planar import nearest_planar_hessian
from clfcbf_ros.analysis.search import Search


def problems(kind, n, count):
    return list(itertools.islice(incompatible_problems(kind, n), count))


@pytest.mark.parametrize("method", ["exact", "paper"])
def test_example_1(method):
    scenario = load_scenario("example_1")
    result = compatibilize(scenario, method=method)
    (shape,) = result.obstacles
    assert (result.success, shape.status, shape.enlarged) == (True, "compatibilized", False)
    assert 0.368 <= shape.distance <= 0.375
    assert shape.distance == pytest.approx(np.linalg.norm(shape.hessian - scenario.hessian))
    assert holds_margin(scenario, shape, 30)


def test_a_compatible_reference_comes_back_unchanged():
    for name, index in (("simulation_1", 0), ("head_on", 0), ("three_dimensions", 1)):
        scenario = load_scenario(name)
        result = compatibilize(scenario)
        shape = result.obstacles[index]
        assert (shape.status, shape.distance, result.repaired) == ("unchanged", 0, False)
        np.testing.assert_array_equal(shape.hessian, scenario.hessian)


@pytest.mark.parametrize("kind", ["driftless", "damped", "symmetric"])
@pytest.mark.parametrize(("n", "count"), [(2, 12), (3, 4), (6, 1), (10, 1)])
def test_it_always_succeeds_where_the_drift_has_a_potential(kind, n, count):
    for index, scenario in enumerate(problems(kind, n, count)):
        scenario = replace(scenario, shape=ShapeSettings(margin=[1.1, 1, 3, 100][index % 4]))
        (shape,) = compatibilize(scenario).obstacles
        assert shape.status == "compatibilized"
        assert holds_margin(scenario, shape, 5)
        oracle = Oracle(replace(scenario, hessian=shape.hessian))
        assert not oracle.stops(np.random.default_rng(0), 3)


@pytest.mark.parametrize(("n", "count"), [(2, 8), (3, 2)])
def test_a_general_drift(n, count):
    """The CLF condition can leave no compatible Hessian, so success is usual and not certain."""
    shapes = [(s, compatibilize(s).obstacles[0]) for s in problems("fully_actuated", n, count)]
    assert sum(shape.status == "compatibilized" for _, shape in shapes) >= 0.8 * count
    for scenario, shape in shapes:
        assert holds_margin(scenario, shape) is shape.success


@pytest.mark.parametrize("kind", ["driftless", "damped", "fully_actuated"])
def test_no_nearer_hessian_is_compatible(kind):
    """Sample the sphere just inside the distance found, and run the other search."""
    random = np.random.default_rng(0)
    for scenario in problems(kind, 2, 3):
        (shape,) = compatibilize(scenario).obstacles
        allowed = Admissible.near(scenario.hessian, scenario.nominal.closed_loop)
        loop = Loop.of(scenario, scenario.obstacles[0])
        search = Search(loop, scenario.hessian, allowed, scenario.shape.margin, Budget())
        other, distance = search.nearest(), shape.distance
        assert shape.success is (other is not None)
        assert other is None or distance <= 1.01 * np.linalg.norm(other - scenario.hessian)
        for change in random.normal(size=(100, 2, 2)):
            change = (change + change.T) / np.linalg.norm(change + change.T)
            assert not search.accepts(scenario.hessian + 0.98 * distance * change)


def test_the_closed_forms_agree_with_the_equilibria_at_every_growth():
    answers = set()
    for seed, kind in itertools.product(range(25), ["driftless", "damped", "fully_actuated"]):
        scenario = replace(random_problem(kind, 2, seed), shape=ShapeSettings(margin=1.4))
        if analyze(scenario).clf_condition:
            loop = Loop.of(scenario, scenario.obstacles[0])
            (shape,) = compatibilize(scenario).obstacles
            expected = holds_margin(scenario, replace(shape, hessian=scenario.hessian), 6)
            assert (shape.status == "unchanged") is expected, (kind, seed)
            assert accepts(loop, 1.4) is expected
            assert (clearance(loop, 1.4, None).value > 0) is expected
            answers.add(expected)
    assert answers == {True, False}


@pytest.mark.parametrize(
    ("kind", "n"), [("damped", 4), ("fully_actuated", 3), ("underactuated", 4)]
)
def test_the_slopes_of_the_clearance(kind, n):
    for scenario in problems(kind, n, 3):
        loop = Loop.of(scenario, scenario.obstacles[0])
        shift, change = potential(loop), definite(np.random.default_rng(0), n, 0.1, 1)
        step = 1e-5 * np.linalg.eigvalsh(loop.H)[0]
        ahead, behind = (
            clearance(replace(loop, H=loop.H + h * change), 1.1, shift).value for h in (step, -step)
        )
        slope = clearance(loop, 1.1, shift).slopes(change[None])[0]
        assert slope == pytest.approx((ahead - behind) / (2 * step), rel=0.02, abs=1e-3)


def test_a_margin_that_would_swallow_the_goal_is_cut():
    wall = Obstacle.from_semi_axes([1.02, 0], [1, 3])
    scenario = replace(load_scenario("symmetric"), obstacles=(wall,))
    result = compatibilize(scenario)
    assert result.success
    assert holds_margin(scenario, result.obstacles[0])
    assert any("margin" in warning and "cut" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["example_1", "three_dimensions", "example_2"])
def test_the_unit_of_length_changes_nothing(name):
    scenario = load_scenario(name)
    expected = compatibilize(scenario).obstacles[0]
    for factor in (1e-3, 1e3):
        shape = compatibilize(rescaled(scenario, factor)).obstacles[0]
        assert shape.status == expected.status
        assert (shape.distance, shape.growth) == pytest.approx(
            (expected.distance, expected.growth), rel=1e-3
        )


def test_the_routine_on_plain_arrays():
    scenario = load_scenario("integrator")
    wall, H = scenario.obstacles[0], scenario.hessian
    found = nearest_planar_hessian(H, wall.center, wall.hessian, scenario.goal, 1.1)
    np.testing.assert_array_equal(found, compatibilize(scenario).obstacles[0].hessian)
    inside = nearest_planar_hessian(H, wall.center, wall.hessian, wall.center, 1.1)
    np.testing.assert_array_equal(inside, H)


def test_a_reference_that_fails_the_clf_condition_is_repaired_to_the_nearest():
    scenario = replace(load_scenario("example_2"), obstacles=())
    result, A = compatibilize(scenario), scenario.plant.A
    assert (result.success, result.repaired) == (True, True)
    assert "CLF condition" in result.warnings[0]

    def matrix(v):
        return np.array([[v[0], v[1]], [v[1], v[2]]])

    def decay(v):  # a tenth of the slowest rate of A, which is 0.5
        return -np.linalg.eigvalsh(matrix(v) @ A + A.T @ matrix(v) + 0.1 * matrix(v))

    nearest = minimize(
        lambda v: np.sum((matrix(v) - scenario.hessian) ** 2),
        [3, 1, 2],
        constraints={"type": "ineq", "fun": decay},
        tol=1e-12,
    )
    np.testing.assert_allclose(result.reference_hessian, matrix(nearest.x), atol=1e-4)


@pytest.mark.parametrize("n", [3, 6, 10])
def test_repair_in_any_dimension_and_at_any_time(n):
    scenario = replace(random_problem("fully_actuated", n, 0), obstacles=())
    scenario = replace(scenario, hessian=definite(np.random.default_rng(n), n, 0.001, 10))
    assert not analyze(scenario).clf_condition
    for time_limit in (None, 0):
        hessian = compatibilize(scenario, time_limit=time_limit).reference_hessian
        assert analyze(replace(scenario, hessian=hessian)).clf_condition


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (LinearPlant([[0]], [[1]]), "on a line"),
        (LinearPlant(-np.eye(2), [[1], [0]]), "no input moves"),
        (LinearPlant(np.eye(2), np.eye(2), stabilize=False), "not Hurwitz"),
    ],
)
def test_none_exists(plant, cause):
    n = plant.state_dim
    scenario = Scenario(plant, obstacles=[Obstacle([5, 0.2][:n], np.eye(n))])
    result = compatibilize(scenario)
    result.check(scenario)
    assert (result.success, result.obstacles[0].status) == (False, "none_exists")
    assert cause in result.obstacles[0].reason


def test_a_nonlinear_drift_is_reported_and_not_raised():
    scenario = load_scenario("vortex")
    result = compatibilize(scenario)
    assert (result.success, result.obstacles[0].status) == (False, "unsupported")
    np.testing.assert_array_equal(result.obstacles[0].hessian, scenario.hessian)


def test_results_repeat_also_on_threads():
    scenarios = [load_scenario(name) for name in ("three_dimensions", "example_2", "example_1")] * 2
    expected = [compatibilize(scenario).to_json() for scenario in scenarios[:3]] * 2
    with ThreadPoolExecutor(4) as pool:
        assert [result.to_json() for result in pool.map(compatibilize, scenarios)] == expected


def test_no_time_means_no_success():
    result = compatibilize(load_scenario("simulation_1"), time_limit=0)
    assert not result.success
    assert {shape.status for shape in result.obstacles} == {"stopped"}
    assert "time limit" in result.warnings[-1]


@pytest.mark.parametrize("method", ["exact", "paper"])
@pytest.mark.parametrize("name", ["three_dimensions", "simulation_2"])
@pytest.mark.parametrize("polls", [3, 40])
def test_a_cancelled_solve_ends_at_once_with_only_sound_shapes(name, method, polls):
    scenario, counter = load_scenario(name), itertools.count(1)
    result = compatibilize(scenario, method=method, cancelled=lambda: next(counter) >= polls)
    assert next(counter) == polls + 1
    assert "cancelled" in result.warnings[-1]
    result.check(scenario)
    assert all(holds_margin(scenario, s, 3) for s in result.obstacles if s.success)


@pytest.mark.parametrize(
    "options", [{"method": "best"}, {"time_limit": -1}, {"time_limit": np.nan}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ScenarioError, match=next(iter(options))):
        compatibilize(load_scenario("example_1"), **options)


@pytest.mark.parametrize("center", [[0, 0, 4], [0, 4, 0]])
def test_an_obstacle_that_no_held_state_reaches_is_compatible(center):
    A = [[-0.1, 0.1, -0.1], [0.1, -0.2, -0.1], [-0.2, 0, -0.2]]
    for B in ([[100, -0.01], [0, 0], [100, 0.01]], [[10], [0], [0]]):
        scenario = Scenario(LinearPlant(A, B), obstacles=[Obstacle(center, np.eye(3))])
        assert not analyze(scenario).obstacles[0].equilibria
        assert compatibilize(scenario).obstacles[0].status == "unchanged"
