"""Turn what a caller passed into checked, read-only numbers and arrays."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.arrays import MAX_MAGNITUDE, Array
from clfcbf_ros.errors import ScenarioError

# Of a plant, and of one in a scenario, whose analysis grows much faster with it.
MAX_DIMENSION, MAX_SCENARIO_DIMENSION = 256, 64


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the nearest of the known words, or list them all."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word[:60].lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"choose from {', '.join(by_lower.values())}"


def store(instance: object, **values: Any) -> None:
    """Set the fields of a frozen dataclass from its ``__post_init__``."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def bounded(value: float, key: str, least: float = 1e-12, most: float = MAX_MAGNITUDE) -> float:
    """Return `value` as a float within [least, most]; by default, any sensible positive one."""
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    except (TypeError, ValueError):
        raise ScenarioError(f"must be a number, not {value!r}", key) from None
    if not math.isfinite(number):
        raise ScenarioError(f"must be finite, not {number}", key)
    if number <= 0 < least:
        raise ScenarioError(f"must be positive, not {number:g}", key)
    if not least <= number <= most:
        raise ScenarioError(f"must be between {least:g} and {most:g}, not {number:g}", key)
    return number


def _array(value: ArrayLike, key: str, ndim: int, infinite: bool = False) -> Array:
    kind = "a list of numbers" if ndim == 1 else "a matrix: a list of equally long rows"
    try:
        array = np.array(value, dtype=float, order="C")
    except OverflowError:
        raise ScenarioError(f"entries must be at most {MAX_MAGNITUDE:g} in size", key) from None
    except (TypeError, ValueError):
        raise ScenarioError(f"must be {kind}", key) from None
    if array.ndim != ndim or array.size == 0:
        raise ScenarioError(f"must be {kind}", key)
    if max(array.shape) > MAX_DIMENSION:
        raise ScenarioError(f"dimension {max(array.shape)} is over the limit, {MAX_DIMENSION}", key)
    finite = array[~np.isinf(array)] if infinite else array
    if not np.all(np.abs(finite) <= MAX_MAGNITUDE):
        raise ScenarioError(f"entries must be finite and at most {MAX_MAGNITUDE:g} in size", key)
    array.flags.writeable = False
    return array


def vector(value: ArrayLike, key: str, size: int | None = None, infinite: bool = False) -> Array:
    """Return a vector, of the given size if there is one."""
    array = _array(value, key, 1, infinite)
    if size is not None and len(array) != size:
        raise ScenarioError(f"has {len(array)} entries, but the dimension needs {size}", key)
    return array


def matrix(value: ArrayLike, key: str) -> Array:
    """Return a finite matrix."""
    return _array(value, key, 2)


def positive_definite(value: ArrayLike, key: str, size: int) -> Array:
    """Return a symmetric positive definite `size` × `size` matrix."""
    array = matrix(value, key)
    if array.shape != (size, size):
        rows, columns = array.shape
        raise ScenarioError(f"is {rows} x {columns}, but the dimension needs {size} x {size}", key)
    skew = np.abs(array - array.T)
    if skew.max() > 1e-9 * np.abs(array).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ScenarioError(
            f"is not symmetric: row {i + 1}, column {j + 1} is {array[i, j]:.10g}, "
            f"but row {j + 1}, column {i + 1} is {array[j, i]:.10g}",
            key,
        )
    array = (array + array.T) / 2
    eigenvalues = np.linalg.eigvalsh(array)
    if eigenvalues[0] <= 1e-14 * abs(eigenvalues[-1]):
        raise ScenarioError(
            "is not positive definite: its eigenvalues run from "
            f"{eigenvalues[0]:.4g} to {eigenvalues[-1]:.4g}",
            key,
        )
    array.flags.writeable = False
    return array


def table(value: ArrayLike, key: str, columns: int, form: str) -> Array:
    """Return finite, read-only rows of `columns` numbers; `form` shows one row in a message."""
    try:
        rows = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ScenarioError(f"must be a list of {form}", key) from None
    if rows.size == 0:
        rows = np.zeros((0, columns))
    if rows.ndim != 2 or rows.shape[1] != columns:
        raise ScenarioError(f"must be a list of {form}", key)
    if not np.all(np.abs(rows) <= MAX_MAGNITUDE):
        raise ScenarioError(f"entries must be finite and at most {MAX_MAGNITUDE:g} in size", key)
    rows.flags.writeable = False
    return rows


def checked_velocity(value: ArrayLike | None, size: int | None = None) -> Array | None:
    """Return an obstacle's velocity, or None if it can never move."""
    return None if value is None else vector(value, "velocity", size)


def turn(angle_deg: float) -> Array:
    """Return the matrix that turns the plane counter-clockwise."""
    angle = np.radians(bounded(angle_deg, "angle_deg", -1e6, 1e6))
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
