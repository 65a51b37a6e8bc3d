"""Traces of functions in many styles, against the functions themselves and their differences."""

import gc
import math
import random
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from math import atan2, sqrt

import casadi
import numpy as np
import pytest
import scipy.linalg
import scipy.special
from numpy import hypot
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from clfcbf_ros.errors import ScenarioError, SlowPathWarning
from clfcbf_ros.model.plants import NonlinearPlant
from clfcbf_ros.model.traced_plant import TracedPlant
from clfcbf_ros.tracing.flow import integrate
from clfcbf_ros.tracing.native import Routine
from clfcbf_ros.tracing.rows import Rows
from clfcbf_ros.tracing.tracer import Tracer

pytestmark = pytest.mark.filterwarnings("error")

CENTER = np.array([1.0, -2.0])
CENTERS = np.random.default_rng(0).normal(size=(15, 2))
MASS = np.array([[2.0, 0.3], [0.1, 1.0]])
BUFFER = np.zeros(2)


def filled(x):
    rate = np.zeros(3)
    rate[0], rate[1:] = np.cos(x[2]), x[:2]
    rate *= 2
    rate += x
    return rate @ rate


def unpacked(x):
    east, north, heading = x
    return math.cos(heading) * east + math.hypot(east, north, 1) + atan2(north, sqrt(east**2 + 1))


def branching(x):
    if x[0] > 0 and x[1] < 1:
        return np.sqrt(x[0]) * x[1]
    return x[2] ** 2 if abs(x[2]) < 0.5 else -x[0]


def edited_copy(x):
    inertia = MASS.copy()
    inertia[0, 0] += np.cos(x[0]) ** 2
    return (
        np.linalg.solve(inertia, x[1:])[0] + np.linalg.inv(inertia)[0, 1] + np.linalg.det(inertia)
    )


def buffered(x):
    BUFFER[:] = x[:2]
    return BUFFER.sum()


def rotated(x):
    c, s = math.cos(x[2]), math.sin(x[2])
    return (np.array([[c, -s], [s, c]], dtype=float).T @ (x[:2] - CENTER))[1]


@dataclass
class Disc:
    center: np.ndarray
    radius: float

    @property
    def area(self):
        return math.pi * self.radius**2

    def distance(self, x):
        return math.dist(x[:2], self.center)

    def __call__(self, x):
        return float(self.distance(x)) - math.sqrt(self.area + x[2] ** 2)


DISC = Disc(np.array([0.5, 1.0]), 0.3)

