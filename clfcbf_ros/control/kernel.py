"""How a plant, a guide or a kind of barrier plugs into the one compiled step.

The step calls a compiled kernel by its address. So a new kernel changes no code of the step, and
is compiled only for the problems that use it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import is_jitted
from numba.np.arrayobj import populate_array

from clfcbf_ros.control.sizes import numba_type
from clfcbf_ros.control.state import QPState
from clfcbf_ros.jit.compiler import compiled_inline
from clfcbf_ros.model.checks import Array

_TABLE = types.Array(types.float64, 2, "C")
_intrinsic: Any = numba.extending.intrinsic


@dataclass(frozen=True, eq=False)
class Kernel:
    """A function that writes its part of the QP in each step, with its data.

    Attributes:
        function: Takes the state, the barrier table, `parameters` and its first column in that
            table. Returns the lowest h of its obstacles, or inf if it has none. It is compiled
            with `compiled_lean`, or is plain Python, for which the step pauses.
        parameters: A C-contiguous matrix of floats. It may be changed in place between steps.
    """

    function: Callable[[QPState, Array, Array, int], float]
    parameters: Array = field(default_factory=lambda: np.zeros((1, 1)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Name a compiled function: numba would send its code, to be compiled again."""
        function: Any = self.function
        name = f"{function.__module__}:{getattr(function, '__qualname__', '<')}"
        if is_jitted(function) and "<" not in name:
            return _named, (name, self.parameters)
        return Kernel, (function, self.parameters)

    def slot(self, state: QPState, first: int) -> tuple[int, ...]:
        """Compile it. Return its address (0 for Python), its data's address and shape, `first`."""
        function: Any = self.function
        address = 0
        if is_jitted(function):
            arguments = numba_type(QPState, len(state.x)), _TABLE, _TABLE, types.int64
            function.compile(arguments)
            code: Any = function.overloads[arguments]
            if (code.signature.return_type, numba.typeof(self.parameters)) != (types.f8, _TABLE):
                raise TypeError("a kernel returns a float, and its parameters are a matrix")
            address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        return address, self.parameters.ctypes.data, *self.parameters.shape, first


def _named(name: str, parameters: Array) -> Kernel:
    return Kernel(resolve_name(name), parameters)


@compiled_inline
def run_kernel(state: QPState, table: Array, index: int) -> bool:
    """Run one of the state's kernels. False if it is Python's to run."""
    slot = state.kernels[index]
    if slot[0]:
        lowest = _call(state, table, (slot[0], slot[1], slot[2], slot[3], slot[4]))
        state.min_barrier = min(state.min_barrier, lowest)
    return bool(slot[0] != 0)


@_intrinsic
def _call(typing: Any, state: Any, table: Any, slot: Any) -> Any:
    """Make the parameters' array from a slot, and call its address as numba calls any function."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, data, rows, columns, first = cgutils.unpack_tuple(builder, values[2])
        array, size = context.make_array(_TABLE)(context, builder), rows.type(8)
        data, strides = builder.inttoptr(data, array.data.type), [builder.mul(columns, size), size]
        populate_array(array, data, [rows, columns], strides, size, meminfo=None)
        convention, kinds = context.call_conv, (types.float64, (state, _TABLE, _TABLE, types.int64))
        function = builder.inttoptr(address, convention.get_function_type(*kinds).as_pointer())
        arguments = values[0], values[1], array._getvalue(), first
        status, lowest = convention.call_function(builder, function, *kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return lowest

    return types.float64(state, table, slot), generate
