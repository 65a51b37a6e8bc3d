"""PredictiveFilter, judged by SciPy's integrators and by braking distances worked out by hand."""

import copy
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from predictive_trials import BOX, MASS, WING, WING_BOX, WING_WALLS, drive, wall
from scipy.interpolate import CubicSpline

from clfcbf_ros import (
    DoubleIntegrator,
    InputLimits,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    Polygon,
    PredictiveFilter,
    ScenarioError,
    SlowPathWarning,
    StateError,
)
from clfcbf_ros.control.predictive.intervals import bounds

DT = 0.05
LIMITS = InputLimits([-1], [1])


def guard(barriers=(wall,), plant=MASS, **options):
    return PredictiveFilter(plant, barriers, **{"dt": DT, "state_range": BOX, **options})


def ram(safety, x=(0, 0), seconds=8, **options):
    return drive(safety, x, seconds, lambda t, x: [1], **options)


@pytest.mark.parametrize("dt", [0.2, 0.05, 0.004])
def test_it_brakes_at_the_last_moment_and_rests_at_the_wall_without_chatter(dt):
    run = ram(guard(dt=dt), seconds=7)
    assert run.statuses == {"ok"}
    assert 3.9 < run.path[-1, 0] <= run.path[:, 0].max() < 4
    assert abs(run.path[-1, 1]) < 0.01
    # Full thrust is safe until half way.
    assert np.all(run.inputs[run.states[:-1, 0] < 1.9 - 2 * dt] == 1)
    assert np.abs(np.diff(run.inputs[:, 0])).sum() < 4


def test_its_verdict_and_its_input_agree_with_the_braking_distance():
    safety = guard()
    for x, v in np.random.default_rng(0).uniform([0, 0.5], [3.9, 3], (60, 2)):
        safety.reset()
        result, room = safety.step([x, v], [1]), 4 - x - v * v / 2
        after = v + DT * result.u[0]
        left = 4 - x - DT * (v + after) / 2 - after**2 / 2
        if room < 0:
            assert (result.status, result.u[0]) == ("infeasible", pytest.approx(-1, abs=0.01))
        elif room > 0.05:
            assert result.status == "ok"
            assert 0 <= left < (np.inf if result.u[0] == 1 else 0.06)
            assert result.active_set == (() if result.u[0] == 1 else (0,))


def test_a_state_that_jumps_gets_a_new_plan_at_once():
    safety = guard()
    ram(safety, seconds=5)
    for x in ([0, 1.5], [2, -2.5], [-40, 6], [3, 0]):
        result = safety.step(x, [0.5])
        assert (result.status, result.u[0]) == ("ok", 0.5), x


def test_inputs_from_before_the_first_step_are_seen_in_the_state():
    safety, x = guard(delay=3 * DT), np.array([0.0, 1])
    for _ in range(2):
        first, x = safety.step(x, [0]).u, MASS.path(x, np.array([-0.8]), DT)[-1]
    assert first == 0
    assert safety.plan.states[0, 1] == pytest.approx(1 - 0.8 * 3 * DT)


def test_the_plan_is_what_the_model_would_do():
    safety = guard()
    assert safety.plan is None
    u = safety.step([0, 2], [0.5], t=3.0).u
    plan = safety.plan
    assert (plan.verified, plan.ending, plan.times[0]) == (True, "rest", 3.0)
    assert np.allclose(plan.inputs[0], u)
    for k, held in enumerate(plan.inputs):
        end = MASS.path(plan.states[k], held, plan.times[k + 1] - plan.times[k])[-1]
        assert np.allclose(end, plan.states[k + 1], atol=1e-6)
    assert abs(plan.states[-1, 1]) < 0.01


HARD_BARRIERS = {
    "tiny": lambda x: 1e-9 * (4 - x[0]),
    "huge": lambda x: 1e9 * (4 - x[0]),
    "step": lambda x: np.where(x[0] < 4, 1.0, -1.0),
    "thin step": lambda x: np.where(abs(x[0] - 4.0005) < 0.0005, -1.0, 1.0),
    "thin wall": lambda x: abs(x[0] - 4.001) - 0.001,
    "undefined beyond": lambda x: np.sqrt(4 - x[0]),
    "undefined in a slit": lambda x: np.sqrt(abs(x[0] - 4.001) - 0.001),
    "squared": lambda x: 16 - x[0] ** 2,
}


