"""Turn what a caller passed to the navigator into checked numbers."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.twist import Pose

# The largest coordinate (m): enough for UTM, and small enough for the grids' integers.
FARTHEST = 2e7


def numbers(
    value: ArrayLike, name: str, form: str, sizes: tuple[int, ...], most: float = FARTHEST
) -> list[float]:
    """Return a finite vector of one of the sizes. `name` and `form` describe it in a StateError."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise StateError(f"{name} must be {form}, not {value!r}") from None
    if array.ndim != 1 or len(array) not in sizes:
        raise StateError(f"{name} must be {form}, not of shape {array.shape}")
    entries: list[float] = array.tolist()
    if not all(math.isfinite(entry) and abs(entry) <= most for entry in entries):
        raise StateError(f"{name} must be finite and at most {most:g} in size, not {entries}")
    return entries


def checked_pose(value: ArrayLike) -> Pose:
    """Return a finite x, y and yaw."""
    x, y, yaw = numbers(value, "the pose", "(x, y, yaw)", (3,))
    return x, y, yaw


def rows(value: ArrayLike, name: str, form: str, sizes: tuple[int, ...]) -> Array:
    """Return a finite table, which may be empty, whose rows have one of the sizes."""
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise StateError(f"{name} must be a list of {form}") from None
    if table.size == 0:
        return np.zeros((0, sizes[0]))
    if table.ndim != 2 or table.shape[1] not in sizes:
        raise StateError(f"{name} must be a list of {form}, not of shape {table.shape}")
    if not np.all(np.abs(table) <= FARTHEST):
        raise StateError(f"{name} must be finite and within {FARTHEST:g} m of the origin")
    return table
