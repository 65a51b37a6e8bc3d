"""Traces a user's functions, and sees to it that no trace is used once it is out of date.

A function is in one of three states, and only ever moves down this list.

- Trusted: all that it reaches is constant or watched.
- Compared: each step also calls it, and compares.
- Called: it has no trace. This is the slow path.
"""

from __future__ import annotations

import itertools
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from clfcbf_ros.arrays import Array
from clfcbf_ros.errors import ScenarioError, SlowPathWarning
from clfcbf_ros.tracing.captured import LIBRARIES, Captured
from clfcbf_ros.tracing.function import ROWS, UserFunction
from clfcbf_ros.tracing.native import can_translate
from clfcbf_ros.tracing.parameters import TIME, Parameters, is_casadi, wanted_arguments
from clfcbf_ros.tracing.watch import all_hold, compile_watch

# Symbols belong to one thread at a time.
TRACING = threading.RLock()
# A trusted trace is still compared at the first state and this often, against a slip in tracing.
_CHECK_EVERY = 1000
# Where a class-K function is compared.
_PROBES = np.array([0.37, 3.1])


class Tracer:
    """The functions of one problem, with their traces.

    Args:
        near: States at which the functions are tried, beside seeded ones of many magnitudes.

    Attributes:
        samples: Rows (x, t) at which the functions are tried.
        untraced: Why each function that is on the slow path is there.
        trusted: Call it in each step. Only where it returns False is `still_holds` needed.
        errors: What a function raised while compiled code was calling it.
    """

    def __init__(
        self, states: int, parameters: Parameters | None = None, near: Iterable[Array | None] = ()
    ) -> None:
        self.states, self.parameters = states, parameters or Parameters()
        random = np.random.default_rng(0)
        points = random.normal(size=(8, 4, states + 1)) * [[0.1], [1], [5], [50]]
        points[::2], points[..., -1] = np.abs(points[::2]), np.abs(points[..., -1])
        given = (np.append(x, 0.0) for x in near if x is not None)
        self.samples = np.vstack([points.reshape(-1, states + 1), *given])
        # Every third sample has other parameters, for which a trace has to hold as well.
        values = self.parameters.values
        self._other_values = values * random.uniform(0.5, 1.5, len(values)) + 0.1
        self.functions: list[UserFunction] = []
        self.untraced: list[str] = []
        self.errors: list[BaseException] = []
        compile_watch()
        self._said: set[str] = set()
        self._checks = itertools.cycle([True] * _CHECK_EVERY + [False])
        self._watched: Any = None
        self.trusted: Callable[[], bool] = _never
        self._others_trusted: Callable[[], bool] = _never

    @cached_property
    def symbols(self) -> tuple[Any, Any, Any]:
        """CasADi's symbols for the state, the time and the parameters."""
        sym = _symbols().casadi.SX.sym
        return sym("x", self.states), sym("t"), sym("p", len(self.parameters.values))

    @cached_property
    def stand_ins(self) -> tuple[Any, Any, Any]:
        """The same symbols, as a NumPy function takes them."""
        (x, t, p), convert = self.symbols, _symbols().from_casadi
        return convert(x, (x.numel(),)), convert(t, ()), convert(p, (p.numel(),))

    def function(self, original: Any, name: str, shape: tuple[int, ...] = ()) -> UserFunction:
        """Take a user's function of the state, and trace it if that can be done.

        Args:
            shape: What it has to return. `ROWS` allows one number or any vector.

        Raises:
            ScenarioError: If it returns another shape, or raises wherever it is tried.
        """
        return self._add(self.untraced_function(original, name, shape), self.samples[:, :-1])

    def class_k(self, original: Any, name: str) -> UserFunction:
        """Like `function`, for a function of one number."""
        return self._add(self.untraced_function(original, name), self.samples[:, 0])

    def untraced_function(
        self, original: Any, name: str, shape: tuple[int, ...] = ()
    ) -> UserFunction:
        """Take a user's function that is only ever called."""
        if not callable(original):
            raise ScenarioError(f"must be a function, not {original!r}", name)
        arguments = {key: key for key in wanted_arguments(original, self.parameters.names, name)}
        return UserFunction(original, name, shape, arguments, self.parameters, self.samples)

    def formula(
        self,
        own: Any,
        name: str,
        shape: tuple[int, ...],
        arguments: Mapping[str, str] | None = None,
    ) -> UserFunction:
        """Take a function of this package's, which works on symbols and reaches only constants."""
        function = UserFunction(own, name, shape, arguments or {}, self.parameters, self.samples)
        try:
            with TRACING:
                function.expression = self._record(function, own, self.stand_ins[0])
        except ImportError as error:
            self._give_up(function, f"{error}; pip install casadi")
        self.functions.append(function)
        return function

    def still_holds(self, *points: tuple[Array, float]) -> bool:
        """Compare the traces with their functions at these states and times, where that is due.

        Returns False if a function has just gone over to the slow path.
        """
        traced = [f for f in self.functions if f.trace is not None and f.captured is not None]
        due, holds = not self._others_trusted(), True
        for function in traced:
            if function.compared or due:
                holds &= self._compare(function, points)
        if due and (self._watched != (modes := [(f.trace, f.compared) for f in traced])):
            self._watched = modes
            self._watch([f for f in traced if f.trace is not None])
        return holds

    def abandon(self, function: UserFunction, reason: str) -> None:
        """Put a function on the slow path."""
        function.expression = function.trace = None
        self.untraced.append(reason)
        self.trusted, self._watched = _never, None

    def called(self) -> list[int]:
        """Return which of the functions are on the slow path."""
        return [k for k, function in enumerate(self.functions) if function.expression is None]

    def call_from_now_on(self, called: Sequence[int]) -> None:
        """Put those functions on the slow path that another tracer of the same ones has there."""
        for k, function in enumerate(self.functions):
            if k in called and function.expression is not None:
                self.abandon(function, f"{function.name} has changed since it was traced")

    def warn(self, message: str, category: type[Warning] = SlowPathWarning) -> None:
        """Warn at the user's own line that led here."""
        frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
        level = next((k for k, frame in enumerate(frames, 1) if _is_users(frame)), 1)
        warnings.warn(message, category, stacklevel=level)

    def _watch(self, functions: Sequence[UserFunction]) -> None:
        """Set `trusted`, which stays False while any function has to be called."""
        trusted = [f.captured for f in functions if f.captured and not f.compared]
        holds = all_hold([w for each in trusted for w in each.watches], self._checks.__next__)
        alone = len(trusted) == len(functions) and not self.untraced
        self.trusted, self._others_trusted = (holds, _never) if alone else (_never, holds)

    def _compare(self, function: UserFunction, points: Sequence[tuple[Array, float]]) -> bool:
        assert function.captured is not None
        changed = "" if function.compared else function.captured.changed()
        if function.trace.scalar:
            points = [(probe, points[0][1]) for probe in _PROBES]
        p = self.parameters.values
        errors = (function.trace.mismatch(x, t, p, function.value_or_nan(x, t)) for x, t in points)
        error = next(filter(None, errors), "")
        if changed:
            function.compared = True
            cost = "calls it instead" if error else "calls it too, to compare"
            self._advise(changed, f"{changed} has changed since {function.name} was traced", cost)
        if error and function.compared:
            self.abandon(function, f"{function.name} has changed since it was traced: {error}")
        elif error:
            self._give_up(function, error)
        return not error

    def _add(self, function: UserFunction, points: Array) -> UserFunction:
        self.functions.append(function)
        captured = None if is_casadi(function.original) else Captured(function.original)
        present, times = self.parameters.values, self.samples[:, -1]
        trials = [
            (x, t, self._other_values if k % 3 == 2 else present)
            for k, (x, t) in enumerate(zip(points, times, strict=True))
        ]
        values = _values(function, trials)
        if reason := self._trace(function, captured, trials, values):
            self._give_up(function, reason)
        elif captured is not None:
            function.captured = captured
            if name := captured.doubt or captured.changed():
                function.compared = True
                cause = f"{function.name} uses {name.rstrip(',')}, and that may change unseen"
                self._advise(name, cause, "calls it too, to compare")
        if function.shape == ROWS:
            function.shape = ()
        return function

    def _trace(
        self, function: UserFunction, captured: Captured | None, trials: Any, values: Any
    ) -> str:
        """Give the function its trace, or return why not."""
        with TRACING, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                from clfcbf_ros.tracing.stand_ins import StandIns
                from clfcbf_ros.tracing.trace import Trace

                symbols, scalar = _symbols(), np.ndim(trials[0][0]) == 0
                x = symbols.casadi.SX.sym("h") if scalar else self.symbols[0]
                if captured is None:
                    expression = self._inline(function, x)
                else:
                    twin = StandIns(captured.names)(function.original)
                    argument = symbols.from_casadi(x, ()) if scalar else self.stand_ins[0]
                    expression = self._record(function, twin, argument)
                trace = Trace(x, *self.symbols[1:], expression, scalar)
                if captured is None and not can_translate(trace.function):
                    return "it calls something that is no formula, such as an interpolant"
                for (y, t, p), value in zip(trials, values, strict=True):
                    if np.isfinite(value).all() and (error := trace.mismatch(y, t, p, value)):
                        return error
            except ImportError as error:
                return f"{error}; pip install casadi"
            except Exception as error:
                return _explained(error)
        if function.shape == ROWS:  # No sample was in its domain.
            function.shaped(np.zeros(expression.numel()))
        if expression.numel() != np.prod(function.shape):
            return f"its trace has {expression.numel()} entries"
        function.expression, function.trace = expression, trace
        return ""

    def _record(self, function: UserFunction, call: Any, x: Any) -> Any:
        _, t, p = self.stand_ins
        copy = (lambda: x.copy()) if np.ndim(x) else (lambda: x)
        return _symbols().record(lambda: call(copy(), **function.keywords(t, p)))

    def _inline(self, function: UserFunction, x: Any) -> Any:
        """Return the first output of a `casadi.Function`, row by row."""
        symbols, original = _symbols(), function.original
        keywords = function.keywords(*self.stand_ins[1:])
        others = [symbols.to_matrix(keywords[name]) for name in original.name_in()[1:]]  # type: ignore[attr-defined]
        return symbols.casadi.densify(symbols.casadi.vec(original.call([x, *others])[0].T))  # type: ignore[attr-defined]

    def _give_up(self, function: UserFunction, reason: str) -> None:
        message = f"{function.name} cannot be traced: {reason}"
        self.abandon(function, message)
        cause = reason.partition(" returns [")[0]
        if cause not in self._said:
            self._said.add(cause)
            self.warn(f"{message}. Each step calls it instead, which is much slower.")

    def _advise(self, name: str, cause: str, cost: str) -> None:
        """Say, once for each name, what costs time and which parameter would avoid it."""
        if name not in self._said:
            self._said.add(name)
            words = re.findall(r"[A-Za-z]\w*", re.sub(r",.*", "", name))
            parameter = words[-1] if words and words[-1] != TIME else "value"
            self.warn(
                f"{cause}, so each step {cost}, which is slower. To stay fast, make the numbers "
                f"that it stands for an argument of the function, give "
                f"parameters={{{parameter!r}: ...}}, and change them with set_parameters."
            )


def _never() -> bool:
    return False


def _symbols() -> Any:
    """Import CasADi, which only those who trace something should wait for."""
    from clfcbf_ros.tracing import symbols

    return symbols


def _values(function: UserFunction, trials: Sequence[Any]) -> list[Any]:
    values = [function.value_or_nan(*trial) for trial in trials]
    if all(value is np.nan for value in values):
        try:
            function(*trials[0])
        except Exception as error:
            # Any other error may guard a narrow domain, which the samples have missed.
            mistake = isinstance(error, IndexError | TypeError | NameError | AttributeError)
            if mistake or re.search("unpack|broadcast|mismatch|not aligned", str(error)):
                raise ScenarioError(
                    f"fails wherever it is tried: {_explained(error)}", function.name
                ) from error
    return values


def _is_users(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in (*LIBRARIES, "clfcbf_ros")


def _explained(error: Exception) -> str:
    """Return an error's message, with the last line of the user's that it passed through."""
    cause = str(error.__cause__ or error).strip().partition("\n")[0] or repr(error)
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if _is_users(frame):
            return f"{cause} ({Path(frame.f_code.co_filename).name}, line {line})"
    return cause