@pytest.mark.parametrize("name", HARD_BARRIERS)
def test_no_shape_or_scale_of_h_lets_the_state_through(name):
    run = ram(guard([HARD_BARRIERS[name]]))
    assert run.statuses == {"ok"}
    assert 3.5 < run.path[:, 0].max() <= 4


@pytest.mark.parametrize("lag", [0.3, 1e-3])
def test_a_lagging_or_stiff_actuator(lag):
    plant = LinearPlant(
        [[0, 1, 0], [0, 0, 1], [0, 0, -1 / lag]], [[0], [0], [1 / lag]], input_limits=LIMITS
    )
    run = ram(guard(plant=plant, state_range=np.c_[BOX, [-1, 1]]), [0, 0, 0])
    assert run.statuses == {"ok"}
    assert 3.8 < run.path[:, 0].max() <= 4


def test_an_unstable_model_is_kept_up_and_on_its_track():
    plant = NonlinearPlant(
        4,
        1,
        f=lambda x: [x[1], 0, x[3], 9.8 * np.sin(x[2])],
        g=lambda x: [[0], [1], [0], [-np.cos(x[2])]],
        input_limits=InputLimits([-6], [6]),
    )
    barriers = [lambda x: [2 - x[0], 2 + x[0], 0.4 - x[2], 0.4 + x[2]]]
    box = [[-2, -2, -0.4, -1.5], [2, 2, 0.4, 1.5]]
    safety = guard(barriers, plant, state_range=box, dt=0.02)
    run = drive(safety, [0, 0, 0.05, 0], 8, lambda t, x: [6 * np.sign(np.sin(t))])
    assert run.statuses == {"ok"}
    assert np.all(np.abs(run.path[:, [0, 2]]).max(axis=0) <= [2, 0.4])
    assert np.abs(run.path[:, 0]).max() > 1.5


def test_a_model_may_rest_on_a_boundary_or_at_a_limit():
    run = ram(guard([wall, lambda x: x[1]]), (0, 0.5))
    assert run.statuses == {"ok"}
    assert run.path[:, 1].min() >= 0
    assert 3.9 < run.path[:, 0].max() < 4
    one_way = LinearPlant([[0]], [[1]], input_limits=InputLimits([0], [1]))
    run = ram(guard(plant=one_way, state_range=[[0], [4]]), [0])
    assert run.statuses == {"ok"}
    assert 3.9 < run.path[:, 0].max() < 4


def test_an_input_without_limits_passes_at_any_size():
    safety = guard(plant=LinearPlant(MASS.A, MASS.B))
    assert safety.step([0, -1], [30]).u == 30
    safety.reset()
    run = drive(safety, [0, 0], 4, lambda t, x: [30])
    assert run.statuses == {"ok"}
    assert 3.8 < run.path[:, 0].max() < 4


@pytest.mark.parametrize("loiter", [None, {3: 0.5}])
def test_a_model_that_cannot_stop_ends_on_an_orbit_and_may_wrap_its_heading(loiter):
    safety = guard(WING_WALLS, WING, state_range=WING_BOX, loiter=loiter)
    run = drive(safety, [0, 0, 0, 0], 25, lambda t, x: [-3 * x[3]], wrapped=2)
    assert run.statuses == {"ok"}
    assert 4.5 < np.abs(run.path[:, :2]).max() < 5
    plan = safety.plan
    assert plan.ending == "orbit"
    assert abs(plan.states[-1, 3]) == pytest.approx(0.5 if loiter else 0.6, abs=0.02)
    assert np.linalg.norm(plan.states[:-5, :2] - plan.states[-1, :2], axis=1).min() < 0.03


def test_an_orbit_follows_a_change_of_parameters():
    def f(x, speed):
        return [speed * np.cos(x[2]), speed * np.sin(x[2]), 3 / speed * np.tan(x[3]), 0]

    plant = NonlinearPlant(4, 1, WING.g, f, input_limits=WING.input_limits)
    safety = guard(WING_WALLS, plant, state_range=WING_BOX, parameters={"speed": 1.5})
    safety.set_parameters(speed=1.9)
    faster = NonlinearPlant(4, 1, WING.g, lambda x: f(x, 1.9))
    run = drive(safety, [-2, -2, 0, 0], 8, lambda t, x: [-3 * x[3]], plant=faster)
    assert run.statuses == {"ok"}
    assert np.abs(run.path[:, :2]).max() < 5


