"""The paper's objects, against their definitions evaluated point by point."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from benchmarks.problems import KINDS, random_problem
from clfcbf_ros import LinearPlant, Obstacle, Scenario, ScenarioError, analyze, load_scenario
from clfcbf_ros.analysis.pencil import Pencil


def curvatures(pencil, multiplier):
    P = pencil(multiplier)
    R = null_space((pencil.obstacle.hessian @ np.linalg.solve(P, pencil.w))[None])
    return np.linalg.eigvalsh(R.T @ (P + P.T) @ R)


@pytest.mark.parametrize(("name", "change"), [("example_1", 22.70), ("example_2", 140.04)])
def test_where_s_changes_sign(name, change):
    pencil = Pencil(load_scenario(name))
    assert pencil.sign_changes() == pytest.approx([change], abs=0.005)
    assert curvatures(pencil, change - 0.005)[0] < 0 < curvatures(pencil, change + 0.005)[0]
    assert [interval.sign for interval in pencil.intervals()] == ["negative", "positive"]


def test_the_clf_that_the_paper_prints():
    pencil = Pencil(load_scenario("example_1"), "right", np.diag([0.16, 1.92]))
    roots = np.sort(pencil.z_polynomial().roots().real)
    assert roots[1:] == pytest.approx([15.95, 27.37, 41.60], abs=0.005)
    assert pencil.sign_changes() == pytest.approx([22.28], abs=0.01)


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("n", [2, 3, 6, 10])
def test_definitions(kind, n):
    scenario = random_problem(kind, n, 0)
    pencil = Pencil(scenario)
    levels = np.random.default_rng(0).uniform(-5, 60, 30)
    offsets = np.array([np.linalg.solve(pencil(level), pencil.w) for level in levels])
    q = ((offsets @ pencil.obstacle.hessian) * offsets).sum(axis=1)
    squares = np.linalg.det(pencil(levels)) ** 2
    np.testing.assert_allclose(pencil.q(levels), q, rtol=1e-6)
    np.testing.assert_allclose(pencil.n(levels), q * squares, rtol=1e-6)
    np.testing.assert_allclose(pencil.z(levels, 1.1), (q - 1.1) * squares, rtol=1e-6)
    assert pencil.q(0) == pytest.approx(1 + 2 * pencil.obstacle.value(scenario.goal))
    for equilibrium in analyze(scenario).obstacles[0].equilibria:
        assert pencil.q(equilibrium.multiplier) == pytest.approx(1)
    for pole in pencil.spectrum:
        values = np.linalg.svd(pencil(pole), compute_uv=False)
        assert values[-1] < 1e-9 * values[0]
    for level in levels:
        values = curvatures(pencil, level)
        sign = "negative" if values[-1] < 0 else "positive" if values[0] > 0 else "indefinite"
        assert [s for low, high, s in pencil.intervals() if low < level < high] == [sign]
        assert (np.linalg.eigvalsh(pencil.stability_matrix(level)) > 0).sum() == (values > 0).sum()


def test_the_compatibility_barrier_and_monotonicity():
    scenario = load_scenario("example_1")
    for hessian, compatible in ((scenario.hessian, False), ([[0.4, 0.2], [0.2, 1.8]], True)):
        pencil = Pencil(scenario, 0, hessian)
        sampled = pencil.z(np.linspace(0, pencil.sign_changes()[0], 20_000), 1.1).min()
        assert pencil.compatibility_barrier(1.1) == pytest.approx(sampled, rel=1e-6)
        assert bool(sampled >= 0) is compatible


def test_monotonicity_agrees_with_differences_of_s():
    answers = set()
    for seed in range(30):
        pencil = Pencil(random_problem("fully_actuated", 2 + seed % 2, seed))
        steps = np.diff(pencil.stability_matrix(np.geomspace(1e-4, 1e4, 2000)), axis=0)
        assert pencil.is_monotone() is bool(np.linalg.eigvalsh(steps).min() >= 0), seed
        answers.add(pencil.is_monotone())
    assert answers == {True, False}


def test_a_line_and_a_singular_pencil():
    line = Pencil(Scenario(LinearPlant([[-1]], [[1]]), obstacles=[Obstacle([5], [[1]])]))
    assert (line.q(12), line.intervals()) == (pytest.approx(1), [(-np.inf, np.inf, "negative")])
    plant = LinearPlant([[0, 1], [0, 0]], [[0], [1]], stabilize=False)
    singular = Pencil(replace(load_scenario("symmetric"), plant=plant))
    assert len(singular.spectrum) == 0
    assert np.isnan(singular.q([1, 2])).all()


def test_refusals():
    with pytest.raises(ScenarioError, match="no obstacle 'wall'"):
        Pencil(load_scenario("example_1"), "wall")
    with pytest.raises(ScenarioError, match="nonlinear drift"):
        Pencil(load_scenario("vortex"))
