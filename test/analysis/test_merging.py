"""Contact between ellipsoids, the ellipsoid around several, and merging."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components

from benchmarks.problems import definite
from clfcbf_ros import LinearPlant, Obstacle, Scenario, analyze, compatibilize
from clfcbf_ros.model import geometry
from clfcbf_ros.model.obstacles import barrier_values, stack

ellipse = Obstacle.from_semi_axes


def scattered(seed, n, count, spread):
    random = np.random.default_rng(seed)
    return [
        Obstacle(random.normal(size=n) * spread, definite(random, n, 0.1, 10)) for _ in range(count)
    ]


def surface(obstacle, count=3000):
    y = np.random.default_rng(0).normal(size=(count, len(obstacle.center)))
    radii = np.sqrt(((y @ obstacle.hessian) * y).sum(axis=1, keepdims=True))
    return obstacle.center + y / radii


def world(*obstacles, start=None):
    return Scenario(LinearPlant(np.zeros((2, 2)), np.eye(2)), start=start, obstacles=obstacles)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_separation_is_the_least_growth_that_gives_a_common_point(n):
    for seed in range(4):
        a, b = scattered(seed, n, 2, 2)
        least = minimize(
            lambda z: z[-1],
            np.append(a.center, 1 + 2 * b.value(a.center)),
            constraints=[
                {"type": "ineq", "fun": lambda z, o=o: z[-1] - 1 - 2 * o.value(z[:-1])}
                for o in (a, b)
            ],
            tol=1e-12,
        )
        found = geometry.separation(a.center, a.hessian, b.center, b.hessian)
        assert found**2 == pytest.approx(least.fun, rel=1e-5)


def test_the_spatial_index_finds_every_chain_of_contacts():
    obstacles = scattered(0, 2, 150, 14)
    centers, hessians = stack(obstacles, 2)
    meet = [geometry.separation(o.center, o.hessian, centers, hessians) <= 1 for o in obstacles]
    count, expected = connected_components(np.array(meet))
    labels = geometry.overlap_labels(obstacles)
    assert 10 < count < 140
    np.testing.assert_array_equal(labels[:, None] == labels, expected[:, None] == expected)


@pytest.mark.parametrize("n", [1, 2, 3, 10])
@pytest.mark.parametrize("count", [2, 7])
def test_the_enclosing_ellipsoid_encloses(n, count):
    obstacles = scattered(count, n, count, 1)
    hull = geometry.enclosing_ellipsoid(obstacles)
    assert barrier_values([hull], np.vstack([surface(o) for o in obstacles])).max() <= 0
    assert geometry.encloses(hull, obstacles)
    assert not geometry.encloses(Obstacle(hull.center, hull.hessian * 1.001), obstacles)


def test_the_enclosing_ellipse_is_nearly_the_smallest():
    for seed in range(4):
        obstacles = scattered(seed, 2, 3, 1.5)
        points = np.vstack([surface(o, 200) for o in obstacles])

        def room(z, points=points):
            return 1 - (((points - z[:2]) @ np.array([[z[2], 0], [z[3], z[4]]])) ** 2).sum(axis=1)

        best = minimize(
            lambda z: -np.log(z[2] * z[4]),
            [0, 0, 0.05, 0, 0.05],
            bounds=[(None, None)] * 2 + [(1e-3, None), (None, None), (1e-3, None)],
            constraints={"type": "ineq", "fun": room},
        )
        area = np.linalg.det(geometry.enclosing_ellipsoid(obstacles).hessian) ** -0.5
        assert 0.999 < area / np.exp(best.fun) < 1.03


@pytest.mark.parametrize(("gap", "count"), [(-0.5, 1), (0, 1), (1e-6, 2), (0.05, 2)])
def test_only_contact_merges(gap, count):
    scenario = world(ellipse([8, 2 + gap], [0.5, 2]), ellipse([8, -2], [0.5, 2]))
    result = compatibilize(scenario)
    result.check(scenario)
    assert (result.success, len(result.obstacles)) == (True, count)


def test_merging_is_transitive_and_takes_in_what_the_hull_meets():
    chain = [ellipse([8, -1.5], [2, 0.3], 45), ellipse([8, 1.5], [2.4, 0.3], -45)]
    chain.append(ellipse([6, 3], [1, 0.3]))
    scenario = world(ellipse([-5, 0], [1, 1]), *chain, ellipse([7, 0], [0.2, 0.2]))
    result = compatibilize(scenario)
    result.check(scenario)
    assert [(s.members, s.enlarged) for s in result.obstacles] == [
        ((0,), False),
        ((1, 2, 3, 4), True),
    ]
    report = analyze(scenario)
    (check,) = (check for check in report.assumptions if not check.holds)
    assert check.name == "disjoint"
    assert "obstacle_3" in check.detail
    assert "obstacle_4" not in check.detail
    assert (len(report.obstacles), [o.members for o in report.merged]) == (5, [(1, 2, 3, 4)])
    merged = result.obstacles[1]
    assert analyze(
        replace(scenario, hessian=merged.hessian, obstacles=(merged.barrier,))
    ).compatible


@pytest.mark.parametrize(("shift", "start", "point"), [(0, [7.5, 0], "start"), (7.5, None, "goal")])
def test_the_originals_stay_where_the_hull_would_swallow_a_point(shift, start, point):
    arms = [ellipse([8 - shift, -1.5], [2, 0.3], 45), ellipse([8 - shift, 1.5], [2.4, 0.3], -45)]
    scenario = world(*arms, start=start)
    result = compatibilize(scenario)
    assert [shape.barrier for shape in result.obstacles] == list(scenario.obstacles)
    for warnings in (result.warnings, analyze(scenario).warnings):
        assert any(f"swallow the {point}" in w and "arrival is not promised" in w for w in warnings)


def test_an_obstacle_inside_another_or_given_twice():
    outer = ellipse([6, 0], [1, 3], 20)
    (shape,) = compatibilize(world(ellipse([6, 0.5], [0.2, 0.2]), outer, outer)).obstacles
    assert shape.members == (0, 1, 2)
    np.testing.assert_allclose(shape.barrier.hessian, outer.hessian, rtol=1e-8)


def test_discs_that_trap_only_together_are_not_called_compatible():
    report = analyze(world(ellipse([6, -1], [1.2, 1.2]), ellipse([6, 1], [1.2, 1.2])))
    assert all(obstacle.compatible for obstacle in report.obstacles)
    assert not report.compatible
