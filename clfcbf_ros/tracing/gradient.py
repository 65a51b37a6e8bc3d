"""The gradient of a function that came without one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from clfcbf_ros.arrays import Array
from clfcbf_ros.tracing.function import ROWS
from clfcbf_ros.tracing.rows import Rows
from clfcbf_ros.tracing.tracer import Tracer


class Gradient:
    """∇`value`, traced at the first call, which tells the length of the state."""

    def __init__(self, value: Callable[..., Any], name: str) -> None:
        self._value, self._name = value, name
        self._tracer: Tracer | None = None

    def __call__(self, x: Any) -> Array:
        """Return the gradient at `x`: a row for each entry, if the value is a vector."""
        point = np.asarray(x, dtype=float)
        if (tracer := self._tracer) is None:
            tracer = Tracer(len(point), near=[point])
            self._function = tracer.function(self._value, self._name, ROWS)
            self._function.take_gradient(None)
            self._rows, self._tracer = Rows([self._function], tracer), tracer
        if not (tracer.trusted() or tracer.still_holds((point, 0.0))):
            self._rows = Rows([self._function], tracer)
        return self._rows.gradients(point[None], np.zeros(1)).reshape(*self._function.shape, -1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gradient, (self._value, self._name)
