import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from control_oracle import random_scenario, reference_qp, state_near

from clfcbf_ros import (
    Controller,
    InputLimits,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    Scenario,
    ScenarioError,
    StateError,
    compatibilize,
    load_scenario,
)
from clfcbf_ros.control import step
from clfcbf_ros.control.shape.law import ShapeLaw
from clfcbf_ros.control.solvers import active_set as qp
from clfcbf_ros.control.solvers import osqp_backend
from clfcbf_ros.simulation.simulator import Simulator

SOLVERS = ["active_set", "osqp"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("adaptive", [False, True])
def test_known_input_of_simulation_1(solver, adaptive):
    result = Controller(load_scenario("simulation_1"), adaptive, solver=solver).step([9, -1])
    assert result.status == "ok"
    assert result.u == pytest.approx([16.616993, -1.7368], abs=1e-6)
    assert result.active_set == (2,)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("n", "m", "drift"), [(1, 1, 1), (2, 2, 0), (2, 3, 1), (3, 2, 1), (6, 6, 1)]
)
@pytest.mark.parametrize("limit", [np.inf, 12])
def test_step_is_the_plain_qp(solver, n, m, drift, limit):
    random = np.random.default_rng(n + m)
    limits = InputLimits([-limit] * m, [limit] * m)
    scenario = random_scenario(random, n, m, drift, input_limits=limits)
    controller, compared = Controller(scenario, adaptive=False, solver=solver), 0
    for _ in range(100 if solver == "active_set" else 15):
        x = state_near(random, scenario, random.uniform(1.3, 3))
        result, expected = controller.step(x), reference_qp(scenario, x)
        assert result.status == ("infeasible" if expected is None else "ok")
        if expected is not None:
            u, slack, multipliers = expected
            compared += 1
            assert result.u == pytest.approx(u, rel=1e-8, abs=1e-8)
            assert result.slack == pytest.approx(slack, rel=1e-8, abs=1e-8)
            ours = [result.clf_multiplier, *(result.multipliers.get(i, 0) for i in range(3))]
            assert ours == pytest.approx(multipliers, rel=1e-6, abs=1e-7)
    assert compared >= 10


def test_input_at_the_goal_holds_it():
    scenario = load_scenario("simulation_1").with_goal([1, -2])
    assert Controller(scenario).step([1, -2]).u == pytest.approx([2, -4])


def test_limits_are_constraints_and_not_a_clip():
    scenario = load_scenario("integrator")
    tight = replace(scenario.plant, input_limits=InputLimits([-0.02, -3], [0.02, 3]))
    x = np.array([5.3, 2.9])
    u = Controller(replace(scenario, plant=tight), adaptive=False).step(x).u
    clipped = np.clip(Controller(scenario, adaptive=False).step(x).u, *tight.bounds())
    assert u == pytest.approx(reference_qp(replace(scenario, plant=tight), x)[0])
    assert np.abs(u - clipped).max() > 0.01


@pytest.mark.parametrize("solver", SOLVERS)
def test_infeasible_qp_brakes_as_hard_as_the_limits_allow(solver):
    plant = LinearPlant(-2 * np.eye(2), np.eye(2), input_limits=InputLimits([-1, -1], [1, 1]))
    scenario = Scenario(plant, obstacles=[Obstacle.from_semi_axes([6, 0], [1, 1])])
    result = Controller(scenario, adaptive=False, solver=solver).step([7.5, -0.5])
    assert result.status == "infeasible"
    assert result.u == pytest.approx([1, -1])


@pytest.mark.parametrize("name", ["head_on", "simulation_1", "integrator", "terrain", "example_2"])
@pytest.mark.parametrize("offset", [0, 1e-9, 0.3])
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_state_inside_an_obstacle_is_led_out(name, offset, adaptive):
    scenario = load_scenario(name)
    obstacle = scenario.obstacles[-1]
    controller = Controller(scenario, adaptive)
    plant = Simulator(scenario.with_start(obstacle.center + np.array([offset, 0])))
    while obstacle.value(plant.state) < 0:
        result = controller.step(plant.state)
        assert result.status == "recovering"
        assert np.abs(result.u).max() < 200
        plant.advance(result.u)
        assert plant.time < 10
    assert controller.step(plant.state).status == "ok"


@pytest.mark.parametrize("name", ["simulation_1", "terrain"])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.array([np.nan, 0]), "finite"),
        ([0, np.inf], "finite"),
        (np.array([1e300, 0]), "finite"),
        (np.array([1.0]), "length 2"),
        ([1, 2, 3], "length 2"),
        (5.0, "length 2"),
        ("here", "numbers"),
    ],
)
def test_a_bad_state_is_rejected_and_changes_nothing(name, bad, cause):
    scenario = load_scenario(name)
    tested, twin = Controller(scenario), Controller(scenario)
    tested.step(scenario.start), twin.step(scenario.start)
    with pytest.raises(StateError, match=cause):
        tested.step(bad)
    assert np.array_equal(tested.step(scenario.start).u, twin.step(scenario.start).u)


