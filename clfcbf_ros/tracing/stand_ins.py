"""A copy of a user's function in which `np`, `math`, `float`, `min` and `max` take symbols.

Nothing of the user's is changed, and no module is patched.
"""

from __future__ import annotations

import builtins
import copy
import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import casadi
import numpy as np

from clfcbf_ros.tracing.captured import is_library, package_of
from clfcbf_ros.tracing.symbols import (
    FLOAT,
    OPERATIONS,
    Symbol,
    Untraceable,
    apply,
    boxed,
    cast,
    dtype_of,
    elementwise,
    from_casadi,
    has_symbols,
    to_matrix,
    unboxed,
    unsure,
)

_LARGEST_COPY = 10_000
_IN_PLACE = ("fill_diagonal", "copyto", "put")


def solve(a: Any, b: Any) -> Any:
    """Return a⁻¹b, for arrays that may hold symbols."""
    return from_casadi(casadi.solve(to_matrix(a), to_matrix(b)).T, np.shape(b))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord in (None, "fro"):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if np.ndim(x) > 1 and not isinstance(axis, int):
        raise Untraceable(f"it takes a matrix's norm of order {ord}")
    if ord == np.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    ramps = zip(xp[:-1], xp[1:], fp[:-1], fp[1:], strict=True)
    return fp[0] + sum((d - c) / (b - a) * (_clip(x, a, b) - a) for a, b, c, d in ramps)


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    a = a if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _where(*arguments: Any) -> Any:
    return elementwise("where", 3)(*(np.asarray(entry, dtype=object) for entry in arguments))


# What NumPy and SciPy cannot do on arrays of objects, or would do by branching.
_ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "norm": _norm,
    "solve": solve,
    "inv": lambda a: solve(a, np.eye(len(a))),
    "det": lambda a: from_casadi(casadi.det(to_matrix(a)), ()),
    "interp": _interp,
    "clip": _clip,
    "where": _where,
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
}

_MATH_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{n.replace("arc", "a"): partial(apply, n) for n in OPERATIONS if n != "remainder"},
    "pow": partial(apply, "power"),
    "log": lambda a, base=math.e: np.log(a) / np.log(base),
    "dist": lambda p, q: _norm(p - q),
    "fsum": sum,
}


class _FloatType(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float | Symbol)


class _Float(float, metaclass=_FloatType):
    def __new__(cls, value: Any = 0.0) -> Any:
        return unsure(cast(value.item(), FLOAT)) if has_symbols(value) else float(value)


def _extreme(builtin: Any, name: str, *arguments: Any, **options: Any) -> Any:
    entries = list(arguments[0] if len(arguments) == 1 else arguments)
    if options or not has_symbols(entries) or any(np.ndim(entry) for entry in entries):
        return builtin(entries, **options)
    return unsure(reduce(partial(apply, name), entries))


_BUILTINS = {
    **vars(builtins),
    "float": _Float,
    "min": partial(_extreme, min, "minimum"),
    "max": partial(_extreme, max, "maximum"),
}


class _Numerical:
    """Stands in for a module or a function of NumPy, SciPy or math."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return _numerical(getattr(self._original, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function, name = self._original, self._original.__name__
        symbolic = has_symbols([*arguments, *options.values()]) or name in _IN_PLACE

        def converted(value: Any) -> Any:
            if value is _Float:
                return object if symbolic else float
            if not symbolic:
                return unboxed(value)
            if isinstance(value, list | tuple) and all(np.isscalar(entry) for entry in value):
                return boxed(np.array(value, dtype=object)) if has_symbols(value) else value
            # In nested lists, NumPy would work on the symbols without our knowing.
            return unsure(value) if isinstance(value, list | tuple) else value

        if symbolic:
            table = _MATH_FUNCTIONS if package_of(function) == "math" else _ARRAY_FUNCTIONS
            function = table.get(name, function)
        if name in ("zeros_like", "ones_like", "empty_like"):
            arguments = np.zeros(np.shape(arguments[0]), dtype_of(arguments[0])), *arguments[1:]
        as_floats = any(value is _Float for value in (*arguments, *options.values()))
        options = {key: converted(value) for key, value in options.items()}
        result = boxed(function(*map(converted, arguments), **options))
        if symbolic and as_floats:
            result = cast(result, FLOAT)
        return unsure(result) if package_of(self._original) == "math" else result


def _numerical(value: Any) -> Any:
    if value is float or value is np.float64:
        return _Float
    is_routine = callable(value) and not isinstance(value, type) and hasattr(value, "__name__")
    return _Numerical(value) if is_routine or isinstance(value, ModuleType) else value


def _attributes(value: Any, names: set[str]) -> Iterator[tuple[str, Any]]:
    """Yield those of these attributes that `value` has, without running a property."""
    scopes = [vars(value), *(vars(kind) for kind in type(value).__mro__ if not is_library(kind))]
    for name in sorted(names):
        for scope in scopes:
            if name in scope:
                yield name, scope[name]
                break


class StandIns:
    """Copies a function, and all that it reaches through these names."""

    def __init__(self, names: set[str]) -> None:
        self._names = {*names, "__call__"}
        self._copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        """Return what takes the place of `value`."""
        if id(value) not in self._copies:
            self._note(value, value)  # For a list that holds itself.
            self._note(value, self._copy(value))
        return self._copies[id(value)][1]

    def _note(self, value: Any, stand_in: Any) -> Any:
        self._copies[id(value)] = value, stand_in  # The original stays alive, and keeps its id.
        return stand_in

    def _copy(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return boxed(value) if value.size <= _LARGEST_COPY else value
        if type(value) in (list, tuple):
            return type(value)(map(self, value))
        if type(value) is dict:
            return {key: self(entry) for key, entry in value.items()}
        if isinstance(value, partial):
            return partial(self(value.func), *self(value.args), **self(value.keywords))
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), self(value.__self__))
        if value is float or package_of(value) in ("numpy", "scipy", "math"):
            return _numerical(value)
        if package_of(type(value)) == "numba" and hasattr(value, "py_func"):
            return self(value.py_func)
        if is_library(value) or isinstance(value, type):
            return value
        if isinstance(value, FunctionType):
            return self._function(value)
        return self._instance(value)

    def _function(self, function: FunctionType) -> FunctionType:
        scope = {**function.__globals__, "__builtins__": _BUILTINS}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        twin = self._note(function, FunctionType(function.__code__, scope, closure=cells))
        for name in self._names & function.__globals__.keys():
            scope[name] = self(scope[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self(original.cell_contents)
        twin.__defaults__ = self(function.__defaults__)
        twin.__kwdefaults__ = self(function.__kwdefaults__)
        return twin

    def _instance(self, value: Any) -> Any:
        # The end of a copy with a finalizer could close the user's own port or file.
        if not hasattr(value, "__dict__") or hasattr(value, "__del__"):
            return value
        twin = SimpleNamespace() if isinstance(value, ModuleType) else copy.copy(value)
        if twin is value:  # Such as a member of an enumeration.
            return value
        self._note(value, twin)
        for name, entry in _attributes(value, self._names):
            if name in vars(value) or isinstance(entry, FunctionType):
                vars(twin)[name] = self(getattr(value, name))
        if isinstance(call := vars(twin).get("__call__"), MethodType):  # Python asks the class.
            kind = type(type(value).__name__, (type(value),), {"__call__": call.__func__})
            object.__setattr__(twin, "__class__", kind)
        return twin
