"""Typed records for compiled code, and their sizes.

A record is cut to fit a plant with two states and two inputs, has room for any scenario, or has
room for the largest plant. numba compiles the same source once for each kind that is used. For the
first it knows the length of every short loop, and unrolls it. A kind for each dimension would cost
a compilation for each.
"""

from __future__ import annotations

import sys
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.jit.compiler import compiled_inline
from clfcbf_ros.model.checks import MAX_DIMENSION, MAX_SCENARIO_DIMENSION, Array
from clfcbf_ros.model.plants import Plant

PLANAR, ROOMY, LARGE = 2, MAX_SCENARIO_DIMENSION, MAX_DIMENSION

# An array in a record is annotated with its shape, as a function of the record's room.
Integers = NDArray[np.int64]
Vector = Annotated[Array, lambda room: room]
Matrix = Annotated[Array, lambda room: (room, room)]

Kind = TypeVar("Kind", bound="Struct")


class Struct:
    """Declares the fields of a NumPy record, which compiled functions pass as one pointer.

    >>> class Point(Struct):
    ...     n: int
    ...     x: Vector
    >>> Point.new(PLANAR).x
    array([0., 0.])
    """

    @classmethod
    def boxed(cls: Any, room: int) -> Any:
        """Return an array of one record of zeros. Python passes that faster than a record."""
        return np.zeros(1, _record_dtype(cls, room))

    @classmethod
    def new(cls: type[Kind], room: int) -> Kind:
        """Return a record of zeros."""
        return cast(Kind, cls.boxed(room)[0])


@cache
def numba_type(kind: Any, room: int) -> Any:
    """Return a record's type in compiled code, which takes milliseconds to work out."""
    return numba.typeof(kind.new(room))


@cache
def _record_dtype(kind: Any, room: int) -> np.dtype[Any]:
    return np.dtype((np.record, _layout(kind, room)))


@cache
def _layout(kind: Any, room: int) -> np.dtype[Any]:
    fields: list[Any] = []
    names = vars(sys.modules[kind.__module__])
    for name, hint in get_type_hints(kind, names, include_extras=True).items():
        assert not hasattr(np.record, name), f"NumPy's own {name} would hide the field"
        if hasattr(hint, "__metadata__"):
            array, shape = get_args(hint)
            fields.append((name, np.int64 if array == Integers else float, shape(room)))
        else:
            fields.append((name, _layout(hint, room) if issubclass(hint, Struct) else hint))
    return np.dtype(fields, align=True)


def room_for(plant: Plant) -> int:
    """Return the length of the vectors in this plant's records."""
    if plant.state_dim == plant.input_dim == PLANAR:
        return PLANAR
    return ROOMY if max(plant.state_dim, plant.input_dim) <= ROOMY else LARGE


@compiled_inline
def in_use(vector: Array, count: int) -> int:
    """Return `count`, the length in use of a record's vector. In a planar one it is a constant."""
    return count if len(vector) >= ROOMY else len(vector)
