"""Equilibria against the closed loop itself, and the layouts where the Q-function is blind."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.equilibria import ALL_FAULTS, examine
from benchmarks.equilibrium_oracle import Oracle, velocity
from benchmarks.problems import KINDS, definite, random_problem, rotation
from clfcbf_ros import LinearPlant, Obstacle, Scenario, analyze, load_scenario


def layout(center, semi_axes, angle=0.0, A=None, B=None, hessian=None, stabilize=True):
    n = len(center)
    A, B = np.zeros((n, n)) if A is None else A, np.eye(n) if B is None else B
    obstacle = Obstacle.from_semi_axes(center, semi_axes, angle)
    return Scenario(LinearPlant(A, B, stabilize=stabilize), hessian=hessian, obstacles=[obstacle])


def equilibria(scenario):
    return analyze(scenario).obstacles[0].equilibria


def faults(tally):
    return [fault for fault in ALL_FAULTS if tally[fault]]


@pytest.mark.parametrize("kind", KINDS)
def test_random_problems_agree_with_the_closed_loop(kind):
    total = Counter()
    for seed in range(20):
        tally = examine(random_problem(kind, [2, 2, 2, 3, 3, 4, 5, 6, 2, 10][seed % 10], seed))
        assert not faults(tally), seed
        total.update(tally)
    assert min(total["stable"], total["unstable"], total["stops"]) > 0


def test_the_oracle_notices_a_wrong_analysis():
    scenario = load_scenario("example_1")
    oracle, (first, *rest) = Oracle(scenario), equilibria(scenario)
    assert faults(oracle.check(rest)) == ["missed", "unlisted stop"]
    assert "wrong verdict" in faults(oracle.check([replace(first, verdict="unstable"), *rest]))
    assert "wrong rates" in faults(oracle.check([replace(first, rates=(-1.44,)), *rest]))
    assert "not at rest" in faults(oracle.check([replace(first, point=first.point + 1e-4), *rest]))
    assert "listed twice" in faults(oracle.check([first, first, *rest]))


@pytest.mark.parametrize(("aspect", "distance"), [(10, 10), (1000, 1000), (3, 1e5)])
def test_indices_add_up_on_ill_conditioned_problems(aspect, distance):
    """Poincaré–Hopf: with the point nearest the goal, they give the sphere's Euler number."""
    for seed in range(18):
        random, n = np.random.default_rng(seed), 2 + seed % 9
        barrier = definite(random, n, aspect**-2.0, 1)
        way = np.linalg.eigh(barrier)[1][:, -1] + random.normal(size=n) / aspect
        center = way / np.sqrt(way @ barrier @ way) * (1 + distance ** random.uniform(-1, 1))
        plant = LinearPlant(-np.eye(n) * (seed % 2), np.eye(n))
        hessian = definite(random, n, 1, 10 * aspect)
        found = equilibria(Scenario(plant, hessian=hessian, obstacles=[Obstacle(center, barrier)]))
        assert sum((-1) ** sum(r.real > 0 for r in e.rates) for e in found) == (-1) ** (n - 1)


@pytest.mark.parametrize("offset", [10.0**-k for k in range(3, 17)])
def test_a_nearly_symmetric_layout_keeps_its_three_equilibria(offset):
    found = equilibria(layout([5, offset], [1, 3]))
    assert [e.verdict for e in found] == ["stable", "unstable", "unstable"]


@pytest.mark.parametrize("flaw", [0, 1e-12, 1e-9])
@pytest.mark.parametrize("n", [3, 5])
def test_a_ring_is_reported_once(n, flaw):
    scenario = layout([5, *[flaw] * (n - 1)], [1, *(3 + flaw * np.arange(n - 1))])
    tip, ring = equilibria(scenario)
    assert (tip.dimension, ring.dimension, ring.verdict) == (0, n - 2, "unstable")
    assert ring.multiplier == pytest.approx(9)
    assert (ring.point[0], np.linalg.norm(ring.point[1:])) == pytest.approx((5.625, 2.341874))


def test_a_ring_that_has_shrunk_to_a_point_is_found():
    for seed in range(20):
        turn = rotation(np.random.default_rng(seed), 4)
        obstacle = Obstacle(3 * turn[:, 0], turn / np.array([1, 4, 4, 4]) @ turn.T)
        (only,) = equilibria(Scenario(LinearPlant(np.zeros((4, 4)), turn), obstacles=[obstacle]))
        assert only.verdict == "marginal"
        np.testing.assert_allclose(only.point, 4 * turn[:, 0], atol=1e-4)


def test_a_pitchfork_is_one_marginal_deadlock():
    report = analyze(layout([3, 0], [1, 2]))
    (only,) = report.obstacles[0].equilibria
    assert (only.verdict, report.compatible) == ("marginal", False)
    np.testing.assert_allclose(only.point, [4, 0], atol=1e-4)