@pytest.mark.parametrize("delay", [0, 0.1, 0.13])
@pytest.mark.parametrize("push", [0, 0.2])
def test_a_stated_delay_and_disturbance_are_allowed_for(delay, push):
    run = ram(guard(delay=delay, disturbance=[0, push]), delay=delay, push=[0, push])
    assert run.statuses == {"ok"}
    assert 3.6 < run.path[:, 0].max() < 4


@pytest.mark.parametrize("unstated", [{"delay": 0.1}, {"push": [0, 0.2]}])
def test_an_unstated_one_is_reported_before_the_collision(unstated):
    run = ram(guard(), **unstated)
    first_inside = np.argmax(run.states[:, 0] > 4)
    assert first_inside > 0
    assert run.each_status[first_inside - 1 : first_inside + 1] == ["infeasible", "recovering"]


def test_alpha_slows_the_approach():
    run = ram(guard(alpha=0.5))
    h = 4 - run.states[:, 0]
    assert run.statuses == {"ok"}
    assert np.all(h[20:] > 0.9 * np.exp(-0.5) * h[:-20])
    assert h[-1] < 0.4


def test_parameters_and_time_are_verified_again():
    plant = NonlinearPlant(
        2, 1, lambda x, mass: [[0], [1 / mass]], lambda x: [x[1], 0], input_limits=LIMITS
    )
    barriers = [lambda x, walls: walls - x[0], lambda x, t: 30 - 0.1 * t - x[0]]
    safety = guard(barriers, plant, parameters={"mass": 1.0, "walls": [4.0, 6.0]})
    assert safety.step([0, 2], [0]).status == "ok"
    safety.set_parameters(walls=[9, 1.5])
    assert safety.step([0.1, 2], [0]).status == "infeasible"
    assert not safety.plan.verified
    safety.set_parameters(walls=[25, 40], mass=4)
    heavy = LinearPlant(MASS.A, MASS.B / 4)
    run = ram(safety, (0.2, 2), 20, plant=heavy)
    assert run.statuses == {"ok"}
    assert 24.7 < run.path[:, 0].max() < 25
    late = safety.step(run.states[-1], [0], t=100.0)
    assert (late.status, late.min_barrier) == ("recovering", pytest.approx(20 - run.states[-1, 0]))
    assert late.u == pytest.approx(-1)
    with pytest.raises(StateError, match="did you mean 'mass'"):
        safety.set_parameters(mas=1)


def test_it_steps_aside_for_a_moving_obstacle_among_polygons():
    room = Polygon([[-4, -4], [4, -4], [4, 4], [-4, 4]], inverted=True)
    ball = Obstacle([3, 3], np.eye(2), velocity=[0, 0])
    mass, box = DoubleIntegrator(2, 2, 1), [[-4, -4, -2, -2], [4, 4, 2, 2]]
    safety = guard([room, ball], mass, state_range=box)
    safety.move_obstacles([[-6, 0]], [[1, 0]])
    run = drive(safety, [0, 0, 0, 0], 12, lambda t, x: -x[:2] - 2 * x[2:])
    assert run.statuses == {"ok"}
    assert 1 < np.hypot(run.path[:, 0] + 6 - run.times, run.path[:, 1]).min() < 1.3
    assert np.abs(run.path[:, :2]).max() < 4


def test_a_captured_value_that_changes_is_traced_again():
    world = {"wall": 40.0}
    safety = guard([lambda x: min(world["wall"] - x[0], x[0] + 1)])
    assert safety.step([0, 0], [1]).status == "ok"
    world["wall"] = 4.0  # That changes no h near the state.
    twin = copy.deepcopy(safety)
    with pytest.warns(SlowPathWarning, match="has changed"):
        run = ram(safety)
    for each in (run, ram(twin)):
        assert each.statuses == {"ok"}
        assert 3.9 < each.path[:, 0].max() < 4


def test_copies_go_on_exactly_also_in_another_process():
    safety = guard(delay=0.1, disturbance=[0, 0.1])
    x = ram(safety, seconds=2, delay=0.1).states[-1]
    twin, stored = copy.deepcopy(safety), pickle.dumps(safety)
    inputs = ram(safety, x, 2).inputs
    assert np.array_equal(ram(twin, x, 2).inputs, inputs)
    program = (
        f"import pickle, sys; sys.path[:0] = {sys.path!r}; from predictive_trials import drive;"
        "safety, x = map(pickle.loads, pickle.load(sys.stdin.buffer));"
        "pickle.dump(drive(safety, x, 2, lambda t, x: [1]).inputs, sys.stdout.buffer)"
    )
    given = pickle.dumps([stored, pickle.dumps(x)])
    child = subprocess.run([sys.executable, "-c", program], input=given, capture_output=True)
    assert np.array_equal(pickle.loads(child.stdout), inputs), child.stderr


