"""The numerical search for nonlinear problems."""

from dataclasses import replace

import daqp
import numpy as np
import pytest

from clfcbf_ros import (
    GeneralProblem,
    NonlinearPlant,
    ScenarioError,
    analyze,
    load_scenario,
    simulate_general,
)
from clfcbf_ros.analysis.general import analyze_general
from examples import nonlinear_problem


def closed_loop(problem, x):
    """Solve the QP with DAQP."""
    g, (barrier,) = problem.plant.input_matrix(x), problem.barriers
    drift = problem.plant.drift(x) + g @ problem.nominal_input(x)
    slope, normal = problem.clf.gradient(x), barrier.gradient(x)
    rows = np.array([[*(slope @ g), -1], [*(-normal @ g), 0]])
    demand, room = problem.gamma(problem.clf.value(x)), problem.alpha(barrier.value(x))
    upper = np.array([-demand - slope @ drift, room + normal @ drift])
    cost = np.diag([1.0, 1.0, problem.p])
    z = daqp.solve(cost, np.zeros(3), rows, upper, np.full(2, -1e30), primal_tol=1e-13)[0]
    return drift + g @ z[:2]


def assert_true_to_the_closed_loop(problem, equilibrium):
    x = equilibrium.point
    np.testing.assert_allclose(closed_loop(problem, x), 0, atol=1e-8)
    columns = [closed_loop(problem, x + h) - closed_loop(problem, x - h) for h in 1e-6 * np.eye(2)]
    measured = np.linalg.eigvals(np.array(columns) / 2e-6)
    for rate in equilibrium.rates:
        assert np.abs(measured - rate).min() < 1e-5 * max(1, abs(rate))


def test_the_example_has_the_deadlock_that_its_run_ends_in(capsys):
    problem = nonlinear_problem.problem
    report = analyze_general(problem)
    found = report.obstacles[0].equilibria
    assert sorted(e.verdict for e in found) == ["stable", "unstable", "unstable"]
    for equilibrium in found:
        assert_true_to_the_closed_loop(problem, equilibrium)
    assert (report.exhaustive, report.nominal) == (False, ("sontag",))
    assert "not exhaustive" in report.warnings[0]
    assert all(check.holds for check in report.assumptions)
    nonlinear_problem.main()
    (deadlock,) = (e for e in found if e.is_deadlock)
    printed = capsys.readouterr().out
    assert f"deadlock at {deadlock.point.round(3)}" in printed
    assert "reached" in printed


def test_a_scenario_with_nonlinear_drift_is_searched():
    scenario = load_scenario("vortex")
    report = analyze(scenario)
    (only,) = report.obstacles[0].equilibria
    assert (report.exhaustive, report.compatible, report.clf_condition) == (False, True, True)
    problem = GeneralProblem.from_scenario(scenario)
    assert_true_to_the_closed_loop(problem, only)
    assert simulate_general(problem).outcome == "reached"


@pytest.mark.parametrize("name", ["example_1", "example_2", "symmetric", "three_dimensions"])
def test_the_search_finds_what_the_pencil_does(name):
    scenario = load_scenario(name)
    scenario = replace(scenario, plant=replace(scenario.plant, stabilize=False))
    exact, searched = analyze(scenario), analyze_general(GeneralProblem.from_scenario(scenario))
    expected, found = (
        sorted((*e.point.round(6), e.rate) for e in report.obstacles[0].equilibria)
        for report in (exact, searched)
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert [(c.name, c.holds) for c in searched.assumptions] == [
        (c.name, c.holds) for c in exact.assumptions
    ]


def test_an_interior_deadlock_without_the_nominal_input():
    def drift(x):
        return [3 * np.sin(x[0]), -x[1]]

    plant = NonlinearPlant(2, 2, lambda x: np.eye(2), drift, stabilize=False)
    problem = replace(GeneralProblem.from_scenario(load_scenario("head_on")), plant=plant)
    report = analyze_general(problem)
    assert (report.compatible, report.clf_condition) == (False, False)
    assert sorted(e.point[0] for e in report.interior) == pytest.approx([-2.27886, 2.27886], 1e-5)
    for equilibrium in report.interior:
        assert equilibrium.verdict == "stable"
        assert_true_to_the_closed_loop(problem, equilibrium)
    closed = analyze_general(replace(problem, plant=replace(plant, stabilize=True)))
    assert (closed.interior, closed.clf_condition) == ((), True)


def test_overlapping_barriers_and_a_bad_box():
    problem = nonlinear_problem.problem
    (box,) = problem.barriers
    twin = replace(box, value=lambda x: box.value(x - 1), gradient=lambda x: box.gradient(x - 1))
    report = analyze_general(replace(problem, barriers=(box, twin)), samples=20)
    assert "disjoint" in [check.name for check in report.assumptions if not check.holds]
    with pytest.raises(ScenarioError, match="box"):
        analyze_general(problem, ([1, 1], [0, 0]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gradient": lambda x: 2 * x}, r"barriers\[0\].gradient"),
        ({"gradient": lambda x: np.ones(3)}, r"barriers\[0\].gradient"),
        ({"value": lambda x: 1 + x @ x, "gradient": lambda x: 2 * x}, "no point on the boundary"),
    ],
)
def test_a_faulty_barrier_does_not_pass_for_compatible(change, cause):
    problem = nonlinear_problem.problem
    faulty = replace(problem, barriers=(replace(problem.barriers[0], **change),))
    with pytest.raises(ScenarioError, match=cause):
        analyze_general(faulty, samples=20)
