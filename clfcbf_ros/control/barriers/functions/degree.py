"""The relative degree of each row: the first of its derivatives in time that the input acts on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from clfcbf_ros.control.system import System
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.function import UserFunction
from clfcbf_ros.tracing.rows import Rows, difference_step, jacobian
from clfcbf_ros.tracing.tracer import TRACING

# Each nested difference triples the work and costs digits.
_MAX_DEGREE, _MAX_DEGREE_BY_DIFFERENCES = 12, 5
# The input's effect on a derivative, as a share of the most that gradients of such sizes allow.
# Under the first it is rounding, and under the second it may be an error in the model's numbers.
_ROUNDING, _FAINT = 1e-12, 1e-4
# A faint effect is such an error if, over this time (s), it is under this share of a later one.
_SOON, _NEGLIGIBLE = 0.1, 0.01

# The degrees are kept for this many patterns of zeros among the parameters.
_REMEMBERED = 64

# Given a degree, at each sample (axis 0) for each row and input: the effect, and the most it could
# be. Then, for each row, whether it has an effect as it is written, which only a trace can tell.
Effects = Callable[[int], tuple[Array, Array, Any]]


class RelativeDegrees:
    """Finds the degrees at seeded states, for the parameters as they are when it is called."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._effects: list[Any] = []  # CasADi's function for each degree so far.
        self._traced: list[int] = []  # The barriers that those are for.
        self._lie: Any = None  # The last of their derivatives along the drift.
        self._known: dict[bytes, list[int]] = {}

    def __call__(self) -> list[int]:
        """Return each row's degree. Raises ScenarioError for one that the input never reaches."""
        parameters = self._system.parameters
        zeros = b"".join((parameters.get(name) == 0).tobytes() for name in self._system.names)
        if zeros not in self._known:
            self._known = dict([*self._known.items()][-_REMEMBERED:]) | {zeros: self._find()}
        return self._known[zeros]

    def _find(self) -> list[int]:
        system, degrees = self._system, np.zeros(len(self._system.owners), int)
        traced = [i for i, h in enumerate(system.barriers) if system.is_traced(h)]
        if traced != self._traced:
            self._traced, self._effects = traced, []
        if traced:
            most = min(system.n, _MAX_DEGREE)
            effects = partial(self._of_traces, [system.barriers[i] for i in traced])
            degrees[np.isin(system.owners, traced)] = _decide(effects, most, lambda _: _ROUNDING, 0)
        owners = np.array(system.owners)
        samples = [system.model.lie_derivatives(z[:-1], z[-1]) for z in system.tracer.samples]
        for index, h in enumerate(system.barriers):
            mine, most = owners == index, _MAX_DEGREE
            if index not in traced:
                rows, most = Rows([h], system.tracer), _MAX_DEGREE_BY_DIFFERENCES
                noise = partial(_noise, max(rows.precision, system.model.precision))
                effects = partial(_by_differences, rows, samples, system.m)
                degrees[mine] = _decide(effects, min(system.n, most), noise, 0.5)
            if not degrees[mine].all():
                entry = f"entry {degrees[mine].argmin()} of " * bool(mine.sum() > 1)
                raise ScenarioError(
                    f"the input never reaches {entry}it: it is in none of its first "
                    f"{min(system.n, most)} derivatives in time, so no input can keep it safe. "
                    "Check g, and which states it reads",
                    h.name,
                )
        return degrees.tolist()  # type: ignore[no-any-return]

    def _of_traces(self, barriers: list[UserFunction], degree: int) -> tuple[Array, Array, Any]:
        import casadi

        system, samples = self._system, self._system.tracer.samples
        with TRACING:
            if len(self._effects) < degree:
                h = casadi.vertcat(*(each.expression for each in barriers))
                self._lie = h if degree == 1 else system.along_drift(self._lie)
                slopes, g = jacobian(self._lie, system.x), system.g
                effect = casadi.sparsify(slopes @ g)
                sizes = [casadi.sqrt(casadi.sum2(each * each)) for each in (slopes, g.T)]
                symbols = [casadi.vertcat(system.x, system.t), system.p]
                self._effects.append(casadi.Function("effects", symbols, [effect, *sizes]))
            function = self._effects[degree - 1]
            effect, slopes, columns = (out.full() for out in function(samples.T, system.values))
            written = np.bincount(function.sparsity_out(0).row(), minlength=len(effect)) > 0
        effect = effect.reshape(len(effect), len(samples), -1).swapaxes(0, 1)
        return effect, slopes.T[:, :, None] * columns.T[:, None, :], written


def _noise(precision: float, degree: int) -> float:
    return min(1e3 * difference_step(np.zeros(1), degree, precision) ** 2, 1e-2)


def _by_differences(
    rows: Rows, samples: list[Any], m: int, degree: int
) -> tuple[Array, Array, Any]:
    effect, most = np.full((2, len(samples), rows.count, m), np.nan)
    for k, lie in enumerate(samples):
        try:
            with np.errstate(all="ignore"):
                slopes = rows.gradients(lie.x[None], np.array([lie.t]))[0]
                sizes = [np.linalg.norm(lie.bracket(r), axis=0) for r in range(1, degree + 1)]
                effect[k] = slopes @ lie.bracket(degree)
                most[k] = np.outer(np.linalg.norm(slopes, axis=1), np.max(sizes, axis=0))
        except ScenarioError:
            raise
        except Exception:  # The sample is outside its domain.
            continue
    return effect, most, False


def _decide(effects: Effects, most: int, noise: Callable[[int], float], quorum: float) -> Any:
    """Return each row's degree, or 0.

    Args:
        noise: For a degree, the share of its greatest possible size under which an effect is none.
        quorum: An effect has to show at more than this share of the samples.
    """
    degrees: Any = 0
    faint: Any = 0  # The degree at which a faint effect came first.
    faint_size: Any = 0.0
    for degree, size, shows, is_clear in _strengths(effects, most, noise, quorum):
        with np.errstate(all="ignore"):
            negligible = faint_size < _NEGLIGIBLE * size * _SOON ** (degree - faint)
        chosen = np.where((faint == 0) | negligible, degree, faint)
        degrees = np.where((degrees == 0) & is_clear, chosen, degrees)
        if degrees.all():
            break
        first = shows & (faint == 0)
        faint, faint_size = np.where(first, degree, faint), np.where(first, size, faint_size)
    return np.where(degrees == 0, faint, degrees)


def _strengths(
    effects: Effects, most: int, noise: Callable[[int], float], quorum: float
) -> Iterator[tuple[int, Array, Any, Any]]:
    """Yield each degree, and by row the effect's usual size, whether it shows, and is clear."""
    for degree in range(1, most + 1):
        effect, greatest, written = effects(degree)
        effect = np.where(np.isfinite(effect), np.abs(effect), 0.0)
        sloped = (greatest > 0).any(axis=2).sum(axis=0)
        shows, is_clear = (
            (effect > share * greatest).any(axis=2).sum(axis=0) > quorum * sloped
            for share in (noise(degree), max(noise(degree), _FAINT))
        )
        # A row may be flat at every sample, as a capped distance is.
        yield (
            degree,
            np.median(effect.max(axis=2), axis=0),
            shows,
            is_clear | ((sloped == 0) & written),
        )
