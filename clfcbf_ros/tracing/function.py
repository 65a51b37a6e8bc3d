"""One of a user's functions: how it is called on numbers, and its trace if it has one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from clfcbf_ros.arrays import Array
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.tracing.captured import Captured
from clfcbf_ros.tracing.parameters import TIME, Parameters, is_casadi, on_arrays, wanted_arguments

# A shape that stands for one number or a vector, until the function has shown which.
ROWS = (-1,)

EPSILON = float(np.finfo(float).eps)


class UserFunction:
    """A function of the state, the time and the parameters.

    Args:
        arguments: For each argument that it takes after the state, the parameter that it gets.

    Attributes:
        name: Its name in messages.
        shape: Of its value.
        samples: Rows (x, t) at which it can be tried.
        expression: Its trace, as a CasADi column, row by row. None on the slow path.
        trace: The same as a `casadi.Function` of x, t and the parameters that it takes.
        captured: What the trace took to be constant. None if nothing can change.
        compared: Whether each step compares the trace with the function.
        gradient: Its derivative in x, if that was supplied.
    """

    def __init__(
        self,
        original: Callable[..., Any],
        name: str,
        shape: tuple[int, ...],
        arguments: Mapping[str, str],
        parameters: Parameters,
        samples: Array,
    ) -> None:
        self.original, self.name, self.shape, self.samples = original, name, shape, samples
        self.arguments, self._parameters = dict(arguments), parameters
        self.takes_time = self.arguments.pop(TIME, None) is not None
        self._call = on_arrays(original)
        self.expression: Any = None
        self.trace: Any = None
        self.captured: Captured | None = None
        self.compared = False
        self.gradient: UserFunction | None = None

    def __call__(self, x: Any, t: float = 0.0, p: Array | None = None) -> Any:
        """Return its value, for the present parameters unless `p` has others."""
        keywords = self.keywords(t, p) if self.arguments or self.takes_time else {}
        value = self._call(np.array(x, dtype=float)[()], **keywords)
        if type(value) is np.ndarray and value.shape == self.shape and value.ndim:
            return value.astype(float)
        return self.shaped(value)

    def at(self, points: Array, times: Array) -> Array:
        """Return its values at these states (rows) and times, with less work for each."""
        call, keywords, shape = self._call, self.keywords(0.0), self.shape
        values = np.empty((len(points), *shape))
        for k, x in enumerate(points.copy()):
            if self.takes_time:
                keywords[TIME] = times[k]
            value = call(x, **keywords)
            values[k] = value if getattr(value, "shape", None) == shape else self.shaped(value)
        return values

    def take_gradient(self, supplied: Callable[..., Any] | None) -> None:
        """Use this for its gradient on the slow path. A `casadi.Function` has its own."""
        original: Any = self.original
        if supplied is None and is_casadi(original) and self.expression is None:
            wanted = f"jac:{original.name_out(0)}:{original.name_in(0)}"
            supplied = original.factory("gradient", original.name_in(), [wanted])
        if supplied is not None:
            name, shape = f"{self.name}.gradient", (*self.shape, self.samples.shape[1] - 1)
            taken = {key: key for key in wanted_arguments(supplied, self._parameters.names, name)}
            self.gradient = UserFunction(
                supplied, name, shape, taken, self._parameters, self.samples
            )

    def keywords(self, t: Any, p: Any = None) -> dict[str, Any]:
        """Return its arguments after the state."""
        keywords = {key: self._parameters.get(name, p) for key, name in self.arguments.items()}
        if self.takes_time:
            keywords[TIME] = np.float64(t) if isinstance(t, float | int) else t
        return keywords

    def shaped(self, value: Any) -> Any:
        """Return a copy of what it has returned, as floats of its shape, or raise."""
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError):
            array = None
        if array is None or value is None:
            raise ScenarioError(f"must return {self._wanted}, not {value!r}", self.name)
        if array.shape == self.shape:
            return array[()]
        is_vector = array.size > 0 and sum(length > 1 for length in array.shape) <= 1
        if self.shape == ROWS and is_vector:
            self.shape = (array.size,) if array.size > 1 else ()
        elif not (is_vector and array.size == np.prod(self.shape) and self._takes_flat(array)):
            raise ScenarioError(f"returns shape {array.shape}, not {self._wanted}", self.name)
        return array.reshape(self.shape)[()]

    def value_or_nan(self, x: Any, t: float = 0.0, p: Array | None = None) -> Any:
        """Return its value, or NaN outside its domain: a sample may lie anywhere."""
        try:
            with np.errstate(all="ignore"):
                return self(x, t, p)
        except ScenarioError:
            raise
        except Exception:
            return np.nan

    @cached_property
    def precision(self) -> float:
        """The relative rounding error of its values, as a power of ten: 1e-7 in float32.

        A fourth difference over a short distance leaves nothing of a smooth function but that.
        """
        errors, direction = [], np.cos(np.arange(self.samples.shape[1] - 1))
        for *x, t in self.samples[::2]:
            size = max(1.0, *np.abs(x))
            line = x + 1e-5 * size * np.arange(5)[:, None] * direction
            values = np.array(np.broadcast_arrays(*(self.value_or_nan(y, t) for y in line)))
            scale = np.abs(values[0]).max() + np.abs(values[4] - values[0]).max() / 4e-5
            if scale > 0 and np.isfinite(values).all():
                errors.append(np.abs(np.diff(values, 4, axis=0)).max() / scale)
        error = float(np.median(errors)) if errors else 0.0
        return EPSILON if error < 1e-13 else 10.0 ** round(float(np.log10(error)))

    def _takes_flat(self, array: Array) -> bool:
        """A vector may come as a row or a column, and the g of one input as a flat list."""
        return len(self.shape) < 2 or (self.shape[1] == 1 and array.ndim == 1)

    @property
    def _wanted(self) -> str:
        if self.shape == ROWS:
            return "one number or a vector"
        return f"shape {self.shape}" if self.shape else "one number"
