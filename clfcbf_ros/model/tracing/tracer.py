"""Traces a user's functions, checks each trace against its function, and takes derivatives.

A formula is written once, on what `Tracer.function` returns and on `Tracer.derivative`. Given
symbols it becomes a tape. Given numbers it is the slow path, which calls the user's own code and
takes central differences.
"""

from __future__ import annotations

import re
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from clfcbf_ros.errors import ScenarioError, SlowPathWarning
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.tracing.captured import LIBRARIES, Captured
from clfcbf_ros.model.tracing.tape import assemble, evaluate

Formula = Callable[[Any], Any]

# Symbols belong to one thread at a time.
_TRACING = threading.RLock()
_CHECK_EVERY = 1000


def _sample_points(size: int, near: Iterable[Array | None] = ()) -> Array:
    """Return seeded points of many magnitudes, half of them positive, then those of `near`."""
    points = np.random.default_rng(0).normal(size=(8, 4, size)) * [[0.1], [1], [5], [50]]
    points[::2] = np.abs(points[::2])
    return np.vstack([points.reshape(-1, size), *(x for x in near if x is not None)])


class Tracer:
    """The traces of one problem's functions.

    Attributes:
        points: The states at which traces are checked.
        failure: Why the problem is on the slow path, or "" while it is not.
        captured: What the traces took to be constant.
    """

    def __init__(self, states: int, near: Iterable[Array | None] = ()) -> None:
        self.points = _sample_points(states, near)
        self.failure = ""
        self.captured = Captured()
        self._checks: list[tuple[str, Formula, Array]] = []
        self._until_check = 0

    def function(
        self, original: Formula, name: str, shape: tuple[int, ...] = (), of_state: bool = True
    ) -> Formula:
        """Return `original` as a function that takes symbols too, and returns this shape.

        Args:
            of_state: False for a function of one number, such as a class-K function.

        Raises:
            ScenarioError: If it returns another shape, or raises wherever it is tried.
        """
        if not callable(original):
            raise ScenarioError(f"must be a function, not {original!r}", name)

        def numeric(x: Any) -> Any:
            return _shaped(original(np.array(x, dtype=float) if of_state else x), name, shape)

        points = self.points if of_state else self.points[:, 0]
        self.captured.add(original)
        values = _values(numeric, points, name)
        trace = None if self.failure else self._trace(original, name, points, values)
        self.captured.ignore_changes()
        if trace is None:
            return numeric
        argument, result, tape = trace
        if of_state:
            self._checks.append((name, numeric, tape))

        def either(x: Any) -> Any:
            if not _is_symbolic(x):
                return numeric(x)
            symbols = _symbols()
            column = symbols.casadi.substitute(result, argument, symbols.to_casadi(x))
            return symbols.from_casadi(column, shape)

        return either

    def fall_back(self, reason: str) -> None:
        """Go over to the slow path, and say why."""
        self.failure = reason
        message = f"{reason}. Each step calls your functions instead, which is much slower."
        frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
        level = next((k for k, frame in enumerate(frames, 1) if _is_users(frame)), 1)
        warnings.warn(message, SlowPathWarning, stacklevel=level)

    def still_holds(self, x: Array) -> bool:
        """Tell whether the traces are still the functions. Call it with each state.

        It always looks at what was captured. At the first state and then now and again, it also
        calls the functions, in case they read something out of sight, such as a clock.
        """
        self._until_check -= 1
        if changed := self.captured.changed():
            self.fall_back(f"{changed[0]} has changed since it was traced as a constant")
        elif self._until_check < 0:
            self._until_check = _CHECK_EVERY
            for name, numeric, tape in self._checks:
                if error := _mismatch(tape, x[None], [value_or_nan(numeric, x)]):
                    self.fall_back(f"{name} cannot be traced: {error}")
                    break
            self.captured.ignore_changes()
        return not self.failure

    def tape(self, *routines: tuple[Formula, int], scratch: int = 0) -> Array:
        """Return the tape of these formulas, each with the length of its argument."""
        with _TRACING:
            symbols, functions = _symbols(), []
            for formula, size in routines:
                argument = symbols.casadi.SX.sym("x", size)
                result = symbols.record(partial(formula, symbols.from_casadi(argument, (size,))))
                functions.append(_function(argument, result))
            return assemble(functions, scratch)

    def derivative(self, formula: Formula, x: Any, directions: Any, order: int = 1) -> Any:
        """Return ∇formula(x)ᵀd for each row d of `directions`.

        Args:
            order: How many derivatives are nested in all, which sets the step of a difference.
        """
        if _is_symbolic(x):
            symbols = _symbols()
            seeds = symbols.casadi.horzcat(*map(symbols.to_casadi, directions))
            # Forward mode keeps a NaN in the branch that is not taken out of the result.
            rates = symbols.casadi.jtimes(
                symbols.to_casadi(formula(x)), symbols.to_casadi(x), seeds
            )
            return symbols.from_casadi(rates, (len(directions),))
        length, rates = difference_step(x, order), []
        for direction in np.asarray(directions, dtype=float):
            step = length / (np.abs(direction).max() or 1.0)
            rates.append(
                (formula(x + step * direction) - formula(x - step * direction)) / (2 * step)
            )
        return np.array(rates)

    def gradient(self, formula: Formula, x: Any, order: int = 1) -> Any:
        """Return ∇formula(x)."""
        return self.derivative(formula, x, np.eye(len(x)), order)

    def sample(self, formula: Formula, size: int, tail: Array) -> Array:
        """Return a formula's `size` values, or NaN, at each of the points with `tail` after it."""
        points = [np.append(x, tail) for x in self.points]
        if not self.failure:
            formula = partial(evaluate, self.tape((formula, len(points[0]))))
        return np.array([np.broadcast_to(value_or_nan(formula, z), size) for z in points])

    def vanishes(self, formula: Formula, size: int) -> bool:
        """Tell whether a traced formula is zero as it is written, whatever its argument."""
        with _TRACING:
            symbols = _symbols()
            argument = symbols.from_casadi(symbols.casadi.SX.sym("x", size), (size,))
            return bool(symbols.to_casadi(formula(argument)).is_zero())

    def _trace(
        self, original: Formula, name: str, points: Array, values: Sequence[Any]
    ) -> tuple[Any, Any, Array] | None:
        """Return the argument, the result and the tape of a trace that passes the check."""
        with _TRACING, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                argument, result = self._record(original, points.shape[1:])
                tape = assemble([_function(argument, result)])
                reason = _mismatch(tape, points, values)
            except ImportError as error:
                reason = f"{error}; pip install casadi"
            except Exception as error:
                reason = _explained(error)
        if not reason:
            return argument, result, tape
        self.fall_back(f"{name} cannot be traced: {reason}")
        return None

    def _record(self, original: Formula, shape: tuple[int, ...]) -> Any:
        from clfcbf_ros.tracing.stand_ins import StandIns

        symbols, function = _symbols(), StandIns(self.captured.names)(original)
        argument = symbols.casadi.SX.sym("x", int(np.prod(shape)))
        return argument, symbols.record(lambda: function(symbols.from_casadi(argument, shape)))


