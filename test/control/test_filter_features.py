"""Parameters, time, vectors, batches, size and functions without a trace, alone and in pairs."""

import itertools
import sys
from contextlib import nullcontext
from dataclasses import replace

import casadi
import numpy as np
import pytest
from filter_oracle import MASS, PLANAR_MASS, POINT, drive, opaque, within

from clfcbf_ros import (
    Controller,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    SafetyFilter,
    ScalarField,
    Scenario,
    ScenarioError,
    SlowPathWarning,
    StateError,
)

pytestmark = pytest.mark.filterwarnings("error")

CART = NonlinearPlant(2, 1, lambda x, mass: [[0], [1 / mass]], lambda x, t: [x[1], 0.1 * np.sin(t)])
STATES = np.random.default_rng(0).uniform([0, -1], [5, 2], (40, 2))
WANTED = np.random.default_rng(1).uniform(-2, 9, (40, 1))


def slowly(traced):
    return nullcontext() if traced else pytest.warns(SlowPathWarning)


def cart_filter(traced=True, **options):
    def walls(x, walls):
        return walls - (x if traced else x.astype("f8"))[0]

    def closing(x, t):
        return 9 - 0.3 * t - 0.2 * np.sin(t) - (x if traced else x.astype("f8"))[0]

    with slowly(traced):
        return SafetyFilter(
            CART, [walls, closing], parameters={"mass": 2, "walls": [4, 6]}, **options
        )


def greatest_force(x, t, mass, walls):
    """With α = 1:  ḧ + 2ḣ + h ≥ 0  for each."""
    closing = 9 - 0.3 * t - 0.2 * np.sin(t), -0.3 - 0.2 * np.cos(t), 0.2 * np.sin(t)
    rooms = [min(walls) - x[0], closing[0] - x[0] + 2 * closing[1] + closing[2]]
    return mass * (min(rooms) - 2 * x[1] - 0.1 * np.sin(t))


@pytest.mark.parametrize("traced", [True, False])
def test_parameters_and_time_give_the_row_derived_by_hand(traced):
    safety, x = cart_filter(traced), [0.5, 0.3]
    for t, mass, walls in [(0, 2, [4, 6]), (3, 2.5, [7, 3]), (20.5, 0.5, [8, 9])]:
        safety.set_parameters(mass=mass, walls=walls)
        result = safety.step(x, [99], t=t)
        assert (result.status, result.active_set) == ("ok", (int(t > 20),))
        assert result.u == pytest.approx([greatest_force(x, t, mass, walls)], abs=1e-5)
    assert (safety.traced, safety.relative_degrees) == (traced, (2, 2))
    assert safety.time == pytest.approx(20.51)
    assert safety.step(x, [99]).u == pytest.approx([greatest_force(x, 20.51, 0.5, [8])], abs=1e-5)
    assert safety.margins(x, t=0)[1] == pytest.approx([8.5, 7.7])
    safety.reset()
    assert (safety.time, safety.parameters["mass"]) == (0, 0.5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mas": 3}, "no parameter is called 'mas'; did you mean 'mass'"),
        ({"t": 3}, "no parameter is called 't'"),
        ({"mass": [1, 2]}, "'mass' must be one number"),
        ({"walls": 3.0}, r"'walls' must have shape \(2,\)"),
        ({"walls": [[1], [2, 3]]}, "must be a number or an array"),
        ({"mass": "3"}, "must be a number or an array"),
        ({"mass": None}, "must be a number or an array"),
        ({"walls": [1, 10**400]}, "'walls' must be finite"),
        ({"mass": np.nan}, "'mass' must be finite"),
        ({"mass": 7.0, "walls": [1, np.inf]}, "'walls' must be finite"),
    ],
)
@pytest.mark.filterwarnings("ignore:Creating an ndarray from ragged")  # Before NumPy 1.24.
def test_a_bad_parameter_is_refused_and_changes_nothing(values, message):
    safety = cart_filter()
    with pytest.raises(StateError, match=message):
        safety.set_parameters(**values)
    assert safety.step([0, 0], [99]).u == pytest.approx([8])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "plant.g: takes 'mass', which is not a parameter; give it in parameters="),
        ({"mas": 1}, "did you mean 'mas'"),
        ({"mass": np.inf}, "parameters: parameter 'mass' must be finite"),
        ({"mass": 1, "t": 1}, "it is the time"),
        ([1], "must map names to numbers"),
    ],
)
def test_wrong_parameters_are_refused_with_their_cause(parameters, message):
    with pytest.raises(ScenarioError, match=message):
        SafetyFilter(CART, [], parameters=parameters)


