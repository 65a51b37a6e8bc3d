"""The safety filter, against rows derived by hand, DAQP, and an integrator that is not ours."""

import math
import subprocess
import sys
from dataclasses import replace

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from clfcbf_ros import (
    BarrierWarning,
    InputLimits,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    SafetyFilter,
    ScenarioError,
    SlowPathWarning,
    StateError,
)

pytestmark = pytest.mark.filterwarnings("error")

UNICYCLE = NonlinearPlant(
    states=4,
    inputs=2,
    input_limits=InputLimits([-3, -3], [3, 3]),
    f=lambda x: [x[2] * np.cos(x[3]), x[2] * np.sin(x[3]), 0, 0],
    g=lambda x: [[0, 0], [0, 0], [1, 0], [0, 1]],
)
MASS = NonlinearPlant(2, 1, lambda x: [[0], [1]], lambda x: [x[1], 0])


def clearance(x):
    return np.sqrt((x[0] - 4) ** 2 + x[1] ** 2) - 1


def wall(x):
    return 2 - x[0]


def opaque(function):
    """Return the same function in a form that cannot be traced."""
    return lambda x: function(x.astype("f8"))


def make(plant, barriers, traced, **options):
    if traced:
        return SafetyFilter(plant, barriers, **options)
    with pytest.warns(SlowPathWarning, match=r"barriers\[0\] cannot be traced"):
        return SafetyFilter(plant, [*map(opaque, barriers)], **options)


def run(safety, x, nominal, steps):
    """Return the results, and the states at 20 points of each period."""
    plant, results, path = safety.plant, [], [np.array(x, dtype=float)]
    for _ in range(steps):
        results.append(safety.step(path[-1], nominal(path[-1])))
        path += list(
            solve_ivp(
                lambda _, y: plant.drift(y) + plant.input_matrix(y) @ results[-1].u,
                (0, safety.dt),
                path[-1],
                t_eval=np.linspace(0, safety.dt, 21)[1:],
                first_step=safety.dt,
                rtol=1e-11,
                atol=1e-13,
            ).y.T
        )
    return results, np.array(path)


@pytest.mark.parametrize("traced", [True, False])
def test_the_input_solves_the_qp_of_a_row_derived_by_hand(traced):
    W, (first, second) = np.array([[3.0, 0.5], [0.5, 1.0]]), (1.5, 2.5)
    safety = make(UNICYCLE, [clearance], traced, alpha=[[first, second]], dt=1e-3, weight=W)
    assert (safety.relative_degrees, safety.traced) == ((2,), traced)
    random, active = np.random.default_rng(0), 0
    for x in random.uniform([0, -2, 0, -1], [2.5, 2, 2, 1], (60, 4)):
        offset, nominal = x[:2] - [4, 0], random.uniform(-1, 5, 2)
        r, ahead = np.hypot(*offset), np.array([np.cos(x[3]), np.sin(x[3])])
        along, across = offset @ ahead / r, offset @ [-ahead[1], ahead[0]] / r
        psi = x[2] * along + first * (r - 1)
        if psi < 0.05:
            continue
        free = (x[2] * across) ** 2 / r + first * x[2] * along + second * psi
        row, lower = np.array([[along, x[2] * across]]), np.array([-3, -3, -free])
        u, _, solved, _ = daqp.solve(W, -W @ nominal, row, np.array([3, 3, 1e30]), lower)
        result = safety.step(x, nominal)
        assert (solved, result.status) == (1, "ok")
        assert_allclose(result.u, u, atol=1e-8 if traced else 1e-5)
        assert_allclose(safety.margins(x)[0], [r - 1, psi], atol=1e-6)
        assert result.min_barrier == pytest.approx(r - 1)
        active += result.active_set == (0,)
    assert active > 10


@pytest.mark.parametrize("traced", [True, False])
@pytest.mark.parametrize("n", [1, 3, 4])
def test_a_chain_of_integrators_gets_the_binomial_row(n, traced):
    plant = LinearPlant(np.eye(n, k=1), np.eye(n)[:, -1:])
    safety = make(plant, [wall], traced, alpha=2.0, dt=1e-3)
    x = np.array([1.0, 0.3, -0.2, 0.1])[:n]
    most = 2.0**n * 2 - sum(math.comb(n, k) * 2.0 ** (n - k) * x[k] for k in range(n))
    assert safety.relative_degrees == (n,)
    assert safety.step(x, [100]).u == pytest.approx([most], rel=1e-9 if traced else 1e-4)


