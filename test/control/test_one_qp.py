import os
import subprocess
import sys
from dataclasses import replace

import daqp
import numpy as np
import pytest
from control_oracle import positive_definite, random_scenario, state_near

from clfcbf_ros import (
    Controller,
    GeneralController,
    GeneralProblem,
    InputLimits,
    LinearPlant,
    ScalarField,
    load_scenario,
    simulate_general,
)
from clfcbf_ros.control.barriers.ellipsoids import Ellipsoids
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.qp import QP
from clfcbf_ros.jit.compiler import compiled_lean

INTEGRATOR = LinearPlant(np.zeros((2, 2)), np.eye(2))


@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 4)])
def test_without_a_clf_it_is_the_weighted_filter(n, m):
    random, limit = np.random.default_rng(n), np.full(m, 4.0)
    scenario = random_scenario(random, n, m, input_limits=InputLimits(-limit, limit))
    plant, W, changed = scenario.plant, positive_definite(random, m), 0
    qp = QP(plant, [Ellipsoids(scenario.ellipsoids, n)], 1e-4, alpha=2, weight=W)
    for _ in range(60):
        x, nominal = state_near(random, scenario, 1.3), random.normal(0, 3, m)
        normals = np.array([o.gradient(x) for o in scenario.obstacles])
        least = -2 * np.array([o.value(x) for o in scenario.obstacles]) - normals @ plant.A @ x
        upper, lower = np.append(limit, [1e30] * 3), np.append(-limit, least)
        u, _, flag, _ = daqp.solve(W, -W @ nominal, normals @ plant.B, upper, lower)
        result = qp.step(x, nominal)
        assert result.status == ("ok" if flag == 1 else "infeasible")
        assert flag != 1 or result.u == pytest.approx(u, abs=1e-6)
        changed += bool(result.active_set)
    assert changed > 10


@pytest.mark.parametrize("by_hand", [False, True])
def test_both_controllers_leave_an_obstacle_the_same_way(by_hand):
    scenario = replace(load_scenario("terrain"), hessian=[[1, 0.2], [0.2, 2]])
    problem = GeneralProblem.from_scenario(scenario)
    if by_hand:
        fields = [ScalarField(o.value, o.gradient) for o in scenario.obstacles]
        problem = replace(problem, barriers=fields)
    general, controller = GeneralController(problem), Controller(scenario, adaptive=False)
    assert general.step([4.51, 0.5]).u == pytest.approx([0.46, -1.38], abs=0.005)
    for obstacle in scenario.obstacles:
        for offset in ([0, 0], [1e-3, 0], [0.2, -0.3]):
            ours, theirs = (c.step(obstacle.center + offset) for c in (controller, general))
            assert ours.status == theirs.status == "recovering"
            assert theirs.u == pytest.approx(ours.u, rel=1e-5)


@pytest.mark.parametrize(
    "barrier",
    [
        ScalarField(lambda x: 3 - x[0], lambda x: [-1, 0]),
        ScalarField(
            lambda x: np.hypot(x[0] - 4, x[1]) - 1,
            lambda x: (x - [4, 0]) / np.hypot(x[0] - 4, x[1]),
        ),
        ScalarField(lambda x: np.sum((x - [4, 0]) ** 4) - 1, lambda x: 4 * (x - [4, 0]) ** 3),
    ],
)
def test_any_barrier_is_left_in_finite_time_with_a_modest_input(barrier):
    clf = ScalarField(lambda x: x @ x / 2, lambda x: x)
    problem = GeneralProblem(INTEGRATOR, clf, [barrier], [0, 0], start=[4.3, 0.2])
    run = simulate_general(replace(problem, simulation=replace(problem.simulation, duration=6)))
    assert barrier.value(run.states[-1]) > 0
    assert np.abs(run.inputs).max() < 10


def test_a_kernel_of_the_wrong_type_is_refused_before_it_is_called():
    kernel = Kernel(compiled_lean(lambda state, table, parameters, first: first))
    with pytest.raises(TypeError, match="returns a float"):
        QP(INTEGRATOR, [], 0.01, model=[kernel])


WITHOUT_NUMBA = """
from dataclasses import replace
import numpy as np
from clfcbf_ros import *
for name, start in [("simulation_1", None), ("simulation_2", None), ("terrain", [4.6, 0.5]),
                    ("turtlebot3", None)]:
    scenario = load_scenario(name)
    scenario = replace(scenario, simulation=replace(scenario.simulation, duration=0.15))
    run = simulate(scenario.with_start(start) if start else scenario, name != "simulation_2")
    print(*run.inputs[-1])
mass = Scenario(DoubleIntegrator(2, 1, 1), obstacles=[Obstacle([2, 0], np.eye(2))])
print(*Controller(mass).step([4, 0.2, -0.8, 0]).u)
"""


def test_the_answers_are_the_same_with_the_compiler_off(capsys):
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.check_output([sys.executable, "-c", WITHOUT_NUMBA], env=environment)
    exec(WITHOUT_NUMBA, {})
    expected = [*map(float, capsys.readouterr().out.split())]
    assert [*map(float, plain.split())] == pytest.approx(expected, abs=1e-7)
