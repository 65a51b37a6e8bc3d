"""A plant's f and g as traces, or as functions to call where they have none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import LinearPlant, NonlinearPlant, Plant
from clfcbf_ros.tracing import flow
from clfcbf_ros.tracing.function import EPSILON
from clfcbf_ros.tracing.lie import LieDerivatives
from clfcbf_ros.tracing.native import Callback, Routine, floats_at
from clfcbf_ros.tracing.parameters import Parameters
from clfcbf_ros.tracing.tracer import TRACING, Tracer

# The relative error allowed in a step of the integrator, unless f and g are less exact than that.
_TOLERANCE = 1e-11


class TracedPlant:
    """Raises ScenarioError if f or g has the wrong shape.

    Attributes:
        f: A function of x, t and the parameters, as is `g`.
    """

    def __init__(self, plant: Plant, tracer: Tracer) -> None:
        self.plant, self.tracer = plant, tracer
        self._rate: Routine | Callback | None = None
        self._at_state: LieDerivatives | None = None
        n, m = self.n, self.m = plant.state_dim, plant.input_dim
        if isinstance(plant, LinearPlant):
            self.f = tracer.formula(lambda x: _product(plant.A, x), "plant.A", (n,))
            self.g = tracer.formula(lambda x: plant.B, "plant.B", (n, m))
            return
        f, g = (
            (plant.f, plant.g)
            if isinstance(plant, NonlinearPlant)
            else (plant.drift, plant.input_matrix)
        )
        if f is None:
            self.f = tracer.formula(lambda x: np.zeros(n), "plant.f", (n,))
        else:
            self.f = tracer.function(f, "plant.f", (n,))
        self.g = tracer.function(g, "plant.g", (n, m))

    @classmethod
    def alone(cls, plant: Plant, near: Sequence[Array | None]) -> TracedPlant:
        """Return it with a tracer of its own, which also tries it at the states `near`."""
        parameters = Parameters(getattr(plant, "parameters", None))
        return cls(plant, Tracer(plant.state_dim, parameters, near))

    @property
    def traced(self) -> bool:
        """Whether both f and g have a trace."""
        return self.f.expression is not None and self.g.expression is not None

    @property
    def precision(self) -> float:
        """The relative rounding error of f and g."""
        called = (each.precision for each in (self.f, self.g) if each.expression is None)
        return max(called, default=EPSILON)

    @property
    def tolerance(self) -> float:
        """The relative error that its path may have."""
        return max(_TOLERANCE, 10 * self.precision)

    def expressions(self) -> tuple[Any, Any]:
        """Return f (n × 1) and g (n × m) in the tracer's symbols."""
        import casadi

        g = casadi.reshape(self.g.expression, self.m, self.n).T
        return self.f.expression, casadi.sparsify(g)

    def lie_derivatives(self, x: Array, t: float) -> LieDerivatives:
        """Return what the differences of all barriers share at this state and time."""
        return LieDerivatives(self.f, self.g, self.precision, x, t)

    def begin_step(self, x: Array, t: float) -> LieDerivatives:
        """Like `lie_derivatives`, at the state of a step. They are kept for `known_at`."""
        self._at_state = self.lie_derivatives(x, t)
        return self._at_state

    def end_step(self) -> None:
        """Forget that step: the functions may give other values in the next."""
        self._at_state = None

    def known_at(self, x: Array, t: float) -> LieDerivatives | None:
        """Return what this step has worked out, if that was for this state and time."""
        known = self._at_state
        return known if known and known.t == t and known.x.tobytes() == x.tobytes() else None

    def at_time(self, t: float) -> Plant:
        """Return the plant as it is at this time, with the present parameters."""
        if not isinstance(plant := self.plant, NonlinearPlant):
            return plant
        f = None if plant.f is None else lambda x: self.f(x, t)
        return replace(plant, f=f, g=lambda x: self.g(x, t), parameters={})

    def new_memory(self) -> Array:
        """Return the least memory that `flow.integrate` works in."""
        return np.zeros((flow.FLOW_ROWS, max(flow.SETTINGS, self.n + 1 + self.m)))

    def link(self, memory: Array) -> None:
        """Set an integrator's memory up. Call it again when f or g has lost its trace."""
        if self._rate is None or isinstance(self._rate, Routine) != self.traced:
            self._rate = self._new_rate()
        memory[0, flow.RATE_ROUTINE], memory[0, flow.TOLERANCE] = self._rate.address, self.tolerance
        memory[0, flow.PARAMETERS] = self.tracer.parameters.values.ctypes.data
        memory[0, flow.INPUTS] = self.m

    def _new_rate(self) -> Routine | Callback:
        """Return the routine that maps z = (x, t, u) to ẋ."""
        n, m, f, g = self.n, self.m, self.f, self.g
        if self.traced:
            import casadi

            with TRACING:
                (x, t, p), u = self.tracer.symbols, casadi.SX.sym("u", m)
                drift, matrix = self.expressions()
                return Routine(casadi.vertcat(x, t, u), p, drift + matrix @ u)

        def rate(address: int, _: int, out: int) -> None:
            z = floats_at(address, n + 1 + m)
            x, t = z[:n], z[n]
            if known := self.known_at(x, t):
                floats_at(out, n)[:] = known.drift + known.bracket(1) @ z[n + 1 :]
            else:
                floats_at(out, n)[:] = f(x, t) + g(x, t) @ z[n + 1 :]

        return Callback(rate, lambda out: floats_at(out, n).fill(np.nan), self.tracer.errors)


def _product(A: Array, x: Any) -> Any:
    """Return Ax. For symbols it leaves out the zeros, of which a large A has many."""
    if x.dtype != object:
        return A @ x
    return [sum(row[j] * x[j] for j in np.flatnonzero(row).tolist()) for row in A]
