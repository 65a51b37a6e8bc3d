"""The chain that leads from a barrier of any relative degree to one that the input acts on.

While the input does not reach ψ, that is while L_g ψ = 0, take the next link

    ψ₀ = h,    ψₖ₊₁ = L_f ψₖ + ∂ψₖ/∂t + αₖ(ψₖ).

The last link is an ordinary barrier. Keeping it non-negative keeps every link so, from any state
where they all are (Xiao and Belta, "Control Barrier Functions for Systems with High Relative
Degree", 2019).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clfcbf_ros.control.barriers.base import DEMAND, GRADIENT, RATE, SAMPLES, VALUE
from clfcbf_ros.control.rows import RELATIVE_STANDOFF, STANDOFF
from clfcbf_ros.control.system import System
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, bounded
from clfcbf_ros.tracing.function import UserFunction
from clfcbf_ros.tracing.lie import LieDerivatives
from clfcbf_ros.tracing.rows import Rows, jacobian
from clfcbf_ros.tracing.tracer import Tracer

# These barriers sample the path themselves, so they put the table's SAMPLES to other uses. In each
# step: h, the least link before the last (or +inf), and Σ|∂h/∂xⱼ|, which turns a length into an h.
H, BEFORE, SCALE = range(SAMPLES, SAMPLES + 3)
# Once: the relative degree, α(1) of the last link, and whether h may be a bowl in all the states.
DEGREE, SLOPE, MAY_BE_BOWL = range(SAMPLES + 3, SAMPLES + 6)

# On the slow path a state rests this far from the boundary, for the error of the differences.
_STANDOFF_BY_DIFFERENCES = 1e-7


@dataclass(frozen=True)
class ClassK:
    """gain·h, or a user's function. One that is meant only for h ≥ 0 is mirrored."""

    gain: float = 0.0
    function: UserFunction | None = None
    mirrored: bool = False

    @classmethod
    def checked(cls, alpha: Any, tracer: Tracer, dt: float) -> ClassK:
        """Return a gain (1/s) or a function as a ClassK, or raise ScenarioError."""
        if not callable(alpha):  # To fall by more than itself in a period would make a link bounce.
            return cls(min(bounded(alpha, "alpha", 1e-9, 1e9), 1 / dt))
        function = tracer.untraced_function(alpha, "alpha")
        below, zero, half, one = map(function.value_or_nan, (-0.5, 0, 0.5, 1))
        if not (zero == 0 and 0 < half <= one):
            raise ScenarioError("must be zero at zero and increase", "alpha")
        return cls(float(one), tracer.class_k(alpha, "alpha"), not below < 0)

    @property
    def traced(self) -> bool:
        """Whether it takes symbols."""
        return self.function is None or self.function.expression is not None

    def of_symbol(self, h: Any, system: System) -> Any:
        """Return its expression."""
        import casadi

        if self.function is None:
            return self.gain * h
        value = self.function.trace.function(
            casadi.fabs(h) if self.mirrored else h, system.t, system.p
        )
        return casadi.sign(h) * value if self.mirrored else value

    def of_number(self, h: float, t: float) -> float:
        """Return its value."""
        if self.function is None:
            return self.gain * h
        return float(
            np.sign(h) * self.function(abs(h), t) if self.mirrored else self.function(h, t)
        )


class TracedChains:
    """The chains of some rows, in the system's symbols.

    Args:
        rows: Their indices in the table, which has `count` columns.
        alphas: For each, a class-K function for each link.
        softening: A factor on every class-K function.

    Attributes:
        links: For each row, all its links.
    """

    def __init__(
        self,
        system: System,
        rows: Sequence[int],
        alphas: Sequence[Sequence[ClassK]],
        softening: Any = 1,
    ) -> None:
        import casadi

        self._system, self.rows, self._alphas = system, rows, alphas
        self.h = casadi.vertcat(casadi.SX(0, 1), *(system.expression(row) for row in rows))
        self.links = [[h] for h in casadi.vertsplit(self.h)] if rows else []
        for k in range(1, max(map(len, alphas), default=0)):
            longer = [i for i, each in enumerate(alphas) if len(each) > k]
            rates = system.along_drift(casadi.vertcat(*(self.links[i][-1] for i in longer)))
            for i, rate in zip(longer, casadi.vertsplit(rates), strict=True):
                alpha = alphas[i][k - 1].of_symbol(self.links[i][-1], system)
                self.links[i].append(rate + softening * alpha)
        self.last = casadi.vertcat(casadi.SX(0, 1), *(links[-1] for links in self.links))

    def fields(self, count: int) -> tuple[Any, list[int]]:
        """Return what each step writes into a table of `count` columns, and the places for it."""
        import casadi

        system, rows = self._system, np.array(self.rows, dtype=int)
        z = casadi.vertcat(system.x, system.t)
        slopes = casadi.sparsify(jacobian(self.last, z))
        standoffs = casadi.fabs(slopes) @ (STANDOFF + RELATIVE_STANDOFF * casadi.fabs(z))
        room = casadi.vertsplit(self.last - standoffs) if self.rows else []
        columns: dict[int, Any] = {
            VALUE: [self.last],
            DEMAND: [-a[-1].of_symbol(h, system) for a, h in zip(self._alphas, room, strict=True)],
            H: [self.h],
            BEFORE: [casadi.mmin(casadi.vertcat(np.inf, *links[:-1])) for links in self.links],
            SCALE: [casadi.densify(casadi.sum2(casadi.fabs(jacobian(self.h, system.x))))],
        }
        entries, along = (np.array(each, dtype=int) for each in slopes.sparsity().get_triplet())
        fields = np.where(along == system.n, RATE, GRADIENT + along)
        places = [*(field * count + rows for field in columns), fields * count + rows[entries]]
        parts = [part for column in columns.values() for part in column]
        return casadi.vertcat(*parts, *slopes.nonzeros()), np.concatenate(places).tolist()


