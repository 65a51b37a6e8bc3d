"""The round CLF that moves the state in a chosen direction.

Its Hessian is kG⁻¹, where G = ggᵀ and k is the reference's mean eigenvalue in that metric. With a
nominal input that cancels the drift, the QP then gives  ẋ = (centre − x)·k/(k/γ + 1/p).
"""

from __future__ import annotations

import math

from clfcbf_ros.control.barriers.base import GAIN, GRADIENT, RATE, VALUE
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles.distances import Point, dot, plus, spatial


@compiled_lean
def approach_rate(state: QPState, k: float) -> float:
    """Return the speed for each unit of distance from the centre."""
    return k / (k / state.clf.gamma + 1 / state.clf.p)


@compiled_lean
def top_speed(state: QPState, way: Point, axis_speed: float) -> float:
    """Return the greatest speed along a unit vector: a mass's, or what the input limits allow."""
    if axis_speed < math.inf:
        return axis_speed / max(abs(way[0]), abs(way[1]), abs(way[2]))
    n, speed = states(state), math.inf
    effort, drift = _solve_gram(state, way), _solve_gram(state, spatial(state.f, n))
    for k in range(inputs(state)):
        column = _column(state, k)
        share = dot(column, effort)
        room = (state.upper[k] if share > 0 else state.lower[k]) + dot(column, drift)
        if room * share > 0:
            speed = min(speed, room / share)
    return speed


@compiled_lean
def undeflected_share(state: QPState, barriers: Array, velocity: Point) -> float:
    """Return the share of `velocity` that keeps the limits, and the last rows of still barriers."""
    share = 1.0
    for k in range(states(state) if state.horizon else 0):  # For others, `top_speed` sees to it.
        effort = dot(spatial(state.R_inverse[k], states(state)), velocity)
        if effort != 0:
            share = min(
                share, max((state.upper[k] if effort > 0 else state.lower[k]) / effort, 0.0)
            )
    for i in range(barriers.shape[1]):
        approach, allowed = 0.0, barriers[GAIN, i] * barriers[VALUE, i]
        for j in range(states(state)):
            approach -= barriers[GRADIENT + j, i] * velocity[j]
        if barriers[RATE, i] == 0 and 0 < allowed < share * approach:
            share = allowed / approach
    return share


@compiled_lean
def pull(state: QPState, k: float, velocity: Point) -> None:
    """Write the CLF's centre, its row and the nominal input with which ẋ is `velocity`."""
    n, clf, rate = states(state), state.clf, approach_rate(state, k)
    effort, drift = _solve_gram(state, velocity), _solve_gram(state, spatial(state.f, n))
    for c in range(inputs(state)):
        state.nominal[c] = -dot(_column(state, c), drift)
    size = math.sqrt(clf.gamma * k * dot(velocity, effort))
    clf.demand = size / rate
    for j in range(n):
        clf.center[j] = state.x[j] + velocity[j] / rate
        clf.gradient[j] = -k * effort[j] / size if size > 0 else 0.0


@compiled_lean
def _column(state: QPState, k: int) -> Point:
    return state.g[0, k], state.g[1, k], state.g[states(state) - 1, k] * (states(state) == 3)


@compiled_lean
def _solve_gram(state: QPState, v: Point) -> Point:
    """Return G⁻¹v, by Cramer's rule."""
    a, b, c = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 1.0 if states(state) == 2 else 0.0)
    for k in range(inputs(state)):
        column = _column(state, k)
        a, b, c = plus(a, column[0], column), plus(b, column[1], column), plus(c, column[2], column)
    volume = _volume(a, b, c)
    return _volume(v, b, c) / volume, _volume(a, v, c) / volume, _volume(a, b, v) / volume


@compiled_lean
def _volume(a: Point, b: Point, c: Point) -> float:
    return dot(a, (b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0]))
