from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from filter_oracle import PLANAR_MASS, within
from scipy.optimize import minimize

from clfcbf_ros import (
    Controller,
    GeneralController,
    GeneralProblem,
    NonlinearPlant,
    Obstacle,
    ScalarField,
    ScenarioError,
    SimulationSettings,
    SlowPathWarning,
    StateError,
    load_scenario,
    simulate,
    simulate_general,
    sweep,
)

CENTER = np.array([3.0, 0.6])
PROBLEM = GeneralProblem(
    NonlinearPlant(2, 2, lambda x: [[1, 0], [0.3 * np.sin(x[0]), 1]], lambda x: 0.3 * np.sin(x)),
    ScalarField(lambda x: x @ x / 2 + x[1] ** 4 / 4, lambda x: x + np.array([0, x[1] ** 3])),
    (ScalarField(lambda x: np.sum((x - CENTER) ** 4) - 1, lambda x: 4 * (x - CENTER) ** 3),),
    goal=[0, 0],
    start=[5, -2],
    gamma=np.sqrt,
    alpha=lambda h: h + h**3,
    simulation=SimulationSettings(dt=0.02),
)


@pytest.mark.parametrize("x", [[4.2, 0.9], [3.5, 1.8], [-1, 1]])
def test_step_solves_the_users_qp(x):
    x, (barrier,) = np.array(x, dtype=float), PROBLEM.barriers
    f, g, nominal = PROBLEM.plant.drift(x), PROBLEM.plant.input_matrix(x), PROBLEM.nominal_input(x)

    def constraints(z):
        return [
            z[2] - PROBLEM.clf.gradient(x) @ (f + g @ z[:2]) - np.sqrt(PROBLEM.clf.value(x)),
            barrier.gradient(x) @ (f + g @ z[:2]) + PROBLEM.alpha(barrier.value(x)),
        ]

    expected = minimize(
        lambda z: np.sum((z[:2] - nominal) ** 2) + z[2] ** 2,
        np.zeros(3),
        constraints={"type": "ineq", "fun": constraints},
        tol=1e-12,
    )
    assert GeneralController(PROBLEM).step(x).u == pytest.approx(expected.x[:2], abs=1e-5)


def test_an_unstable_nonlinear_plant_reaches_its_goal_safely():
    run = simulate_general(PROBLEM)
    assert run.outcome == "reached"
    assert min(PROBLEM.barriers[0].value(x) for x in run.states) >= run.min_barrier >= 0


def test_it_is_the_same_law_as_a_scenarios_controller():
    scenario = replace(load_scenario("terrain"), hessian=[[1, 0.2], [0.2, 2]])
    general = GeneralController(GeneralProblem.from_scenario(scenario))
    for x in ([6, 1], [0, 0], [-3, 2]):
        assert general.step(x).u == pytest.approx(Controller(scenario, adaptive=False).step(x).u)


def test_a_bad_state_is_rejected():
    with pytest.raises(StateError, match="finite"):
        GeneralController(PROBLEM).step([np.nan, 0])


def untraceable(function):
    return lambda x: function(x.astype("f8"))


@pytest.mark.filterwarnings("error")
def test_gradients_may_be_left_out():
    bare = replace(PROBLEM, clf=PROBLEM.clf.value, barriers=[PROBLEM.barriers[0].value])
    derived, given = GeneralController(bare), GeneralController(PROBLEM)
    for x in np.array([[4.2, 0.9], [3.5, 1.8], [0, 0], [3.2, 0.5]]):
        assert bare.barriers[0].gradient(x) == pytest.approx(PROBLEM.barriers[0].gradient(x))
        assert derived.step(x).u == pytest.approx(given.step(x).u)
    assert derived.step([3.2, 0.5]).status == "recovering"


def test_the_traced_run_is_that_of_the_users_own_functions():
    short = replace(PROBLEM, start=[4.3, 0.9], simulation=SimulationSettings(0.02, duration=1))
    with pytest.warns(SlowPathWarning, match="plant.f cannot be traced"):
        slow = simulate_general(
            replace(short, plant=replace(short.plant, f=untraceable(short.plant.f)))
        )
    fast = simulate_general(short)
    assert fast.states == pytest.approx(slow.states, abs=1e-8)
    assert fast.min_barrier == pytest.approx(slow.min_barrier, abs=1e-8)


@pytest.mark.parametrize("name", ["terrain", "vortex"])
def test_a_scenarios_traced_plant_runs_and_sweeps_as_its_own_functions_do(name):
    scenario = load_scenario(name)
    scenario = replace(scenario, simulation=SimulationSettings(0.05, duration=4))
    opaque = replace(scenario.plant, g=untraceable(scenario.plant.g))
    with pytest.warns(SlowPathWarning, match="plant.g cannot be traced"):
        slow = simulate(replace(scenario, plant=opaque))
    swept = sweep(scenario, [scenario.start], jobs=1)
    assert simulate(scenario).states == pytest.approx(slow.states, abs=1e-7)
    assert swept.final_states[0] == pytest.approx(slow.final_state, abs=1e-7)
    assert swept.min_barriers[0] == pytest.approx(slow.min_barrier, abs=1e-7)