def test_defaults_keep_their_meaning_and_a_parameter_that_nothing_takes_is_named():
    barriers = [lambda x, t=5.0: t - x[0], lambda x, *, floor=-9: x[0] - floor]
    with pytest.warns(UserWarning, match="no function takes the parameter 'flor'"):
        assert SafetyFilter(POINT, barriers, parameters={"flor": -1}).step(
            [0], [9], t=1
        ).u == pytest.approx([5])
    assert SafetyFilter(POINT, barriers, parameters={"floor": -1}).step(
        [0], [-9]
    ).u == pytest.approx([-1])


def test_a_plants_own_parameters_serve_until_the_filter_has_others():
    plant = NonlinearPlant(
        2, 1, CART.g, lambda x: [x[1], -1], parameters={"mass": 3}, stop_input="hold"
    )
    assert plant.input_matrix(np.zeros(2))[1] == pytest.approx([1 / 3])
    with pytest.raises(TypeError):
        plant.parameters["mass"] = 5
    safety = SafetyFilter(plant, [lambda x: 9 - x[0]])
    assert safety.stop([0, 0]).u == pytest.approx([3])
    safety.set_parameters(mass=4)
    assert safety.stop([0, 0]).u == safety.stop_input() == pytest.approx([4])


def test_a_parameter_that_changes_the_relative_degree_gives_the_rows_of_constants():
    safety = SafetyFilter(MASS, [lambda x, a: 4 - a @ x], parameters={"a": [1, 0]})
    for a, degree in [([1, 0], 2), ([1, 0.5], 1), ([2, 0], 2)]:
        safety.set_parameters(a=a)
        fixed = SafetyFilter(MASS, [lambda x, a=tuple(a): 4 - np.dot(a, x)])
        assert safety.relative_degrees == fixed.relative_degrees == (degree,)
        assert safety.step_many(STATES, WANTED).u == pytest.approx(
            fixed.step_many(STATES, WANTED).u
        )
    safety = SafetyFilter(MASS, [lambda x, a: 4 - a @ x], [[1, 2]], parameters={"a": [2, 0]})
    with pytest.raises(StateError, match=r"with these parameters, alpha\[0\]: has 2 entries"):
        safety.set_parameters(a=[1, 1])
    assert safety.parameters["a"].tolist() == [2, 0]


@pytest.mark.parametrize("traced", [True, False])
def test_a_vector_is_a_row_for_each_entry_each_of_its_own_degree(traced):
    entries = [lambda x: 4 - x[0], lambda x: 1.5 - x[1], lambda x: x[0] + 0.5]

    def vector(x):
        return [h(x) for h in entries]

    with slowly(traced):
        safety = SafetyFilter(MASS, [vector if traced else opaque(vector)], [[1.0, 2.0]])
    apart = SafetyFilter(MASS, entries, [[1.0, 2.0], 1.0, [1.0, 2.0]]).step_many(STATES, WANTED)
    together, safe = safety.step_many(STATES, WANTED), apart.status == "ok"
    assert {row.active_set for row in apart} >= {(0,), (1,)}
    assert together.status.tolist() == apart.status.tolist()
    assert together.u[safe] == pytest.approx(apart.u[safe], abs=1e-5)
    assert together.min_barrier == pytest.approx(apart.min_barrier)
    assert (safety.relative_degrees, safety.margins([0, 1])[0][0]) == ((2,), 0.5)


@pytest.mark.parametrize(
    ("traced", "solver"), [(True, "active_set"), (False, "active_set"), (True, "osqp")]
)
def test_a_batch_equals_a_loop_of_steps_and_leaves_the_clock_alone(traced, solver):
    safety, times = cart_filter(traced, solver=solver), np.linspace(0, 15, len(STATES))
    safety.step([0, 0], [0], t=7.0)
    for t, each in [(None, itertools.repeat(7.01)), (times, times)]:
        batch = safety.step_many(STATES, WANTED, t)
        assert safety.time == 7.01
        for row, x, u, time in zip(batch, STATES, WANTED, each, strict=False):
            alone = safety.step(x, u, t=time)
            assert (row.status, row.active_set) == (alone.status, alone.active_set)
            assert (row.u, row.min_barrier) == (
                pytest.approx(alone.u),
                pytest.approx(alone.min_barrier),
            )
        safety.step([0, 0], [0], t=7.0)
    assert {"ok", "recovering"} <= set(batch.status)
    assert safety.step_many(np.zeros((0, 2)), np.zeros((0, 1))).u.shape == (0, 1)


