"""Turn what a caller passed to the navigator into checked numbers."""

from __future__ import annotations

import math
import os

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.files.map_file import load_map
from clfcbf_ros.model.occupancy import OccupancyMap
from clfcbf_ros.robot.base.twist import Pose

# The largest coordinate (m): enough for UTM, and small enough for the grids' integers.
FARTHEST = 2e7

MapSource = str | os.PathLike[str] | OccupancyMap | None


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


def checked_pose(value: ArrayLike, name: str = "the pose") -> Pose:
    """Return a finite x, y and yaw."""
    x, y, yaw = numbers(value, name, "(x, y, yaw)", (3,))
    return x, y, yaw


def checked_grid(source: MapSource) -> OccupancyMap | None:
    """Return the grid that was given, or that of a file."""
    if isinstance(source, str | os.PathLike):
        return load_map(source)
    if source is None or isinstance(source, OccupancyMap):
        return source
    kind = type(source).__name__
    raise StateError(f"a map must be a YAML file's path, an OccupancyMap or None, not a {kind}")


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