def test_a_fold_is_one_marginal_deadlock_between_two_and_none():
    # Two normals from the goal meet where it lies on the ellipse's evolute.
    fold = brentq(lambda y: 5 ** (2 / 3) + (3 * y) ** (2 / 3) - 4, 0, 2, xtol=1e-16)

    def verdicts(y):
        return [e.verdict for e in equilibria(layout([5, y], [1, 3]))]

    assert verdicts(fold - 1e-9) == ["stable", "unstable", "unstable"]
    assert verdicts(fold) == ["marginal", "unstable"]
    assert verdicts(fold + 1e-9) == ["unstable"]


def test_on_a_line_the_far_end_is_a_deadlock():
    (only,) = equilibria(layout([5], [1], A=[[-1]]))
    assert (only.point[0], only.multiplier, only.rate) == pytest.approx((6, 12, -1))
    assert only.verdict == "stable"


def test_a_goal_on_the_boundary_is_not_listed():
    assert [e.point[0] for e in equilibria(layout([1, 0], [1, 1]))] == pytest.approx([2])


def test_a_singular_pencil_with_lone_equilibria():
    scenario = layout([5, 0], [1, 2], A=[[0, 1], [0, 0]], B=[[0], [1]], stabilize=False)
    report = analyze(scenario)
    found = report.obstacles[0].equilibria
    assert sorted(e.point[0] for e in found) == pytest.approx([4, 6])
    assert {e.verdict for e in found} == {"marginal"}
    assert any("singular" in warning for warning in report.warnings)


@pytest.mark.parametrize("damping", [0, -1])
def test_a_singular_pencil_with_a_continuum(damping):
    # Nothing moves x₁, so every point of the upper boundary is at rest.
    scenario = layout([0.3, 5], [2, 1], 20, np.diag([0, damping]), [[0], [1]], stabilize=False)
    (arc,) = equilibria(scenario)
    assert (arc.dimension, arc.verdict) == (1, "marginal")
    assert scenario.obstacles[0].value(arc.point) == pytest.approx(0, abs=1e-9)
    assert Oracle(scenario).speed(arc.point) < 1e-7


@pytest.mark.parametrize(("second", "verdict"), [(-1, "marginal"), (3, "unstable")])
def test_interior_equilibria(second, verdict):
    scenario = layout([0, 5], [1, 1], A=np.diag([1, second]), stabilize=False)
    report, oracle = analyze(scenario), Oracle(scenario)
    (line,) = report.interior
    assert (line.dimension, line.verdict, report.clf_condition) == (1, verdict, False)
    assert oracle.speed(line.point) < 1e-9
    columns = [velocity(line.point + 1e-7 * e, 0, *oracle.arguments) / 1e-7 for e in np.eye(2)]
    measured = np.sort(np.linalg.eigvals(columns).real)
    np.testing.assert_allclose(np.sort(np.real(line.rates)), measured, atol=1e-5)


def test_a_state_dependent_g_enters_the_rates():
    scenario = load_scenario("terrain")
    found = equilibria(scenario)
    assert len(found) == 3
    for equilibrium in found:
        # At rest G multiplies a zero, so freezing it leaves the derivative as it is.
        frozen = LinearPlant(np.zeros((2, 2)), scenario.plant.input_matrix(equilibrium.point))
        measured = Oracle(replace(scenario, plant=frozen)).rates(equilibrium.point, 1e-6)
        assert equilibrium.rate == pytest.approx(measured[0], rel=1e-6)


def test_lqr_and_feed_forward_are_analysed_and_named():
    plant = LinearPlant([[0.5, 1], [0, 0.2]], np.eye(2))
    scenario = Scenario(plant, goal=[1, 2], obstacles=[Obstacle.from_semi_axes([6, 2], [1, 4], 5)])
    report = analyze(scenario)
    assert (report.nominal, report.clf_condition) == (("feed_forward", "lqr"), True)
    tally = Oracle(scenario).check(list(report.obstacles[0].equilibria))
    assert tally["stable"]
    assert not faults(tally)


def test_a_stop_where_the_multiplier_is_unbounded_gets_a_warning():
    # x₂ decays by itself, towards a line that just touches the obstacle.
    scenario = layout([5, 1], [0.5, 1], A=np.diag([-1, -4]), B=[[1], [0]])
    report = analyze(scenario)
    assert not report.obstacles[0].equilibria
    assert "at (5, 0) the plant can be held" in report.warnings[0]
    assert not analyze(layout([5, 1.1], [0.5, 1], A=np.diag([-1, -4]), B=[[1], [0]])).warnings