def test_a_row_of_a_batch_that_fails_gets_the_stop_input_and_spoils_no_other():
    batch = SafetyFilter(POINT, [lambda x: np.log(3 - x[0])]).step_many([[0], [4], [0]], [[1]] * 3)
    assert (batch.status.tolist(), batch.u.ravel().tolist()) == (
        ["ok", "solver_failed", "ok"],
        [1, 0, 1],
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], [[0]]), "states must be any number × 2"),
        (([[0, 0]] * 2, [[0]]), "nominal inputs must be 2 × 1"),
        (([[0, 0], [0, np.nan]], [[0]] * 2), "row 1"),
        (([[0, 0]], [[0]], [1, 2]), "times must be 1"),
    ],
)
def test_a_bad_batch_is_refused(arguments, message):
    with pytest.raises(StateError, match=message):
        cart_filter().step_many(*arguments)


def test_a_bad_time_is_refused_and_a_bad_state_does_not_set_the_clock():
    safety = cart_filter()
    for x, t in [([0, 0], np.nan), ([0, 0], "now"), ([np.nan, 0], 5.0)]:
        with pytest.raises(StateError):
            safety.step(x, [0], t=t)
    assert safety.time == 0


def test_obstacles_are_where_their_stamp_says_and_without_one_where_the_next_step_finds_them():
    plant, disc = (
        LinearPlant(np.zeros((2, 2)), np.eye(2)),
        Obstacle([9, 0], np.eye(2), velocity=[0, 0]),
    )
    safety, now = SafetyFilter(plant, [disc]), 1.8e9
    for position, stamp in [(2.5, now - 0.5), (2.0, None)]:  # ḣ = −2(u + 1) ≥ −1.5
        safety.reset()
        safety.move_obstacles([[position, 0]], [[-1, 0]], stamp=stamp)
        assert safety.step([0, 0], [1, 0], t=now).u == pytest.approx([-0.25, 0], abs=1e-3)
    controller = Controller(Scenario(plant, obstacles=[disc]), adaptive=False)
    controller.step([4, 0])
    controller.move_obstacles([[2.5, 0]], [[-1, 0]], stamp=controller.time - 0.5)
    assert controller.moving_obstacles[0].center == pytest.approx([2, 0])
    with pytest.raises(StateError, match="stamp must be one finite number"):
        safety.move_obstacles([[2, 0]], [[0, 0]], stamp=np.inf)


def test_casadi_functions_are_taken_as_they_are_with_their_named_parameters():
    x, mass, t = casadi.MX.sym("x", 2), casadi.MX.sym("mass"), casadi.MX.sym("t")
    walls = casadi.MX.sym("walls", 2)
    f = casadi.Function("f", [x, t], [casadi.vertcat(x[1], 0.1 * casadi.sin(t))], ["x", "t"], ["f"])
    g = casadi.Function("g", [x, mass], [casadi.vertcat(0, 1 / mass)], ["x", "mass"], ["g"])
    h = casadi.Function("h", [x, walls], [walls - x[0]], ["x", "walls"], ["h"])
    safety = SafetyFilter(NonlinearPlant(2, 1, g, f), [h], parameters={"mass": 2, "walls": [4, 6]})
    assert safety.traced
    assert safety.step_many(STATES, WANTED, 1.0).u == pytest.approx(
        cart_filter().step_many(STATES, WANTED, 1.0).u
    )


def test_a_casadi_interpolant_is_called_with_its_own_gradient():
    grid = np.linspace(-200, 200, 21)
    table = casadi.interpolant("table", "bspline", [grid], 16 - grid**2 / 50)
    x = casadi.MX.sym("x", 2)
    with pytest.warns(SlowPathWarning, match=r"barriers\[0\] cannot be traced"):
        safety = SafetyFilter(MASS, [casadi.Function("h", [x], [table(x[0] + 20)])])
    x0, v = 21.0, 0.5
    most = (16 - x0**2 / 50 - 2 * x0 * v / 25 - v**2 / 25) * 25 / x0
    assert safety.step([1, v], [99]).u == pytest.approx([most], abs=1e-4)


class Counted:
    """A function that cannot be traced, and counts its calls."""

    def __init__(self, function):
        self.function, self.calls = opaque(function), 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