STYLES = {
    "norm": lambda x: np.linalg.norm(x[:2] - CENTER) - 1,
    "norm of a list": lambda x: norm([x[0] - 1, x[1], 2.0]) + scipy.linalg.norm(x, 1),
    "hypot": lambda x: np.hypot(1.0, x[0]) + hypot(x[1], x[2]) + np.hypot(*(x[:2] - CENTER)),
    "quadratic": lambda x: (x[:2] - CENTER).T @ MASS @ (x[:2] - CENTER) + np.dot(x, x),
    "sums": lambda x: np.sum(x**4) + sum(v * v for v in x) + x.mean() + np.prod(x),
    "nearest": lambda x: np.linalg.norm(CENTERS - x[:2], axis=1).min(),
    "builtin min": lambda x: min(norm(x[:2] - c) for c in CENTERS) + max(x[2], 0),
    "soft min": lambda x: -np.log(np.sum(np.exp(-np.tanh(x)))) + np.logaddexp(x[0], x[1]),
    "box": lambda x: norm(np.maximum(np.abs(x) - 1, 0)) + np.minimum(np.max(np.abs(x) - 1), 0),
    "where": lambda x: np.where((x > 0) & (x < 2), x**2, -x).sum() + np.clip(x[0], -1, 1),
    "wrapped": lambda x: (x[2] + np.pi) % (2 * np.pi) - np.pi + np.sign(x[0]) * np.radians(x[1]),
    "stacked": lambda x: np.concatenate([x[:2], [1]]) @ np.hstack([0, x[1:]]) + np.r_[x, 1][1],
    "blocks": lambda x: np.trace(
        np.block([[np.diag(x[:2]), np.eye(2)], [MASS, np.outer(x, x)[1:, 1:]]])
    ),
    "cross": lambda x: np.cross(x, [1.0, 2.0, x[0]])[1],
    "converted": lambda x: float(np.asarray(x, float)[0] * np.array(x).astype(float)[1]),
    "table": lambda x: np.interp(x[0], [-1, 0, 2], [3, 1, 2]) + np.polyval([1, 2, 3], x[1]),
    "special": lambda x: scipy.special.expit(x[0]) + math.erf(x[1]) + np.arcsinh(x[2]),
    "inverse": lambda x: (
        np.arcsin(np.tanh(x[0] / 50)) + np.arccos(np.sin(x[1]) / 2) + np.arctan(x[2])
    ),
    "powers": lambda x: 2 ** np.sin(x[0]) + (1 + x[1] ** 2) ** 1.5 + (x @ x) ** 0.5 + np.tan(x[2]),
    "one entry": lambda x: np.array([x[0] * x[1]]),
    "constant matrix": lambda x: x[:2] @ scipy.linalg.expm(MASS) @ np.linalg.eigh(MASS)[1][0],
    "filled": filled,
    "unpacked": unpacked,
    "branching": branching,
    "edited copy": edited_copy,
    "buffered": buffered,
    "rotated": rotated,
    "method": DISC.distance,
    "object": DISC,
    "object in a lambda": lambda x: DISC(x) + DISC.distance(2 * x),
    "partial": partial(lambda x, scale: math.exp(scale * math.sin(x[0])), scale=0.5),
}


def machine_code(function, tracer):
    """Return the function that gives a trace's value and gradient at a state."""
    assert function.expression is not None
    rows, now = Rows([function], tracer), np.zeros(1)
    return lambda x: np.append(rows.at(x[None], now), rows.gradients(x[None], now))


@pytest.mark.parametrize("style", STYLES)
def test_a_trace_has_the_functions_value_and_gradient(style):
    original, tracer = STYLES[style], Tracer(3)
    with pytest.warns(SlowPathWarning, match="BUFFER") if style == "buffered" else nullcontext():
        traced = machine_code(tracer.function(original, "h"), tracer)
    for x in np.random.default_rng(1).normal(size=(12, 3)):
        slopes = [(original(x + d) - original(x - d)) / 2e-6 for d in 1e-6 * np.eye(3)]
        assert_allclose(traced(x), np.ravel([original(x), *slopes]), rtol=1e-5, atol=1e-7)
        assert tracer.still_holds((x, 0.0))
    assert tracer.trusted() == (style != "buffered")


def test_a_norm_has_a_finite_gradient_at_zero():
    tracer = Tracer(2)
    h = tracer.function(lambda v: 1 - np.linalg.norm(v), "h")
    assert machine_code(h, tracer)(np.zeros(2)).tolist() == [1, 0, 0]


def test_each_operations_machine_code_gives_what_casadi_gives():
    z, p = casadi.SX.sym("z", 2), casadi.SX.sym("p", 0)
    a, b = z[0], z[1]
    unary = "sqrt sin cos exp log fabs floor ceil tan asin acos atan sinh cosh tanh asinh acosh "
    unary += "atanh log1p expm1 erf sign logic_not"
    binary = "atan2 hypot fmod remainder copysign fmin fmax logic_and logic_or lt le eq ne"
    column = casadi.vertcat(
        *(getattr(casadi, name)(a) for name in unary.split()),
        *(getattr(casadi, name)(a, b) for name in binary.split()),
        *(a + b, a - b, a * b, a / b, a * a, 2 * a, -a, 1 / a, a**b, a**2.5, a, 7, 0),
        casadi.if_else(a > 0, b, 3),
    )
    routine, reference = Routine(z, p, column), casadi.Function("f", [z], [column])
    for point in ([0.3, 1.7], [-0.6, 2], [2.5, -0.4], [0, 0], [1, 1]):
        assert_allclose(routine(point, []), reference(point).full()[:, 0], rtol=1e-14)