def _index(entries: Sequence[int]) -> Any:
    """Return ascending indices as a slice, which NumPy takes much faster, if they have no gap."""
    is_whole = entries[-1] - entries[0] == len(entries) - 1
    return slice(entries[0], entries[-1] + 1) if is_whole else np.array(entries)


class CalledChains:
    """The chains of some rows of one relative degree, by differences.

    Args:
        source: Functions that have these rows, as its entries `picks`.
        rows: Their indices in the table.
    """

    def __init__(
        self,
        source: Rows,
        picks: Sequence[int],
        rows: Sequence[int],
        alphas: Sequence[Sequence[ClassK]],
    ) -> None:
        self.source, self.picks, self.rows = source, _index(picks), _index(rows)
        self._alphas, self.degree = alphas, len(alphas[0])
        self._gains = np.array([[alpha.gain for alpha in each] for each in alphas]).T
        self._gain_product = self._gains[:-1].prod(axis=0)
        self._linear = all(alpha.function is None for each in alphas for alpha in each)

    def links(self, lie: LieDerivatives) -> Array:
        """Return each link (rows) of each chain."""
        if self.degree == 1:
            return self.source.at(lie.x[None], np.array([lie.t]))[:, self.picks]
        if self.degree == 2:
            h, rate = (each[self.picks] for each in lie.rate(self.source))
            return np.array([h, rate + self._alpha(0, h[None], lie.t)[0]])
        return self._along_drift(lie)[0]

    def write(self, lie: LieDerivatives, table: Array) -> None:
        """Write what `TracedChains.fields` gives."""
        source, picks, rows, n = self.source, self.picks, self.rows, len(lie.x)
        farthest = float(np.abs(lie.x).max())
        noise = source.precision * max(1.0, farthest)
        if self.degree == 1:
            point = lie.x[None], np.array([lie.t])
            links, slopes = self.links(lie), source.gradients(*point)[0][picks]
            rate = (source.time_rates(*point) + np.zeros((1, source.count)))[0][picks]
            size = scale = np.abs(slopes).sum(axis=1)
        else:
            links, drift_rate, spacing, here = self._along_drift(lie)
            effect, bracket = lie.effect(source, here, self.degree)
            effect = effect[picks]
            # The row needs only ∇ψᵀg and the whole rate, so this much of the gradient will do.
            slopes = effect @ lie.input_inverse
            rate = drift_rate - slopes @ lie.drift
            scale = (np.abs(effect) / np.maximum(np.abs(bracket).max(axis=0), 1e-300)).max(axis=1)
            size = np.abs(slopes).sum(axis=1) + scale * self._gain_product
            noise /= spacing ** (self.degree - 1 - source.has_gradient)
        is_exact = self.degree == 1 and source.has_gradient and not source.takes_time
        standoff = STANDOFF if is_exact else _STANDOFF_BY_DIFFERENCES
        standoff += RELATIVE_STANDOFF * farthest + 10 * noise
        table[VALUE, rows], table[RATE, rows], table[H, rows] = links[-1], rate, links[0]
        table[DEMAND, rows] = -self._alpha(-1, (links[-1] - standoff * size)[None], lie.t)[0]
        table[BEFORE, rows], table[SCALE, rows] = links[:-1].min(axis=0, initial=np.inf), scale
        table[GRADIENT : GRADIENT + n, rows] = slopes.T

    def _along_drift(self, lie: LieDerivatives) -> tuple[Array, Array, float, Array]:
        """Return the links, the last one's rate, the samples' spacing, and more for `effect`."""
        stencil, values, rates, here = lie.along_drift(self.source, self.degree)
        link, rate, middle = values[:, self.picks], rates[:, self.picks], len(values) // 2
        links = [link[middle]]
        for k in range(self.degree - 1):
            link = rate + self._alpha(k, link, lie.t)
            rate = stencil.differentiate @ (link - link[middle])
            links.append(link[middle])
        return np.array(links), rate[middle], stencil.spacing, here

    def _alpha(self, k: int, values: Array, t: float) -> Array:
        """Return the k-th class-K function of each chain (columns), at each of its values."""
        if self._linear:
            return self._gains[k] * values  # type: ignore[no-any-return]
        chains = list(enumerate(self._alphas))
        return np.array([[each[k].of_number(row[i], t) for i, each in chains] for row in values])