def calls_in_a_step(safety, *functions):
    safety.step([1, 0.3, 0.5, 0], [2, 0])
    before = [each.calls for each in functions]
    result = safety.step([1, 0.3, 0.5, 0], [2, 0])
    return result, [each.calls - calls for each, calls in zip(functions, before, strict=True)]


def disc(x, center=4.0):
    return np.hypot(x[0] - center, x[1]) - 1


def test_f_and_g_are_evaluated_once_for_all_barriers():
    counts = []
    for barriers in (1, 12):
        f, g = Counted(PLANAR_MASS.f), Counted(PLANAR_MASS.g)
        discs = [opaque(lambda x, k=k: disc(x, 4.0 + k)) for k in range(barriers)]
        with pytest.warns(SlowPathWarning):
            safety = SafetyFilter(NonlinearPlant(4, 2, g, f), discs)
        counts.append(calls_in_a_step(safety, f, g)[1])
    assert counts[0] == counts[1]


def test_a_supplied_gradient_spares_calls_and_a_slow_barrier_leaves_the_others_traced():
    expected = SafetyFilter(PLANAR_MASS, [disc]).step([1, 0.3, 0.5, 0], [2, 0]).u
    bare, value, seen = Counted(disc), Counted(disc), []
    field = ScalarField(value, lambda x: [*(x[:2] - [4, 0]) / (disc(x) + 1), 0, 0])

    def far(x):
        return 50 - x[0]

    calls = []
    for barrier, counter in [(bare, bare), (field, value)]:
        with pytest.warns(SlowPathWarning):
            safety = SafetyFilter(PLANAR_MASS, [far, barrier])
        result, (count,) = calls_in_a_step(safety, counter)
        assert (result.u, result.active_set) == (pytest.approx(expected, abs=1e-5), (1,))
        calls.append(count)
        sys.setprofile(lambda frame, *_: seen.append(frame.f_code))
        safety.step([1, 0.3, 0.5, 0], [2, 0])
        sys.setprofile(None)
    assert calls[1] < calls[0]
    assert disc.__code__ in seen
    assert far.__code__ not in seen


def test_an_error_in_a_called_function_is_raised_and_the_next_step_is_served():
    def h(x):
        if x.astype("f8")[0] > 1000:
            raise LookupError("off the map")
        return 2000 - x[0]

    with pytest.warns(SlowPathWarning):
        safety = SafetyFilter(MASS, [h])
    for x in ([1001, 0], [999.999, 1]):  # At the state, and on its path.
        with pytest.raises(LookupError, match="off the map"):
            safety.step(x, [0])
    assert (safety.time, safety.step([0, 0], [1]).status) == (0, "ok")


def test_a_slow_plant_with_time_keeps_a_barrier_of_degree_three():
    def f(x, t):
        return [x[1] + 0.1 * np.sin(t), np.sin(x[2]) / 2 + x[2], -x[0]]

    fast = NonlinearPlant(3, 1, lambda x: [[0], [0], [2 + np.cos(x[0])]], f)
    with pytest.warns(SlowPathWarning):
        slow = SafetyFilter(replace(fast, g=opaque(fast.g)), [lambda x: 1 - x[0]], 2.0, 0.05)
    paths = [
        drive(each, [0, 0, 0], lambda x, t: [3], 3)
        for each in (slow, SafetyFilter(fast, [lambda x: 1 - x[0]], 2.0, 0.05))
    ]
    assert set(paths[0][2]) == {"ok"}
    assert paths[0][0] == pytest.approx(paths[1][0], abs=1e-3)
    assert 0.9 < paths[0][0][:, 0].max() <= 1


def test_it_takes_256_states_and_refuses_more():
    n = 128
    plant = NonlinearPlant(
        2 * n,
        n,
        lambda x: np.eye(2 * n, n, -n),
        lambda x: [*x[n:], *[0] * n],
        input_limits=within(*[9] * n),
    )
    safety, x = (
        SafetyFilter(plant, [lambda x: 2 - x[:n]]),
        np.random.default_rng(0).uniform(0, 0.9, 2 * n),
    )
    result = safety.step(x, np.ones(n))
    assert result.status == "ok"
    assert result.u == pytest.approx(np.minimum(2 - x[:n] - 2 * x[n:], 1))
    with pytest.raises(ScenarioError, match="between 1 and 256, not 257"):
        replace(plant, states=257)
    with pytest.raises(ScenarioError, match="over a scenario's limit, 64"):
        Scenario(plant)
