"""A binary heap in two arrays, which a compiled search can leave and take up again."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

Entries = NDArray[np.int32]


@compiled_lean
def push(keys: Array, entries: Entries, size: int, key: float, entry: int) -> None:
    """Add to a heap of `size` entries."""
    while size > 0 and keys[(size - 1) // 2] > key:
        keys[size], entries[size] = keys[(size - 1) // 2], entries[(size - 1) // 2]
        size = (size - 1) // 2
    keys[size], entries[size] = key, entry


@compiled_lean
def pop(keys: Array, entries: Entries, size: int) -> int:
    """Take the entry with the least key off a heap, of which `size` entries then remain."""
    first, hole = entries[0], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[hole], entries[hole] = keys[child], entries[child]
        hole = child
    keys[hole], entries[hole] = keys[size], entries[size]
    return first