def stored(x):
    flags = np.zeros(2)
    flags[0], flags[1] = x[0] > 400, x[1] > 400
    return flags[0] + flags[1]


def truncated(x):
    counts = (x > 400).astype(int)
    counts[0] = x[1] / 300
    return counts.sum()


# None of these differs at the samples from what floats in the booleans' place would give.
BOOLEANS = {
    "sum of two": lambda x: 5 * ((x[0] > 400) + (x[1] > 400)),
    "sum of arrays": lambda x: ((x > 400) + (x > 450)) @ [1.0, 2.0],
    "builtin sum": lambda x: sum(v > 400 for v in x),
    "np.sum": lambda x: np.sum(x > 400) + (x > 400).sum() + np.sum([x[0] > 400, x[1] > 400]),
    "mean": lambda x: np.mean(x > 400),
    "cumsum": lambda x: np.cumsum(x > 400)[1],
    "dot": lambda x: 3 * np.dot(x > 400, x > 450) + (x > 400) @ (x > 450),
    "product": lambda x: (x[0] > 400) * (x[1] > 400) + (x[1] > 400),
    "scaled first": lambda x: 1 * (x[0] > 400) + (x[1] > 400),
    "exclusive or": lambda x: 2.0 * ((x[0] > 400) ^ (x[1] > 400)),
    "inverted": lambda x: 2.0 * ~(x[0] > 400),
    "converted": lambda x: float(x[0] > 400) + float(x[1] > 400),
    "astype": lambda x: ((x > 400).astype(float) + (x > 450).astype(int))[1],
    "as floats": lambda x: (np.array([x[0] > 400], dtype=float) + (x[1] > 400))[0],
    "promoted": lambda x: np.array([x[0] > 400, 0.5])[0] + (x[1] > 400),
    "where": lambda x: 4 * (np.where(x[0] > 0, x[0] > 400, False) + (x[1] > 400)),
    "stored": stored,
    "truncated": truncated,
}
NOT_SURELY_NUMPYS = {
    "Python's floats": lambda x: (float(x[0]) > 400) + (float(x[1]) > 400),
    "math": lambda x: (math.fabs(x[0]) > 400) + (math.fabs(x[1]) > 400),
    "a list": lambda x: (x.tolist()[0] > 400) + (x.tolist()[1] > 400),
    "nested lists": lambda x: np.sum([[x[0] > 400], [x[1] > 400]]),
    "bits": lambda x: (2 * (x[0] > 400)) & (1 * (x[1] > 400)),
}


@pytest.mark.parametrize("style", BOOLEANS)
def test_a_trace_follows_numpys_rules_for_booleans_and_integers(style):
    tracer = Tracer(2)
    traced = machine_code(tracer.function(BOOLEANS[style], "h"), tracer)
    for x in np.array([[500.0, 500], [500, 0], [0, 500], [420, 500], [0, 0]]):
        assert traced(x)[0] == BOOLEANS[style](x)


@pytest.mark.parametrize("style", NOT_SURELY_NUMPYS)
def test_booleans_whose_rules_are_not_known_are_left_to_the_function(style):
    with pytest.warns(SlowPathWarning, match="cannot be traced"):
        assert Tracer(2).function(NOT_SURELY_NUMPYS[style], "h").expression is None


def swallowing(x):
    try:
        return x[0] + (1000 < x[1] < 1001) * int(x[1])
    except Exception:
        return x[0]


def looping(x):
    angle = x[0]
    while angle > math.pi:
        angle -= 2 * math.pi
    return angle


SPLINE = CubicSpline([-1, 0, 1, 2], [0, 1, 0, 2])


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: SPLINE(x[0]), r"plain number.*test_tracing.py, line \d+"),
        (lambda x: np.sort(CENTERS @ x[:2])[1], "branches"),
        (lambda x: x[0] + random.random(), "but its trace gives"),
        (lambda x: x[0] if x.dtype.kind == "f" else x[1], "but its trace gives"),
        (swallowing, "plain number"),
        (looping, "loops"),
    ],
)
def test_what_cannot_be_traced_is_called_as_it_is_with_a_warning(function, reason):
    tracer = Tracer(3)
    with pytest.warns(SlowPathWarning, match=f"h cannot be traced: .*{reason}"):
        h = tracer.function(function, "h")
    assert tracer.untraced
    assert np.isfinite(h(np.ones(3)))


