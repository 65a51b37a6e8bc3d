"""Looks for safe states from which a barrier's row cannot be met, and says what would help.

Newton's method moves seeded states onto the places where trouble lies. So it can miss trouble, but
what it reports is real. It sees only functions that have a trace.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from clfcbf_ros.control.barriers.functions.barrier import Functions
from clfcbf_ros.control.barriers.functions.chains import TracedChains
from clfcbf_ros.control.system import System
from clfcbf_ros.errors import BarrierWarning
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.rows import jacobian
from clfcbf_ros.tracing.tracer import TRACING

_SAMPLES, _ITERATIONS, _CONVERGED = 96, 30, 1e-7
_SIZES = 0.1, 1.0, 3.0, 3.0, 10.0, 50.0
# A gain is too high if a state of ordinary size breaks the row, and one of these factors mends it.
_SOFTENINGS = 0.5 ** np.arange(1, 11)
# Of many barriers with the same trouble, so many are named.
_MOST_NAMED = 3


def warn_of_trouble(system: System, functions: Functions) -> None:
    """Issue a BarrierWarning for each barrier that has a vanishing input, or too high a gain."""
    if functions.traced is None:
        return
    with TRACING, np.errstate(all="ignore"):
        search, found = _Search(system, functions), {}  # type: ignore[var-annotated]
        for k, row in enumerate(functions.traced.rows):
            name = system.barriers[system.owners[row]].name
            if len(found) < _MOST_NAMED and name not in found and (trouble := search.trouble(k)):
                found[name] = trouble
    for name, trouble in found.items():
        system.tracer.warn(f"{name}: {trouble}", BarrierWarning)


class _Search:
    """The rows of a system, in which all gains have one more factor: the last entry of a point."""

    def __init__(self, system: System, functions: Functions) -> None:
        import casadi

        assert functions.traced is not None
        self._system, rows, softening = system, functions.traced.rows, casadi.SX.sym("softening")
        self._alphas = [functions.alphas[row] for row in rows]
        chains = TracedChains(system, rows, self._alphas, softening)
        self._links, self._symbols = (
            chains.links,
            [casadi.vertcat(system.x, softening), system.t, system.p],
        )
        self._effects = casadi.sparsify(jacobian(chains.last, system.x) @ system.g).T
        alphas = [
            a[-1].of_symbol(links[-1], system)
            for a, links in zip(self._alphas, chains.links, strict=True)
        ]
        self._unforced = system.along_drift(chains.last) + softening * casadi.vertcat(*alphas)
        self._lowest = casadi.vertcat(
            *(casadi.mmin(casadi.vertcat(*links)) for links in chains.links)
        )
        self._all_lowest = self._numeric(self._lowest)
        self._h_reads, self._row_reads = (
            np.array(casadi.DM(casadi.jacobian_sparsity(each, system.x), 1)) > 0
            for each in (chains.h, chains.last + self._unforced + casadi.sum1(self._effects).T)
        )
        random = np.random.default_rng(0)
        self._draws = random.uniform(-1, 1, (_SAMPLES, system.n))
        self._sizes = random.choice(_SIZES, (_SAMPLES, system.n))

    def trouble(self, k: int) -> str:
        """Describe what is wrong with the k-th traced row, or return ""."""
        import casadi

        effect = self._effects[:, k]
        varies = casadi.depends_on(effect, self._system.x)
        limited = np.isfinite(self._system.plant.bounds()).any() and len(self._links[k]) > 1
        if not (varies or limited):
            return ""
        terms = self._numeric(self._unforced[k], effect)
        return (varies and self._vanishing(k, terms)) or (limited and self._gain(k, terms)) or ""

    def _vanishing(self, k: int, terms: Callable[[Array], list[Array]]) -> str:
        effect = self._effects[:, k]
        start = np.column_stack([self._draws * self._sizes, np.ones(_SAMPLES)])
        points = self._solve(effect[effect.sparsity().row(), 0], start, self._row_reads[k])
        if len(points):
            points = self._safe(k, points[terms(points)[0][:, 0] < 0], True)
        if not len(points):
            return ""
        return (
            f"the input has no effect on it at the safe state {self._shown(k, points)}, where it "
            "needs one. Near there the input grows without bound, or the barrier is broken. Write "
            "a squared bound, such as b**2 - x[0]**2, as two: [b - x[0], b + x[0]]. Otherwise "
            "raise alpha and bound the speed, or use a PredictiveFilter."
        )

    def _gain(self, k: int, terms: Callable[[Array], list[Array]]) -> str:
        # The states that no barrier bounds, such as a velocity, are tried up to a length of 1.
        others = np.delete(self._h_reads[self._related(k)], self._related(k).index(k), axis=0)
        bounded = self._h_reads[k] | others.any(axis=0)
        length = np.linalg.norm(
            self._draws[:, self._row_reads[k] & ~bounded], axis=1, keepdims=True
        )
        start = self._draws * np.where(bounded, self._sizes, 1 / np.maximum(length, 1.0))
        lower, upper = self._system.plant.bounds()

        def beyond_limits(softening: float) -> Array:
            """Return the states on the edge of the row's set at which no input meets it."""
            given = np.column_stack([start, np.full(_SAMPLES, softening)])
            points = self._solve(self._links[k][-1], given, self._h_reads[k])
            if not len(points):
                return points
            unforced, effect = terms(points)
            best = np.where(effect != 0, np.maximum(effect * lower, effect * upper), 0).sum(axis=1)
            return self._safe(k, points[unforced[:, 0] + best < -1e-9 * best], False)

        if not len(points := beyond_limits(1.0)):
            return ""
        for softening in _SOFTENINGS:
            if not len(beyond_limits(softening)):
                gain = self._alphas[k][0].gain
                return (
                    f"the input limits cannot follow alpha = {gain:g}: at the safe state "
                    f"{self._shown(k, points)} it brakes too late. Lower alpha to about "
                    f"{gain * softening:.2g} and bound the speed by another barrier, or use a "
                    "PredictiveFilter, which needs no gain."
                )
        return ""

    def _numeric(self, *expressions: Any) -> Callable[[Array], list[Array]]:
        """Return a function from points (rows) to each expression's entries there (rows)."""
        import casadi

        function = casadi.Function("row", self._symbols, [casadi.vec(e) for e in expressions])
        values = self._system.values
        return lambda points: [out.full().T for out in function.call([points.T, 0.0, values])]

    def _solve(self, equations: Any, points: Array, free: Any) -> Array:
        """Return where Newton's method takes the points, by their `free` states, if to a root."""
        states, points = np.flatnonzero(free), points.copy()
        both = self._numeric(equations, jacobian(equations, self._system.x[states.tolist()]).T)
        first = last = np.inf
        for iteration in range(_ITERATIONS):
            residual, slopes = both(points)
            slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(len(points), -1, len(states))
            size = np.abs(residual).max(axis=1)
            first = size if iteration == 0 else first
            solved = size <= _CONVERGED * first
            if not np.any((size < 0.7 * last) & ~solved):
                break
            last = size
            move = (np.linalg.pinv(slopes, 1e-10) @ residual[..., None])[..., 0]
            points[:, states] -= np.where(solved[:, None], 0.0, move)
        return points[solved & np.isfinite(points).all(axis=1)]

    def _related(self, k: int) -> list[int]:
        """Return the rows whose h reads only states on which the k-th row depends."""
        return np.flatnonzero(~self._h_reads[:, ~self._row_reads[k]].any(axis=1)).tolist()  # type: ignore[no-any-return]

    def _safe(self, k: int, points: Array, strictly: bool) -> Array:
        """Return those where the related rows hold. Unless strictly, the k-th may be at zero."""
        if len(points):
            h, lowest = self._numeric(self._links[k][0], self._lowest[k])(points)
            points = points[(lowest + (-1e-3 if strictly else 1e-3) * np.abs(h))[:, 0] > 0]
        if len(points):
            others = [row for row in self._related(k) if row != k]
            points = points[(self._all_lowest(points)[0][:, others] > 0).all(axis=1)]
        return points

    def _shown(self, k: int, points: Array) -> str:
        """Return the smallest of these states, with zero for what the k-th row does not read."""
        states = points[:, :-1] * self._row_reads[k]
        nearest = states[np.abs(states).max(axis=1).argmin()].round(6) + 0.0
        return f"[{', '.join(f'{entry:.3g}' for entry in nearest)}]"