def test_terms_that_cancel_do_not_count_as_reaching_the_input():
    def hidden(x):
        return clearance(x) * (np.cos(x[3]) ** 2 + np.sin(x[3]) ** 2)

    assert SafetyFilter(UNICYCLE, [hidden]).relative_degrees == (2,)


def test_a_barrier_that_is_flat_wherever_it_is_sampled_gets_its_degree_from_its_form():
    assert SafetyFilter(MASS, [lambda x: min(5000 - x[0], 1)]).relative_degrees == (2,)


def test_each_barrier_has_its_own_class_k_function():
    plant = NonlinearPlant(2, 2, lambda x: np.eye(2))
    safety = SafetyFilter(plant, [wall, lambda x: 4 - x[1]], alpha=[lambda h: h**3, math.sqrt])
    assert safety.step([0, 0], [50, 50]).u == pytest.approx([8, 2])
    assert safety.step([0, 4], [0, 1]).status == "ok"
    assert safety.step([0, 5], [0, 1]).u[1] < 0


def test_an_obstacle_bounds_the_first_states():
    disc = Obstacle.from_semi_axes([4, 0], [1, 1])
    x, nominal = [1.5, 0.3, 1, 0], [2, 0]
    as_function = SafetyFilter(UNICYCLE, [lambda x: ((x[0] - 4) ** 2 + x[1] ** 2 - 1) / 2])
    result = SafetyFilter(UNICYCLE, [disc]).step(x, nominal)
    assert result.active_set == (0,)
    assert result.u == pytest.approx(as_function.step(x, nominal).u)


def test_the_g_of_one_input_may_be_a_flat_list():
    safety = SafetyFilter(replace(MASS, g=lambda x: [0, 2]), [wall], dt=0.5)
    result = safety.step([0, 0], [9])
    assert safety.plant.path(np.zeros(2), result.u, 0.5)[-1] == pytest.approx([0.25, 1])


def test_with_no_barrier_only_the_limits_act():
    assert SafetyFilter(UNICYCLE, []).step(np.zeros(4), [5, 1]).u == pytest.approx([3, 1])


@pytest.mark.parametrize("traced", [True, False])
@pytest.mark.parametrize(("alpha", "dt"), [(3.0, 0.1), (30.0, 0.1)])
def test_a_mass_that_pushes_at_a_wall_never_passes_it_between_samples(alpha, dt, traced):
    safety = make(MASS, [wall], traced, alpha=alpha, dt=dt)
    results, path = run(safety, [0, 0], lambda x: [5], 80)
    assert {result.status for result in results} == {"ok"}
    assert 2 - 1e-3 < path[:, 0].max() <= 2 + 1e-12


def test_a_state_that_is_driven_round_inside_a_ring_stays_in_between_samples():
    plant = NonlinearPlant(
        2, 2, lambda x: np.eye(2), lambda x: [-2 * x[1], 2 * x[0] + np.sin(x[1])]
    )
    safety = SafetyFilter(plant, [lambda x: 1 - x @ x], alpha=8.0, dt=0.1)
    results, path = run(safety, [0.5, 0], lambda x: [2 * (x[0] - x[1]), 2 * (x[0] + x[1])], 60)
    assert {result.status for result in results} == {"ok"}
    assert 0.97 < np.hypot(*path.T).max() <= 1


def test_a_start_that_is_too_fast_for_the_gains_is_reported_and_braked():
    safety = SafetyFilter(MASS, [wall], alpha=1.0, dt=0.02)
    assert_allclose(safety.margins([1, 5])[0], [1, -4])
    results, path = run(safety, [1, 5], lambda x: [1], 250)
    assert (results[0].status, results[0].min_barrier, results[-1].status) == (
        "recovering",
        1,
        "ok",
    )
    assert path[:, 0].max() <= 2


