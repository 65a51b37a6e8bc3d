"""Lie derivatives by differences, for functions or plants that have no trace.

A barrier h of relative degree r needs its first r derivatives along the drift, and L_g L_f^(r−1) h.
The first are those of h at a few points of the drift's own path. The last equals ∇hᵀV, where V is
the Lie bracket (−ad_f)^(r−1) g (Isidori, "Nonlinear Control Systems", lemma 4.1.2). Neither the
points nor V depend on h, so f and g are evaluated once for all barriers.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from clfcbf_ros.arrays import Array
from clfcbf_ros.tracing.function import EPSILON, UserFunction
from clfcbf_ros.tracing.rows import Rows, difference_step, differences


class Stencil(NamedTuple):
    """An odd number of points on the drift's path, with the present state in the middle.

    Attributes:
        spacing: The time between two of them.
        differentiate: From a function's values at the points, this matrix gives its rates there.
        integrate: And this one the changes since the middle, from its rates.
    """

    points: Array
    times: Array
    spacing: float
    differentiate: Array
    integrate: Array


class LieDerivatives:
    """What all barriers share at one state `x` and time `t`. Each part is worked out on demand.

    Args:
        precision: The relative rounding error of f and g.
    """

    def __init__(self, f: UserFunction, g: UserFunction, precision: float, x: Array, t: float):
        self._f, self._g, self._precision, self.x, self.t = f, g, precision, x, t
        self._stencils: dict[tuple[int, float, int], Stencil] = {}
        self._brackets: dict[int, Array] = {}
        self._flows: dict[tuple[Any, ...], Array] = {}
        self._size = np.abs(x).max(keepdims=True)

    @cached_property
    def drift(self) -> Array:
        """f."""
        return self._f(self.x, self.t)  # type: ignore[no-any-return]

    @cached_property
    def input_inverse(self) -> Any:
        """The pseudo-inverse of g."""
        g = self.bracket(1)
        with suppress(np.linalg.LinAlgError):  # Where it is exact, this way is ten times as quick.
            inverse = np.linalg.solve(g.T @ g, g.T)
            if np.abs(inverse @ g - np.eye(len(inverse))).max() < 1e-10:
                return inverse
        return np.linalg.pinv(g) if np.isfinite(g).all() else np.full(g.T.shape, np.nan)

    def bracket(self, degree: int) -> Array:
        """Return V, n × m, for a relative degree. For degree one it is g."""
        if degree not in self._brackets:
            length = difference_step(self._size, max(degree - 1, 1), self._precision)
            self._brackets[degree] = self._bracket(degree, self.x, self.t, length)
        return self._brackets[degree]

    @cached_property
    def quick_bracket(self) -> Array:
        """V for degree two, the usual one. In double precision, forward differences will do."""
        if self._precision > EPSILON:
            return self.bracket(2)
        x, t, g, length = self.x, self.t, self.bracket(1), difference_step(self._size, 0)
        step = self._duration(length, self.drift)
        turn = (self._g(x + step * self.drift, t + step) - g) / step
        return differences(self._f.at, x, t, g, length, self.drift) - turn  # type: ignore[no-any-return]

    def rate(self, rows: Rows) -> tuple[Array, Array]:
        """Return h and ḣ along the drift, with less work than `along_drift` has."""
        if rows.has_gradient:
            here = self.x[None], np.array([self.t])
            rates = rows.gradients(*here) @ self.drift + rows.time_rates(*here)
            return rows.at(*here)[0], rates[0]
        _, values, rates, _ = self.along_drift(rows, 1)
        return values[1], rates[1]

    def along_drift(self, rows: Rows, order: int) -> tuple[Stencil, Array, Array, Array]:
        """Return a stencil that serves for this many derivatives, and h and ḣ at its points.

        Last comes what `effect` starts from: ∇h at the state if there is one, and else h.
        """
        key = order, max(rows.precision, self._precision), order - 1 - rows.has_gradient
        stencil = self._stencil(*key)
        points, times, middle = stencil.points, stencil.times, len(stencil.times) // 2
        if not rows.has_gradient:
            values = rows.at(points, times)
            return (
                stencil,
                values,
                stencil.differentiate @ (values - values[middle]),
                values[middle],
            )
        gradients = rows.gradients(points, times)
        rates = (gradients @ self._drifts(*key)[..., None])[..., 0] + rows.time_rates(points, times)
        values = rows.at(points[middle : middle + 1], times[middle:]) + stencil.integrate @ rates
        return stencil, values, rates, gradients[middle]

    def effect(self, rows: Rows, here: Array, degree: int) -> tuple[Array, Array]:
        """Return L_g L_f^(degree−1) h and the bracket, from `along_drift`'s last result."""
        bracket = self.quick_bracket if degree == 2 else self.bracket(degree)
        effect = here @ bracket if rows.has_gradient else rows.along(self.x, self.t, bracket, here)
        return effect, bracket

    def _stencil(self, order: int, precision: float, iterations: int) -> Stencil:
        """Return the stencil after some of Picard's iterations, each of which gains one order."""
        if (key := (order, precision, iterations)) not in self._stencils:
            if iterations > 0:
                first = self._stencil(order, precision, iterations - 1)
                moves = first.integrate @ self._drifts(order, precision, iterations - 1)
                self._stencils[key] = first._replace(points=self.x + moves)
            else:
                spacing = self._duration(difference_step(self._size, order, precision), self.drift)
                ticks, differentiate, integrate = _polynomials((order + 1) // 2)
                points, times = (
                    self.x + spacing * ticks[:, None] * self.drift,
                    self.t + spacing * ticks,
                )
                self._stencils[key] = Stencil(
                    points, times, spacing, differentiate / spacing, integrate * spacing
                )
        return self._stencils[key]

    def _drifts(self, *key: Any) -> Array:
        """Return f at a stencil's points."""
        if key not in self._flows:
            points, times, *_ = self._stencil(*key)
            drifts = self._flows[key] = np.empty(points.shape)
            for k in range(len(points)):
                drifts[k] = self.drift if k == len(points) // 2 else self._f(points[k], times[k])
        return self._flows[key]

    def _duration(self, length: float, drift: Array) -> float:
        """Return a short time, as a power of two so that adding it to t loses nothing."""
        wanted = length / math.sqrt(max(1.0, *map(abs, drift.tolist())))
        if not wanted > 0:  # The drift is not finite.
            return math.nan
        return max(2.0 ** round(math.log2(wanted)), 4 * math.ulp(self.t))

    def _bracket(self, degree: int, x: Array, t: float, length: float) -> Array:
        if degree == 1:
            return self._g(x, t)  # type: ignore[no-any-return]
        drift = self._f(x, t)
        step = self._duration(length, drift)
        before = self._bracket(degree - 1, x - step * drift, t - step, length)
        after = self._bracket(degree - 1, x + step * drift, t + step, length)
        here = self._bracket(degree - 1, x, t, length)
        return differences(self._f.at, x, t, here, length) - (after - before) / (2 * step)


@cache
def _polynomials(reach: int) -> tuple[Array, Array, Array]:
    """Return the whole numbers within `reach`, and a stencil's two matrices for that spacing."""
    ticks = np.arange(-reach, reach + 1.0)
    t, powers = ticks[:, None], np.arange(len(ticks))
    fit = np.linalg.inv(t**powers)
    return (
        ticks,
        powers * t ** np.maximum(powers - 1, 0) @ fit,
        t ** (powers + 1) / (powers + 1) @ fit,
    )
