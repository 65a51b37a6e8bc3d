"""A double integrator, reduced to the single integrator that the CLF and the barriers work on.

The look-ahead point  y = p + Tv,  T = T₀ + ‖v‖/(2·a_max),  lies a little past where the mass would
stop on a straight line. It moves with

    w = v + Ma,    M = (T + dt/2)·I + vvᵀ/(2·a_max·‖v‖),

so the QP takes y as its state and w as its input. Each barrier gives the plane that faces the
segment from p to y. While y stays in front of that plane, so does the arc of p, and w = 0 brakes
along the segment within the limits. Among moving obstacles, T is the constant v_max/a_max.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from clfcbf_ros.control.barriers.base import INSIDE, RATE, VALUE, Barrier
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.qp import QP
from clfcbf_ros.control.solvers.active_set import INFEASIBLE, SOLVED, UNCERTIFIED
from clfcbf_ros.control.state import PATH_POINTS, QPState, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import DoubleIntegrator, first_order

# The parameters: the limits, T₀, and what T gains with each unit of speed.
_MAX_SPEED, _MAX_ACCELERATION, _AT_REST, _PER_SPEED = range(4)
# T₀ (s), which is also the time in which the velocity follows w.
_RESPONSE = 0.25
# The CLF's p and γ are multiplied by this. That moves no equilibrium, and only scales their rates.
# It is the limits that keep a mass slow, and at unit gains the last metres would take longest.
_HASTE = 2.0
# After this many solves of one step, it brakes.
_MAX_SOLVES = 6


class MassQP(QP):
    """The QP of a double integrator. It takes (p, v) and returns the acceleration."""

    def __init__(
        self,
        mass: DoubleIntegrator,
        barriers: Sequence[Barrier],
        dt: float,
        *,
        model: Sequence[Kernel] = (),
        **options: Any,
    ) -> None:
        self._mass, stopping = mass, mass.max_speed / mass.max_acceleration
        if any(barrier.moves for barrier in barriers):
            horizon = max(stopping, dt), 0.0
        else:
            horizon = max(min(_RESPONSE, stopping / 4), dt), 0.5 / mass.max_acceleration
        parameters = np.array([[mass.max_speed, mass.max_acceleration, *horizon]])
        model, sampler = [Kernel(_look_ahead, parameters), *model], Kernel(_accelerate, parameters)
        super().__init__(first_order(mass), barriers, dt, model=model, sampler=sampler, **options)
        self._expect(mass.state_dim)
        self.state.clf.p *= _HASTE
        self.state.clf.gamma *= _HASTE

    def stop_input(self, elapsed: float = 0.0) -> Array:
        state, n = self.state, self.state.n
        velocity = state.velocity[:n].copy()
        if state.verdict != UNCERTIFIED and state.hold.count >= 0:  # The last input was applied.
            velocity += state.dt * state.u[:n]
        speed = float(np.abs(velocity).max())
        left = max(1 - elapsed * self._mass.max_acceleration / speed, 0.0) if speed else 0.0
        return self._mass.brake(left * velocity, state.dt) + 0.0


@compiled_lean
def _look_ahead(state: QPState, table: Array, parameters: Array, first: int) -> float:
    """Write y, and the limits on a = M⁻¹(w − v) as limits on M⁻¹w."""
    n, v, square = states(state), state.velocity, 0.0
    for j in range(n):
        v[j] = state.offered[n + j]
        square += v[j] ** 2
    growth = parameters[0, _PER_SPEED] * math.sqrt(square)
    state.horizon = parameters[0, _AT_REST] + growth
    across = state.horizon + state.dt / 2  # M's eigenvalues are this, and along v this + growth.
    bend = growth / (across + growth) / square if square > 0 else 0.0
    for j in range(n):
        state.x[j] += state.horizon * v[j]
        for k in range(n):
            state.R_inverse[j, k] = ((j == k) - bend * v[j] * v[k]) / across
        state.lower[j] = _limit(state, parameters, j, -1.0) + v[j] / (across + growth)
        state.upper[j] = _limit(state, parameters, j, 1.0) + v[j] / (across + growth)
    return math.inf


@compiled_lean
def _limit(state: QPState, parameters: Array, axis: int, sign: float) -> float:
    """Return the greatest or least acceleration that keeps to both limits, or returns to them."""
    most, speed = parameters[0, _MAX_ACCELERATION], parameters[0, _MAX_SPEED] * (1 - 1e-12)
    return min(max((sign * speed - state.velocity[axis]) / state.dt, -most), most)


@compiled_lean
def _accelerate(state: QPState, table: Array, parameters: Array, first: int) -> float:
    """Turn the QP's answer into an acceleration, and write where that really takes y.

    Where it is too fast to stop before a still obstacle, or no other input passes, it brakes.
    """
    n, v, a, dt = states(state), state.velocity, state.u, state.dt
    brakes = not (state.moving or state.inside) and (
        state.verdict == INFEASIBLE or state.solves >= _MAX_SOLVES
    )
    if brakes and state.hold.count > 0:  # Braking is safe, so only the tightening has failed.
        state.verdict = SOLVED
    for i in range(0 if state.inside else table.shape[1]):
        if table[VALUE, i] < INSIDE and table[RATE, i] != math.inf:
            state.verdict, brakes = INFEASIBLE, brakes or not state.moving
    fastest, square = 0.0, 0.0
    for j in range(n):
        fastest = max(fastest, abs(v[j]))
    along = 2 * state.horizon - parameters[0, _AT_REST] + dt / 2
    for j in range(n):
        a[j] -= v[j] / along
        if brakes:
            a[j] = -v[j] / max(dt, fastest / parameters[0, _MAX_ACCELERATION])
        a[j] = min(max(a[j], _limit(state, parameters, j, -1.0)), _limit(state, parameters, j, 1.0))
        square += (v[j] + dt * a[j]) ** 2
    horizon = parameters[0, _AT_REST] + parameters[0, _PER_SPEED] * math.sqrt(square)
    for j in range(n):
        move = (dt + horizon - state.horizon) * v[j] + dt * (horizon + dt / 2) * a[j]
        for point in range(PATH_POINTS):  # Braking keeps y on the segment that is known to be safe.
            state.path[point, j] = state.x[j] + (not brakes) * move * (point + 1) / PATH_POINTS
    return math.inf