@pytest.mark.parametrize("start", [[2.5, 0], [2.5, -1]])
def test_a_start_past_the_boundary_is_led_out_against_the_nominal_input(start):
    results, path = run(SafetyFilter(MASS, [wall], alpha=2.0, dt=0.05), start, lambda x: [3], 100)
    for result, x in zip(results, path[::20], strict=False):
        assert result.status == "recovering" or x[0] <= 2 + 1e-9
    assert results[-1].status == "ok"


def test_limits_that_cannot_meet_a_row_give_infeasible_and_the_hardest_braking():
    with pytest.warns(BarrierWarning):
        safety = SafetyFilter(replace(MASS, input_limits=InputLimits([-1], [1])), [wall], alpha=5.0)
    result = safety.step([1, 4.5], [1])
    assert (result.status, result.u.tolist()) == ("infeasible", [-1])


def test_a_barrier_without_a_value_is_not_ok():
    safety = SafetyFilter(MASS, [lambda x: np.log(3 - x[0])])
    assert safety.step([4, 0], [0]).status == "solver_failed"
    assert safety.step([0, 0], [0]).status == "ok"


def test_a_centre_that_is_moved_in_place_counts_from_the_next_step():
    place = np.array([2.0])
    safety = SafetyFilter(MASS, [lambda x: place[0] - x[0]])
    assert safety.step([0, 0], [9]).u == pytest.approx([2])
    place[0] = 1
    with pytest.warns(SlowPathWarning, match="place has changed"):
        assert safety.step([0, 0], [9]).u == pytest.approx([1])
    place[0] = 3
    assert safety.step([0, 0], [9]).u == pytest.approx([3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"barriers": [wall, lambda x: 1.0]}, r"barriers\[1\]: the input never reaches it"),
        ({"plant": replace(MASS, f=lambda x: [-x[0], 0])}, r"barriers\[0\]: the input never"),
        ({"barriers": [lambda x: np.outer(x, x)]}, r"returns shape \(2, 2\), not one number or a"),
        ({"barriers": wall}, "barriers: must be a list"),
        ({"barriers": [Obstacle(np.ones(3), np.eye(3))]}, "has 3 dimensions"),
        ({"plant": replace(MASS, f=lambda x: [0, 0, 0])}, r"plant.f: returns shape \(3,\)"),
        ({"plant": replace(MASS, g=lambda x: [[0, 1]])}, r"plant.g: returns shape \(1, 2\)"),
        ({"plant": None}, "plant: must be a plant"),
        ({"alpha": -1}, "alpha: must be positive"),
        ({"alpha": np.cos}, "alpha: must be zero at zero"),
        ({"alpha": [1, 2]}, "alpha: has 2 entries, not 1: one for each barrier"),
        ({"alpha": [[1, 2, 3]]}, r"alpha\[0\]: has 3 entries, not 2"),
        ({"weight": [-1]}, "weight: is not positive definite"),
        ({"weight": [1, 1]}, "weight: has 2 entries"),
        ({"dt": 0}, "dt: must be positive"),
    ],
)
def test_a_wrong_problem_is_refused_with_its_cause(change, message):
    with pytest.raises(ScenarioError, match=message):
        SafetyFilter(**{"plant": MASS, "barriers": [wall], **change})


@pytest.mark.parametrize(
    ("x", "nominal"),
    [([0], [0]), ([np.nan, 0], [0]), ([0, 0], [0, 0]), ([0, 0], [np.inf]), ([0, 0], None)],
)
def test_a_bad_state_or_nominal_input_is_refused_and_the_next_is_served(x, nominal):
    safety = SafetyFilter(MASS, [wall])
    with pytest.raises(StateError):
        safety.step(x, nominal)
    assert safety.step([0, 0], [1]).status == "ok"


def test_casadi_is_imported_only_to_trace_and_the_filter_works_without_it():
    program = """
import sys
from clfcbf_ros import *
Controller(load_scenario("integrator"), adaptive=False).step([1, 1])
assert "casadi" not in sys.modules
sys.modules["casadi"] = None
mass = NonlinearPlant(2, 1, lambda x: [[0], [1]], lambda x: [x[1], 0])
print(SafetyFilter(mass, [lambda x: 2 - x[0]]).step([0, 0], [9]).u.round(4))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[2.]\n", done.stderr
    assert "pip install casadi" in done.stderr