def test_a_model_that_returns_nan_gives_the_stop_input():
    plant = NonlinearPlant(2, 2, lambda x: np.eye(2) * (np.nan if x[0] > 5 else 1))
    controller = Controller(Scenario(plant), adaptive=False)
    failed = controller.step([6, 0])
    assert (failed.status, failed.u.tolist()) == ("solver_failed", [0, 0])
    assert controller.step([4, 0]).status == "ok"


def test_results_are_not_overwritten_by_later_steps():
    controller = Controller(load_scenario("simulation_1"))
    first = controller.step([9, -1])
    controller.step([1, 1])
    assert first.u == pytest.approx([16.616993, -1.7368])
    assert first.active_set == (2,)


def test_reset_repeats_a_run():
    controller = Controller(load_scenario("simulation_1"))
    first = [controller.step([7, -1]).u for _ in range(100)]
    assert not np.allclose(controller.hessian, controller.scenario.hessian)
    controller.reset()
    assert np.array_equal(first, [controller.step([7, -1]).u for _ in range(100)])


def test_hold_as_the_stop_input_cancels_the_drift_at_the_last_good_state():
    scenario = load_scenario("simulation_1")
    controller = Controller(replace(scenario, plant=replace(scenario.plant, stop_input="hold")))
    controller.step([9, -1])
    with pytest.raises(StateError):
        controller.step(np.array([np.nan, 0]))
    assert controller.stop_input() == pytest.approx([18, -2])


def test_a_new_obstacle_is_respected_at_once_and_its_shape_follows():
    full = load_scenario("simulation_1")
    controller, x = Controller(replace(full, obstacles=())), np.array([7.0, -1])
    assert controller.step(x).active_set == ()
    controller.update(full)
    assert controller.step(x).u == pytest.approx(reference_qp(full, x)[0])
    deadline = time.monotonic() + 120
    while controller.shapes is None and time.monotonic() < deadline:
        assert controller.step(x).status == "ok"
        time.sleep(0.01)
    for _ in range(300):
        controller.step(x)
    assert controller.hessian == pytest.approx(compatibilize(full).obstacles[2].hessian)


def test_a_refused_change_keeps_the_old_problem():
    controller = Controller(load_scenario("simulation_1"))
    with pytest.raises(ScenarioError, match="cannot change"):
        controller.update(load_scenario("three_dimensions"))
    with pytest.raises(ScenarioError):
        controller.set_shapes(compatibilize(load_scenario("symmetric")))
    for bad in ([[1, 0], [0, -1]], [[1, 2], [0, 1]], [[np.nan, 0], [0, 1]], np.eye(3)):
        with pytest.raises(ScenarioError, match="clf_hessian"):
            controller.set_hessian(bad)
    assert controller.step([9, -1]).u == pytest.approx([16.616993, -1.7368])


def test_a_hessian_that_fails_the_clf_condition_is_refused():
    controller = Controller(load_scenario("hidden_deadlock"), external_shape=True)
    with pytest.raises(ScenarioError, match="CLF condition"):
        controller.set_hessian([[1, -0.9], [-0.9, 1]])


def test_unknown_solver_is_named():
    with pytest.raises(ScenarioError, match="did you mean 'osqp'"):
        Controller(load_scenario("head_on"), solver="oqsp")


@pytest.mark.parametrize("name", ["simulation_1", "simulation_2"])
def test_controller_and_shape_law_apart_equal_the_adaptive_controller(name):
    scenario = load_scenario(name)
    whole, plant = Controller(scenario), Simulator(scenario)
    part = Controller(scenario, shapes=whole.shapes, external_shape=True)
    law = ShapeLaw(scenario, whole.shapes)
    while plant.outcome is None:
        result = part.step(plant.state)
        part.set_hessian(law.advance(result.active_obstacle))
        assert np.array_equal(result.u, whole.step(plant.state).u)
        plant.advance(result.u)
    assert plant.outcome == "reached"


def test_a_robot_is_sent_to_the_navigator():
    with pytest.raises(ScenarioError, match="Navigator"):
        Controller(load_scenario("jackal"))


def test_osqp_takes_over_when_the_fast_path_cannot_certify(monkeypatch):
    controller = Controller(load_scenario("simulation_1"), adaptive=False)
    monkeypatch.setattr(
        controller._qp, "_step", partial(step.enter.py_func, *controller._qp.arrays)
    )
    monkeypatch.setattr(step, "step", step.step.py_func)
    monkeypatch.setattr(step, "run_kernel", lambda *_: False)
    monkeypatch.setattr(step, "solve_qp", lambda *_: qp.UNCERTIFIED)
    assert controller.step([9, -1]).u == pytest.approx([16.616993, -1.7368])
    monkeypatch.setattr(osqp_backend, "solve_osqp", lambda *_: qp.UNCERTIFIED)
    failed = controller.step([9, -1])
    assert (failed.status, failed.u.tolist()) == ("solver_failed", [0, 0])
