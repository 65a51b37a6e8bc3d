"""A function's trace on numbers, and its comparison with what the function itself returns."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from clfcbf_ros.arrays import Array

_RELATIVE = 1e-9
# Where terms cancel, a trace may differ by what a change of this share of the state would do.
_NUDGE = 1e-13


class Trace:
    """An expression in the symbols x, t and p.

    Attributes:
        scalar: Whether x is one number and not the state, as for a class-K function.
    """

    def __init__(self, x: Any, t: Any, p: Any, expression: Any, scalar: bool) -> None:
        self.scalar = scalar
        self.function = casadi.Function("trace", [x, t, p], [casadi.densify(expression)])
        self._arguments = [np.zeros(symbol.numel()) for symbol in (x, t, p)]
        self._result = np.zeros(expression.numel())
        buffer: Any
        buffer, self._run = self.function.buffer()
        for index, array in enumerate(self._arguments):
            buffer.set_arg(index, array.data)
        buffer.set_res(0, self._result.data)
        self._buffer = buffer

    def __call__(self, *arguments: Any) -> Array:
        """Return its entries at x, t and p."""
        for array, value in zip(self._arguments, arguments, strict=True):
            array[:] = value
        self._run()
        return self._result.copy()

    def mismatch(self, x: Any, t: float, p: Array, value: Any) -> str:
        """Say how it differs from the function's value here, or return ""."""
        wanted, traced = np.ravel(value), self(x, t, p)
        if wanted.tolist() == traced.tolist():
            return ""
        with np.errstate(all="ignore"):
            if not np.isfinite(wanted).all():
                agrees = not np.isfinite(traced).all()
            elif agrees := traced.shape == wanted.shape:
                excess = np.abs(traced - wanted) - _RELATIVE * np.abs(wanted)
                agrees = bool((excess <= 0).all() or (excess <= self._rounding(x, t, p)).all())
        return "" if agrees else f"it returns {wanted}, but its trace gives {traced} at {x}"

    def _rounding(self, x: Any, t: float, p: Array) -> Array:
        """Return how far each entry moves when the state is nudged, by its gentler side."""
        here, steps = self(x, t, p), np.diag(_NUDGE * np.maximum(np.abs(np.ravel(x)), 1.0))
        sides = [[np.abs(self(x + sign * d, t, p) - here) for d in steps] for sign in (1, -1)]
        moves = np.nansum(np.fmin(sides[0], sides[1]), axis=0)
        return moves + _NUDGE * np.abs(here).max()  # type: ignore[no-any-return]