def difference_step(x: Array, order: int) -> float:
    """Return the step at which rounding and truncation are alike, in nested differences."""
    return float((np.finfo(float).eps * max(1.0, np.abs(x).max())) ** (1 / (order + 2)))


def _symbols() -> Any:
    """Import CasADi, which only those who trace something should wait for."""
    from clfcbf_ros.tracing import symbols

    return symbols


def _is_symbolic(x: Any) -> bool:
    return np.asarray(x).dtype == object


def _function(argument: Any, result: Any) -> Any:
    casadi = _symbols().casadi
    return casadi.Function("traced", [argument], [casadi.cse(casadi.densify(result))])


def _shaped(value: Any, name: str, shape: tuple[int, ...]) -> Any:
    wanted = f"shape {shape}" if shape else "one number"
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is None or value is None:
        raise ScenarioError(f"must return {wanted}, not {value!r}", name)
    if array.shape != shape and (shape or array.size != 1):
        raise ScenarioError(f"returns shape {array.shape}, not {wanted}", name)
    return array.reshape(shape)[()]


def value_or_nan(formula: Formula, x: Any) -> Any:
    """Return formula(x), or NaN outside its domain: a sample may lie anywhere."""
    try:
        with np.errstate(all="ignore"):
            return formula(x)
    except ScenarioError:
        raise
    except Exception:
        return np.nan


def _values(numeric: Formula, points: Array, name: str) -> list[Any]:
    values = [value_or_nan(numeric, x) for x in points]
    if all(value is np.nan for value in values):
        try:
            numeric(points[0])
        except Exception as error:
            # Any other error may guard a narrow domain, which the samples have missed.
            mistake = isinstance(error, IndexError | TypeError | NameError | AttributeError)
            if mistake or re.search("unpack|broadcast|mismatch|not aligned", str(error)):
                raise ScenarioError(
                    f"fails wherever it is tried: {_explained(error)}", name
                ) from error
    return values


def _mismatch(tape: Array, points: Array, values: Sequence[Any]) -> str:
    """Say where a tape differs from the finite ones of these values, if anywhere."""
    for x, value in zip(points, values, strict=True):
        wanted = np.ravel(value)
        if np.isfinite(wanted).all():
            traced = evaluate(tape, x)
            if (
                traced.shape != wanted.shape
                or not np.abs(traced - wanted).max() <= 1e-12 + 1e-9 * np.abs(wanted).max()
            ):
                return f"at {x} it returns {wanted}, but its trace gives {traced}"
    return ""


def _is_users(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in (*LIBRARIES, "clfcbf_ros")


def _explained(error: Exception) -> str:
    """Return an error's message, with the last line of the user's that it passed through."""
    cause = str(error.__cause__ or error).strip().partition("\n")[0] or repr(error)
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if _is_users(frame):
            return f"{cause} ({Path(frame.f_code.co_filename).name}, line {line})"
    return cause
