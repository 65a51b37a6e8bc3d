"""The sizes of the records that the compiled law works in.

A record has room for any problem, or is cut to fit a plant with two states and two inputs. numba
compiles the same source once for each kind. For the second it knows the length of every short
loop, and unrolls it. A kind for each dimension would cost a compilation for each.
"""

from __future__ import annotations

from typing import Any

from clfcbf_ros.compiled import compiled_inline
from clfcbf_ros.model.checks import MAX_DIMENSION, Array
from clfcbf_ros.model.plants import Plant

# One element of a structured array. Compiled functions pass it as a single pointer.
Record = Any

ROOMY, PLANAR = MAX_DIMENSION, 2


def room_for(plant: Plant) -> int:
    """Return the length of the vectors in this plant's records."""
    return PLANAR if plant.state_dim == plant.input_dim == PLANAR else ROOMY


@compiled_inline
def in_use(vector: Array, count: int) -> int:
    """Return `count`, the length in use of a record's vector. In a planar one it is a constant."""
    return count if len(vector) >= ROOMY else len(vector)
