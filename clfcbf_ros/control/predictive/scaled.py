"""The user's model in units in which every state and input runs from −1 to 1."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import expm

from clfcbf_ros.control.system import System
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import Plant

_SAMPLES, _INPUT_SAMPLES, _BOUNDARY_SAMPLES, _NEWTON_STEPS = 256, 64, 32, 10
# The unit of an input without a limit takes a state across half its range in a second, or as fast
# as the drift does. No unit does so more than four times in a period. A plan may use ten units.
_UNLIMITED_RATE, _MOST_PER_PERIOD, _MOST_INPUT = 1.0, 4.0, 10.0


class Scaled:
    """Formulas of the scaled state y and input v, and what samples of them show.

    Attributes:
        centre, scale: x = centre + scale·y.
        input_centre, input_scale: The same for u and v.
        limits: The lower and upper limits of v, and then the finite ones that a plan may use.
        rate: (y, v, t, p) → ẏ.
        barriers: (y, t, p) → h.
        states, inputs: Seeded samples, a row each.
    """

    def __init__(self, system: System, state_range: Array, dt: float) -> None:
        self.system, self.n, self.m, self.q = system, system.n, system.m, system.h.numel()
        self.centre, self.scale = state_range.mean(axis=0), np.ptp(state_range, axis=0) / 2
        rng = np.random.default_rng(0)
        self.states = rng.uniform(-1, 1, (_SAMPLES, self.n))
        y, v, t, p = ca.SX.sym("y", self.n), ca.SX.sym("v", self.m), system.t, system.p
        f, g, h = ca.substitute([system.f, system.g, system.h], [system.x], [self.real(y)])
        columns = ca.horzcat(ca.jacobian(f, y), f, g) / np.tile(
            self.scale[:, None], self.n + 1 + self.m
        )
        self._scale_inputs(system.plant, ca.Function("model", [y, t, p], [ca.vec(columns)]), dt)
        lower, upper = np.clip(self.limits[2:], -1, 1)
        self.inputs = rng.uniform(lower, upper, (_SAMPLES, self.m))
        rate = (f + g @ (self.input_centre + self.input_scale * v)) / self.scale
        self.rate = ca.Function("rate", [y, v, t, p], [ca.densify(rate)])
        self.barriers = ca.Function("barriers", [y, t, p], [ca.densify(h)])
        self.changes_with_time = bool(ca.depends_on(ca.vertcat(rate, h), t))
        slopes = ca.vec(ca.jacobian(rate, ca.vertcat(y, v)).T)
        self._slopes = ca.Function("slopes", [y, v, t, p], [slopes])

    def real(self, y: Any) -> Any:
        """Return the state in the user's units."""
        return self.centre + self.scale * y

    def at(self, function: Any, *points: Array) -> list[Array]:
        """Return each result of a function of (points…, t, p), now, with a row for each point."""
        columns = (each.T for each in points)
        results = function.map(len(points[0])).call(
            [*columns, self.system.time, self.system.values]
        )
        return [each.full().T for each in results]

    def linearised(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return ∂ẏ/∂y and ∂ẏ/∂v at each point, with zero for what is not finite."""
        slopes = self.at(self._slopes, states, inputs)[0].reshape(len(states), self.n, -1)
        slopes[~np.isfinite(slopes)] = 0
        return slopes[..., : self.n], slopes[..., self.n :]

    def input_for(self, y: Array, rate: Array) -> Array:
        """Return the user's input, within its limits, that comes nearest to giving y this rate."""
        none = np.zeros((1, self.m))
        lacking = np.nan_to_num(rate - self.at(self.rate, y[None], none)[0][0], posinf=0, neginf=0)
        effect = self.linearised(y[None], none)[1][0] * self.scale[:, None]
        u = self.input_centre + self.input_scale * (np.linalg.pinv(effect) @ (lacking * self.scale))
        return np.clip(u, *self.system.plant.bounds())

    def boundary(self, row: int) -> tuple[Array, Array, Array]:
        """Return states near a barrier's boundary, and h and ∇h at each."""
        y, t, p = self.barriers.sx_in()
        h = self.barriers(y, t, p)[row]
        function = ca.Function("boundary", [y, t, p], [h, ca.gradient(h, y)])
        points = self.states[:_BOUNDARY_SAMPLES]
        values, gradients = self.at(function, points)
        for _ in range(_NEWTON_STEPS):
            with np.errstate(all="ignore"):
                steps = values * gradients / (gradients**2).sum(axis=1, keepdims=True)
            trial = points - np.clip(np.nan_to_num(steps), -1, 1)
            new_values, new_gradients = self.at(function, trial)
            finite = np.isfinite(new_gradients.sum(axis=1, keepdims=True))
            better = finite & (abs(new_values) < abs(values))
            points, values = np.where(better, trial, points), np.where(better, new_values, values)
            gradients = np.where(better, new_gradients, gradients)
        known = np.isfinite(np.c_[values, gradients]).all(axis=1)
        return points[known], values[known, 0], gradients[known]

    def reads(self) -> Any:
        """Return whether each ẏ, and then each h, depends on each state, and then on the time."""
        y, v, t, p = self.rate.sx_in()
        both = ca.vertcat(self.rate(y, v, t, p), self.barriers(y, t, p))
        return ca.DM(ca.jacobian_sparsity(both, ca.vertcat(y, t)), 1).full() > 0

    def influential(self, also: int) -> Any:
        """Return which states a barrier or one of the first `also` depends on, however late."""
        reads, barriers = np.split(self.reads()[:, :-1], [self.n])
        found = barriers.any(axis=0) | (np.arange(self.n) < also)
        for _ in range(self.n):
            found |= reads[found].any(axis=0)
        return found

    def turns(self) -> Array:
        """Return a whole turn for each state that is an angle, and zero for the others."""

        def everything(states: Array) -> Array:
            return np.c_[
                self.at(self.rate, states, self.inputs)[0], self.at(self.barriers, states)[0]
            ]

        def repeats(shift: Array) -> bool:
            return np.allclose(everything(self.states + shift), usual, 0, allowed, equal_nan=True)

        usual = everything(self.states)
        allowed = 1e-9 * np.nan_to_num(abs(usual), posinf=0).max(axis=0)
        shifts = np.diag(2 * np.pi / self.scale)
        return np.array(
            [shift.max() * (repeats(shift) and not repeats(shift / 7)) for shift in shifts]
        )

    def _scale_inputs(self, plant: Plant, model: Any, dt: float) -> None:
        """Set the inputs' units, from how far each, and the drift, moves the state in a while."""
        (values,), n = self.at(model, self.states[:_INPUT_SAMPLES]), self.n
        if not len(values := values[np.isfinite(values).all(axis=1)]):
            raise ScenarioError("f and g have no finite value in it", "state_range")
        blocks = np.zeros((len(values), n + 1 + self.m, n + 1 + self.m))
        blocks[:, :n] = values.reshape(len(values), -1, n).transpose(0, 2, 1)
        growth = np.median(np.linalg.eigvals(blocks[:, :n, :n]).real.max(axis=1))
        seconds = max(dt, 1 / max(growth, _UNLIMITED_RATE))
        moved = np.median(abs(expm(blocks * seconds)[:, :n, n:]).max(axis=1), axis=0)
        drift, effect = max(moved[0], 1.0) / seconds, np.where(moved[1:], moved[1:] / seconds, 1.0)
        true = np.array(plant.bounds())
        rates = np.where(np.isinf(true), drift, _MOST_PER_PERIOD / dt)
        reach = np.clip(0, *true) + [[-1], [1]] * np.minimum(rates, _MOST_PER_PERIOD / dt) / effect
        planned = np.clip(reach, *true)
        self.input_centre, width = planned.mean(axis=0), np.ptp(planned, axis=0)
        self.input_scale = np.where(width > 0, width / 2, 1.0)
        true = (true - self.input_centre) / self.input_scale
        self.limits = np.r_[true, np.clip(true, -_MOST_INPUT, _MOST_INPUT)]