def test_a_trace_that_is_wrong_only_at_the_real_state_is_caught_there():
    tracer = Tracer(1)
    tracer.function(lambda x: 0.0 if x.dtype.kind == "f" and x[0] > 1e4 else x[0], "h")
    with pytest.warns(SlowPathWarning, match="its trace gives"):
        assert not tracer.still_holds((np.array([2e4]), 0.0))


@pytest.mark.parametrize("change", ["array", "attribute", "dict", "list", "variable"])
def test_a_change_to_what_a_function_reads_is_noticed(change):
    disc, gains, extra, offset = Disc(np.zeros(2), 1.0), {"k": 1.0}, [], 0.0
    tracer = Tracer(3)
    tracer.function(lambda x: gains["k"] * disc(x) + sum(extra) + offset, "h")
    assert tracer.still_holds((np.ones(3), 0.0))
    if change == "array":
        disc.center[0] = 1
    elif change == "attribute":
        disc.radius = 2.0
    elif change == "dict":
        gains["k"] = 2.0
    elif change == "list":
        extra.append(1.0)
    else:
        offset = 1.0
    with pytest.warns(SlowPathWarning, match="has changed since h was traced"):
        assert not tracer.still_holds((np.ones(3), 0.0))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x[:2], r"h: returns shape \(2,\), not one number"),
        (lambda x: None, "h: must return one number, not None"),
        (lambda x: x[5], "h: fails wherever it is tried: index 5"),
        (lambda x: norm(x - CENTER), "h: fails wherever it is tried: operands"),
        (3.0, "h: must be a function"),
    ],
)
def test_a_wrong_function_is_refused(function, message):
    with pytest.raises(ScenarioError, match=message):
        Tracer(3).function(function, "h")


def follow(plant, x, u, t, dt, path):
    traced = TracedPlant.alone(plant, [])
    traced.link(memory := traced.new_memory())
    return not math.isnan(integrate(memory, x, u, len(x), t, dt, path, 0.0))


@pytest.mark.parametrize("dt", [0.01, 2.0])
def test_the_held_path_is_that_of_another_integrator(dt):
    def rate(x, u):
        return [x[1], 3 * (1 - x[0] ** 2) * x[1] - np.sin(x[0]) + u]

    plant = NonlinearPlant(2, 1, lambda x: [[0], [1]], lambda x, t: rate(x, np.sin(t)))
    x, path = np.array([1.5, -0.5]), np.zeros((8, 2))
    assert follow(plant, x, np.array([0.7]), 3.0, dt, path)
    times = np.linspace(0, dt, 9)[1:]
    exact = solve_ivp(
        lambda t, y: rate(y, 0.7 + np.sin(3 + t)),
        (0, dt),
        x,
        "LSODA",
        times,
        rtol=1e-12,
        atol=1e-13,
    )
    assert_allclose(path, exact.y.T, atol=1e-9)


def test_a_state_that_escapes_within_the_period_is_no_path():
    plant = NonlinearPlant(1, 1, lambda x: [[1]], lambda x: x**2)
    assert not follow(plant, np.array([10.0]), np.zeros(1), 0.0, 1.0, np.zeros((8, 1)))


def test_tracing_leaves_no_symbol_in_the_users_objects_and_closes_none():
    class Port:
        closed = 0

        def __del__(self):
            Port.closed += 1

    class Model:
        def h(self, x):
            self.log.append(x[0])
            self.last = x[0]
            return SPLINE(x[0]) if self.port else 0

    model = Model()
    model.log, model.port = [], Port()
    with pytest.warns(SlowPathWarning):
        Tracer(1).function(model.h, "h")
    gc.collect()
    assert all(isinstance(entry, float) for entry in [*model.log, model.last])
    assert Port.closed == 0