def test_a_controller_notices_that_its_plants_constants_have_changed():
    model = {"grip": 1.0}
    plant = NonlinearPlant(2, 2, lambda x: model["grip"] * np.eye(2))
    scenario = replace(load_scenario("terrain"), plant=plant)
    controller = Controller(scenario, adaptive=False)
    controller.step([6, 1])
    model["grip"] = 0.5
    with pytest.warns(SlowPathWarning, match="model has changed"):
        changed = controller.step([6, 1]).u
    assert changed == pytest.approx(Controller(scenario, adaptive=False).step([6, 1]).u)


LQR, REST = np.kron([[3**0.5, 1], [1, 3**0.5]], np.eye(2)), np.array([10.0, 0, 0, 0])


def towards_rest(x):
    return (x - REST) @ LQR @ (x - REST)


def coast(controller, x, steps, dt, nominal=None):
    path, inputs = [np.array(x, dtype=float)], []
    for _ in range(steps):
        result = controller.step(path[-1], nominal)
        assert result.status == "ok"
        inputs.append(u := result.u)
        path.append(path[-1] + dt * np.append(path[-1][2:] + dt / 2 * u, u))
    return np.array(path), np.array(inputs)


@pytest.mark.parametrize(
    "barrier",
    [
        lambda x: np.hypot(x[0] - 4, x[1] - 0.1) - 1,
        Obstacle([4, 0.1], np.eye(2)),
        Obstacle([4, 0], np.eye(2)),  # Head on.
    ],
    ids=["function", "obstacle", "tie"],
)
def test_a_mass_passes_a_barrier_of_degree_two_with_a_smooth_input(barrier):
    problem = GeneralProblem(PLANAR_MASS, towards_rest, [barrier], REST, start=np.zeros(4))
    controller = GeneralController(problem)
    path, inputs = coast(controller, np.zeros(4), 3000, 0.01)
    assert controller.relative_degrees == (2,)
    assert problem.barrier_values(path).min() >= 0
    assert np.linalg.norm(path[-1] - REST) < 0.3
    assert np.abs(np.diff(inputs, axis=0)).sum() < 6 * np.abs(inputs).max()


@pytest.mark.parametrize("traced", [True, False])
def test_a_steep_clf_does_not_chatter_between_the_limits(traced):
    plant = replace(PLANAR_MASS, input_limits=within(7, 7))
    clf = towards_rest if traced else untraceable(towards_rest)
    problem = GeneralProblem(plant, clf, [], REST, p=50, simulation=SimulationSettings(dt=0.05))
    with nullcontext() if traced else pytest.warns(SlowPathWarning):
        path, inputs = coast(GeneralController(problem), [0, 4, 0, 0], 250, 0.05)
    assert np.abs(np.diff(inputs, axis=0)).sum() < 2 * 28  # Two swings of each input.
    assert np.linalg.norm(path[-1] - REST) < 0.2


def test_a_clf_without_a_goal_with_a_weight_and_a_nominal_input_gives_its_qp():
    def gap(x):
        return 30 - x[0]

    W, x, wanted = np.diag([2.0, 5.0]), np.array([20.0, 0, 3, 1]), np.array([4.0, -1])
    problem = GeneralProblem(PLANAR_MASS, lambda x: (x[2] - 5) ** 2 + x[3] ** 2, [gap], p=3)
    controller = GeneralController(problem, weight=W)
    rows = [lambda z: z[2] + 4 * z[0] - 2 * z[1] - 5, lambda z: gap(x) - 2 * x[2] - z[0]]
    for nominal in (wanted, None, wanted):
        near = np.zeros(2) if nominal is None else nominal
        expected = minimize(
            lambda z, near=near: (z[:2] - near) @ W @ (z[:2] - near) + 3 * z[2] ** 2,
            np.zeros(3),
            constraints=[{"type": "ineq", "fun": row} for row in rows],
            tol=1e-12,
        )
        assert controller.step(x, nominal).u == pytest.approx(expected.x[:2], abs=1e-5)
    path, _ = coast(controller, [0, 0, 0, 1], 2500, 0.01)
    assert 4.5 < path[:, 2].max() < 5
    assert 29.9 < path[:, 0].max() <= 30
    with pytest.raises(ScenarioError, match="goal: is missing, and a run needs one"):
        simulate_general(replace(problem, start=x))


def test_a_moving_obstacle_is_refused_and_not_taken_as_still():
    with pytest.raises(ScenarioError, match="must stand still"):
        replace(PROBLEM, barriers=[Obstacle([4, 0], np.eye(2), velocity=[1, 0])])