def test_stop_comes_to_rest_and_a_model_without_a_value_gives_the_stop_input():
    plant = NonlinearPlant(
        2, 1, lambda x: [[0], [1]], lambda x: [x[1], 0 * np.sqrt(x[0] + 50)], input_limits=LIMITS
    )
    safety, x = guard([wall, lambda x: np.log(x[0] + 60)], plant), np.array([0, 2.0])
    for _ in range(120):
        x = MASS.path(x, safety.stop(x).u, DT)[-1]
    assert x[0] < 4
    assert abs(x[1]) < 0.02
    result = safety.step([-70, 0], [1])
    assert (result.status, result.u[0]) == ("solver_failed", 0)
    with pytest.raises(StateError, match="finite"):
        safety.step([np.nan, 0], [1])
    assert safety.step([0, 0], [1]).status == "ok"


@pytest.mark.filterwarnings("ignore::clfcbf_ros.SlowPathWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state_range": None}, "state_range: is needed"),
        ({"state_range": [[0, 1]]}, "state_range: must be two rows of 2"),
        ({"state_range": [[0, 1], [4, 1]]}, r"state_range: .* for x\[1\]"),
        ({"disturbance": [0, -1]}, "disturbance: .* negative"),
        ({"disturbance": [1]}, "disturbance: has 1 entries"),
        ({"loiter": {2: 1}}, "loiter: 2 is not the index"),
        ({"loiter": [1]}, "loiter: must map"),
        ({"delay": -1}, "delay"),
        ({"alpha": 0}, "alpha: must be positive"),
        ({"parameters": {"mass": 1}}, "no function takes 'mass'"),
        ({"plant": "mass"}, "plant: must be a plant"),
        ({"barriers": [wall, lambda x: x[1] - 1]}, "no safe closed orbit .* Give loiter"),
        ({"barriers": [lambda x: CubicSpline([0, 4], [4, 0])(x[0])]}, "traced.*SafetyFilter"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ScenarioError, match=message):
        guard(**options)


FORMULAS = [
    lambda a, b: a * b - a / b + a**2 - b**3 + a**-2,
    lambda a, b: ca.sin(3 * a) * ca.cos(b) + ca.tan(a),
    lambda a, b: ca.atan2(a, b) + ca.hypot(a, b) - ca.fabs(b) ** a,
    lambda a, b: ca.fmod(5 * a, 2) + ca.fmod(a, b) + ca.floor(b) * ca.sign(a) + ca.copysign(a, b),
    lambda a, b: ca.if_else(a < b, a + 2, ca.if_else(ca.logic_and(a > 0, b <= 1), b, -a)),
    lambda a, b: ca.fmin(a, b) - ca.fmax(a, -b) + ca.logic_or(a == b, a > 1) + (a != 0),
    lambda a, b: ca.asin(a / 3) - ca.acos(b / 3) + ca.cosh(a) * ca.tanh(b) + ca.atanh(a / 3),
    lambda a, b: ca.sqrt(a + 3) * ca.log(b + 3) - ca.exp(-a) + ca.log1p(a * a) + ca.acosh(b + 4),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_interval_bounds_hold_every_sample_and_close_in(formula):
    x, low, high = (ca.SX.sym(name, 2) for name in "xlh")
    value = ca.Function("value", [x], [formula(x[0], x[1])])
    bound = ca.Function("bound", [low, high], bounds(value(x), x, low, high, ca.SX.sym("p", 0)))
    rng, widths = np.random.default_rng(1), []
    for size in [0.9, 0.1, 1e-6] * 60:
        corner = rng.uniform(-2, 2, 2)
        least, most = map(float, bound(corner, corner + size))
        values = value.map(40)(corner[:, None] + size * rng.random((2, 40))).full()
        assert least - 1e-9 <= values.min() <= values.max() <= most + 1e-9
        widths.append(most - least)
    assert np.quantile(widths[2::3], 0.8) < 1e-3
