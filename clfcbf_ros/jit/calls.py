"""How compiled code calls a routine by its address.

A routine is  void(const double* z, const double* p, double* out).
"""

from __future__ import annotations

import ctypes
from typing import Any

import numba
from llvmlite import ir
from numba.core import types

ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)

_intrinsic: Any = numba.extending.intrinsic


@_intrinsic
def _call(typing: Any, address: Any, z: Any, p: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles = ir.DoubleType().as_pointer()

        def pointer(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Integer):
                return builder.inttoptr(value, doubles)
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            return builder.bitcast(value, doubles)

        routine = ir.FunctionType(ir.VoidType(), [doubles] * 3).as_pointer()
        pointers = [*map(pointer, signature.args[1:], values[1:])]
        builder.call(builder.inttoptr(values[0], routine), pointers)
        return context.get_dummy_value()

    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in (z, p, out)):
        return None
    return types.void(types.int64, z, p, out), generate


@_intrinsic
def word_at(typing: Any, address: Any) -> Any:
    """Return the 64-bit integer at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], ir.IntType(64).as_pointer()))

    return types.int64(types.int64), generate


def _call_from_python(address: int, *arguments: Any) -> None:
    places = (a.ctypes.data if hasattr(a, "ctypes") else int(a) for a in arguments)
    ROUTINE(int(address))(*places)


# call(address, z, p, out). Each of the last three is a C-contiguous float array, or its address.
call: Any = _call_from_python if numba.config.DISABLE_JIT else _call  # type: ignore[attr-defined]
