"""Several functions as one column of rows, with their derivatives, on numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from clfcbf_ros.arrays import Array
from clfcbf_ros.tracing.function import EPSILON, UserFunction
from clfcbf_ros.tracing.native import Routine
from clfcbf_ros.tracing.tracer import TRACING, Tracer


def difference_step(x: Array, order: int, precision: float = EPSILON) -> float:
    """Return the step at which rounding and truncation are alike, in nested central differences.

    Order 0 is for one forward difference.
    """
    return float((precision * max([1.0, *map(abs, x.tolist())])) ** (1 / (order + 2)))


def jacobian(expressions: Any, symbols: Any) -> Any:
    """Return CasADi's, in forward mode: that keeps out a NaN in a branch that is not taken."""
    import casadi

    return casadi.jacobian(expressions, symbols, {"allow_reverse": False})


class Rows:
    """The entries of functions that are alike: all traced, all with a gradient, or all without.

    Attributes:
        has_gradient: Whether `gradients` is exact, and cheap.
        precision: The relative rounding error of the values.
    """

    def __init__(self, functions: Sequence[UserFunction], tracer: Tracer) -> None:
        self._functions, self._values = functions, tracer.parameters.values
        self._n, self.count = tracer.states, sum(int(np.prod(f.shape)) for f in functions)
        traced, self.has_gradient, self.precision = likeness(functions[0])
        self.takes_time = any(function.takes_time for function in functions)
        self._routines: list[Routine] = []
        if traced:
            import casadi

            with TRACING:
                x, t, p = tracer.symbols
                z, h = casadi.vertcat(x, t), casadi.vertcat(*(f.expression for f in functions))
                self._routines = [Routine(z, p, h), Routine(z, p, jacobian(h, x).T)]
        self._buffers = {}
        for routine in self._routines:
            arrays = np.zeros(self._n + 1), self._values, np.zeros(routine.size)
            self._buffers[routine] = arrays[0], arrays[2], [each.ctypes.data for each in arrays]

    def at(self, points: Array, times: Array) -> Array:
        """Return the rows (columns) at these states (rows) and times."""
        if self._routines:
            return self._run(self._routines[0], points, times)
        parts = [function.at(points, times) for function in self._functions]
        return parts[0].reshape(len(points), -1) if len(parts) == 1 else np.column_stack(parts)

    def gradients(self, points: Array, times: Array) -> Array:
        """Return ∂h/∂x of each row at each point: points × rows × n."""
        shape = len(points), -1, self._n
        if self._routines:
            return self._run(self._routines[1], points, times).reshape(shape)
        if self.has_gradient:
            parts = [
                f.gradient.at(points, times).reshape(shape) for f in self._functions if f.gradient
            ]
            return np.concatenate(parts, axis=1)
        axes = np.eye(self._n)
        return np.array([self.along(x, t, axes) for x, t in zip(points, times, strict=True)])

    def along(self, x: Array, t: float, directions: Array, here: Array | None = None) -> Array:
        """Return ∇hᵀd for each row, and each column d of `directions`, by differences.

        Args:
            here: The rows at x, if half the work is worth a few of the digits.
        """
        here = here if self.precision == EPSILON else None
        length = difference_step(x, int(here is None), self.precision)
        return differences(self.at, x, t, directions, length, here)

    def time_rates(self, points: Array, times: Array) -> Array | float:
        """Return ∂h/∂t of each row (columns) at each point."""
        if not self.takes_time:
            return 0.0
        later = times + difference_step(times, 1, self.precision)
        earlier = 2 * times - later
        return (self.at(points, later) - self.at(points, earlier)) / (later - earlier)[:, None]

    def _run(self, routine: Routine, points: Array, times: Array) -> Array:
        n, out = self._n, np.empty((len(points), routine.size))
        z, result, addresses = self._buffers[routine]
        for k, point in enumerate(points):
            z[:n], z[n] = point, times[k]
            routine.run(*addresses)
            out[k] = result
        return out


def likeness(function: UserFunction) -> tuple[bool, bool, float]:
    """Return whether a function is traced, whether it has a gradient, and its precision."""
    if function.expression is not None:
        return True, True, EPSILON
    gradient = function.gradient
    return False, gradient is not None, max(function.precision, (gradient or function).precision)


def differences(
    at: Any, x: Array, t: float, directions: Array, length: float, here: Array | None = None
) -> Array:
    """Return the derivative of at(points, times) along each column of `directions`, as columns.

    They are central differences, or forward ones if the value `here` at x is given.
    """
    sizes = np.abs(directions).max(axis=0)
    steps = length / (sizes + (sizes == 0))
    moves, count = (directions * steps).T, len(steps)
    if here is not None:
        return (at(x + moves, np.full(count, t)) - here).T / steps  # type: ignore[no-any-return]
    values = at(np.concatenate([x + moves, x - moves]), np.full(2 * count, t))
    return (values[:count] - values[count:]).T / (2 * steps)  # type: ignore[no-any-return]
