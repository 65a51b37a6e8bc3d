"""A plant's f and g as traces, or as functions to call where they have none."""

from __future__ import annotations

from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import LinearPlant, NonlinearPlant, Plant
from clfcbf_ros.tracing.native import Callback, Routine, floats_at
from clfcbf_ros.tracing.tracer import TRACING, Tracer

# The error allowed in a step of the integrator. It is looser where each stage calls Python.
_TOLERANCE, _TOLERANCE_WHEN_CALLED = 1e-11, 1e-8


class TracedPlant:
    """Raises ScenarioError if f or g has the wrong shape.

    Attributes:
        f: A function of x, t and the parameters, as is `g`.
    """

    def __init__(self, plant: Plant, tracer: Tracer) -> None:
        self.plant, self.tracer = plant, tracer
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

    @property
    def traced(self) -> bool:
        """Whether both f and g have a trace."""
        return self.f.expression is not None and self.g.expression is not None

    @property
    def precision(self) -> float:
        """The relative rounding error of f and g."""
        called = (each.precision for each in (self.f, self.g) if each.expression is None)
        return max(called, default=float(np.finfo(float).eps))

    @property
    def tolerance(self) -> float:
        """The relative error that its path may have."""
        return _TOLERANCE if self.traced else max(_TOLERANCE_WHEN_CALLED, 10 * self.precision)

    def expressions(self) -> tuple[Any, Any]:
        """Return f (n × 1) and g (n × m) in the tracer's symbols."""
        import casadi

        g = casadi.reshape(self.g.expression, self.m, self.n).T
        return self.f.expression, casadi.sparsify(g)

    def rate(self) -> Routine | Callback:
        """Return the routine that maps z = (x, t, u) to ẋ, for `flow.integrate`."""
        n, m, f, g = self.n, self.m, self.f, self.g
        if self.traced:
            import casadi

            with TRACING:
                (x, t, p), u = self.tracer.symbols, casadi.SX.sym("u", m)
                drift, matrix = self.expressions()
                return Routine(casadi.vertcat(x, t, u), p, drift + matrix @ u)

        def rate(address: int, _: int, out: int) -> None:
            z = floats_at(address, n + 1 + m)
            floats_at(out, n)[:] = f(z[:n], z[n]) + g(z[:n], z[n]) @ z[n + 1 :]

        return Callback(rate, lambda out: floats_at(out, n).fill(np.nan), self.tracer.errors)


def _product(A: Array, x: Any) -> Any:
    """Return Ax. For symbols it leaves out the zeros, of which a large A has many."""
    if x.dtype != object:
        return A @ x
    return [sum(row[j] * x[j] for j in np.flatnonzero(row).tolist()) for row in A]
