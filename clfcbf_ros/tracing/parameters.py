"""The named numbers that a user's functions take beside the state, and may change at any time."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from difflib import get_close_matches
from math import hypot
from typing import Any

import numpy as np

from clfcbf_ros.arrays import MAX_MAGNITUDE, Array
from clfcbf_ros.errors import ScenarioError, StateError

TIME = "t"

_ARRAY, _FLOAT = np.ndarray, np.dtype(float)
_NUMBERS = frozenset({float, int})


class Parameters:
    """Numbers and arrays by name, laid out in one vector.

    >>> parameters = Parameters({"mass": 2, "walls": [4, 6]})
    >>> parameters.set({"mass": 2.5})
    >>> parameters.values
    array([2.5, 4. , 6. ])

    Attributes:
        values: The vector, which is changed in place.
    """

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        arrays = checked_parameters(given)
        self.values: Array = np.concatenate([[], *(array.ravel() for array in arrays.values())])
        ends = np.cumsum([array.size for array in arrays.values()]).tolist()
        self._places = {
            name: (slice(end - array.size, end), array.shape)
            for (name, array), end in zip(arrays.items(), ends, strict=True)
        }
        self._note_zeros()

    @property
    def names(self) -> Collection[str]:
        """The parameters' names, in their order."""
        return self._places.keys()

    def get(self, name: str, values: Any = None) -> Any:
        """Return a copy of one parameter, from the present values or from others laid out alike."""
        at, shape = self._places[name]
        return (self.values if values is None else values)[at].reshape(shape).copy()[()]

    def set(self, changes: Mapping[str, Any]) -> Array | None:
        """Take new values. If an entry becomes zero, or ceases to be, return all the old ones.

        Raises:
            StateError: For an unknown name, another shape or a value that is not finite. Nothing
                changes then.
        """
        before, several = None, len(changes) > 1
        old = self.values.copy() if several else self.values
        try:
            for name, value in changes.items():
                view, shape, zeros = self._slots[name]
                # This runs in every period of some users, so the usual cases take a short way.
                if not shape and isinstance(value, float):
                    entries = [value]
                elif (
                    type(value) is list
                    and (len(value),) == shape
                    and _NUMBERS.issuperset(map(type, value))
                ):
                    entries = value
                else:
                    if type(value) is not _ARRAY or value.dtype is not _FLOAT:
                        value = _array(value, name)
                    if value.shape != shape:
                        wanted = f"have shape {shape}" if shape else "be one number"
                        raise StateError(
                            f"parameter {name!r} must {wanted}, not shape {value.shape}"
                        )
                    entries = value.tolist() if len(shape) == 1 else value.ravel().tolist()
                if not hypot(*entries) <= MAX_MAGNITUDE:
                    raise StateError(f"parameter {name!r} must be finite, not {value}")
                if not (all(entries) if zeros is None else _has_zeros_at(entries, zeros)):
                    before = old.copy()
                view[...] = value
        except (KeyError, OverflowError, StateError) as error:
            self.values[:] = old
            if isinstance(error, KeyError):
                raise StateError(
                    f"no parameter is called {name!r}; {_hint(name, self.names)}"
                ) from None
            if isinstance(error, OverflowError):
                raise StateError(f"parameter {name!r} must be finite") from None
            raise
        if before is not None:
            self._note_zeros()
        return before

    def _note_zeros(self) -> None:
        """For each name: a view of its values, their shape, and the indices of any zeros."""
        views = {n: self.values[at].reshape(shape) for n, (at, shape) in self._places.items()}
        self._slots = {
            name: (view, view.shape, None if view.all() else np.flatnonzero(view == 0).tolist())
            for name, view in views.items()
        }


def _has_zeros_at(entries: list[float], places: list[int]) -> bool:
    """Tell whether these are the places of the zeros, and no others."""
    for place in places:
        if entries[place]:
            return False
    return entries.count(0.0) == len(places)


def checked_parameters(given: Mapping[str, Any] | None) -> dict[str, Array]:
    """Return each parameter as a finite array of floats, or raise ScenarioError."""
    if not isinstance(given, Mapping | None):
        raise ScenarioError(f"must map names to numbers, not {given!r}", "parameters")
    arrays = {}
    for name, value in (given or {}).items():
        if not isinstance(name, str) or name == TIME:
            cause = f"{name!r} cannot name a parameter" + " as it is the time" * (name == TIME)
            raise ScenarioError(cause, "parameters")
        try:
            arrays[name] = _array(value, name).copy()
        except StateError as error:
            raise ScenarioError(str(error), "parameters") from None
        if not np.abs(arrays[name]).max(initial=0) <= MAX_MAGNITUDE:
            raise ScenarioError(f"parameter {name!r} must be finite, not {value}", "parameters")
    return arrays


def wanted_arguments(function: Callable[..., Any], names: Collection[str], key: str) -> list[str]:
    """Return which of the parameters, and whether the time, a function takes after the state.

    It takes each argument that is named after a parameter, and `t` unless that has a default.

    Raises:
        ScenarioError: If it requires any other argument.
    """
    if is_casadi(function):
        required = dict.fromkeys(function.name_in()[1:], True)  # type: ignore[attr-defined]
    else:
        try:
            arguments = list(inspect.signature(function).parameters.values())[1:]
        except (TypeError, ValueError):  # It is not written in Python.
            return []
        named = (a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD))
        required = {a.name: a.default is a.empty for a in named}
        if isinstance(function, np.ufunc):
            return []
    for name in required:
        if required[name] and name != TIME and name not in names:
            hint = _hint(name, names) if names else f"give it in parameters={{{name!r}: ...}}"
            raise ScenarioError(f"takes {name!r}, which is not a parameter; {hint}", key)
    return [name for name in required if required[name] or name in names]


class FixedParameters(Mapping[str, Array]):
    """Checked parameters that refuse a change, which would otherwise go unnoticed."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._arrays = checked_parameters(given)
        for array in self._arrays.values():
            array.flags.writeable = False

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr({name: array.tolist() for name, array in self._arrays.items()})


class Bound:
    """A function of the state and the time, whose parameters have been filled in."""

    def __init__(self, function: Any, parameters: Mapping[str, Any], key: str) -> None:
        wanted = wanted_arguments(function, parameters.keys(), key)
        self._function, self._takes_time = function, TIME in wanted
        self._keywords = {name: parameters[name][()] for name in wanted if name != TIME}

    def __call__(self, x: Array, t: float) -> Array:
        """Return its value as an array."""
        keywords = {**self._keywords, TIME: t} if self._takes_time else self._keywords
        return np.asarray(on_arrays(self._function)(x, **keywords), dtype=float)


def on_arrays(function: Any) -> Callable[..., Any]:
    """Return a function as it is, or the first output of a `casadi.Function` as one like it."""
    if not is_casadi(function):
        return function  # type: ignore[no-any-return]
    names = function.name_in()[1:]
    return lambda x, **given: function.call([x, *(given[name] for name in names)])[0].full()


def is_casadi(function: Any) -> bool:
    """Tell whether this is a `casadi.Function`, without importing CasADi."""
    kinds = type(function).__mro__
    return any(k.__name__ == "Function" and k.__module__.startswith("casadi") for k in kinds)


def _array(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array.astype(float, copy=False)
    except ValueError:
        pass
    raise StateError(f"parameter {name!r} must be a number or an array of them, not {value!r}")


def _hint(name: str, names: Collection[str]) -> str:
    known = [each for each in names if each.isidentifier()]
    if close := get_close_matches(name, known, 1):
        return f"did you mean {close[0]!r}?"
    return f"they are {', '.join(known)}" if known else "none were given"
