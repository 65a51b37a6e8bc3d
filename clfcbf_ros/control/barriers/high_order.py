"""Barriers of any relative degree, from functions that are only evaluated and differentiated.

While the input does not reach ψ, that is while L_g ψ = 0, take the next link of the chain

    ψ₀ = h,    ψₖ₊₁ = L_f ψₖ + ∂ψₖ/∂t + αₖ(ψₖ).

The last link is an ordinary barrier. Keeping it non-negative keeps every link so, from any state
where they all are (Xiao and Belta, "Control Barrier Functions for Systems with High Relative
Degree", 2019).

A link is a function of z = (x, t, parameters).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from clfcbf_ros.control.barriers.base import DEMAND, GAIN, GRADIENT, INSIDE, RATE, VALUE, Barrier
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.state import QPState, states
from clfcbf_ros.control.traced import run_at_state, sampler
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.tracing.plant import TracedPlant
from clfcbf_ros.model.tracing.tape import blank, input_row, input_rows, output_rows, scratch_row
from clfcbf_ros.model.tracing.tracer import Formula, difference_step

# A chain's outputs, before the gradient of its last link ψ: h, the least link before ψ, ψ, α(ψ)
# and ∂ψ/∂t.
_H, _BEFORE, _LAST, _ALPHA, _RATE, _GRADIENT = range(6)

# Each nested difference triples the work and costs digits.
_MAX_DEGREE, _MAX_DEGREE_BY_DIFFERENCES = 12, 5
# A state rests at this ψ, so that neither rounding nor a difference's error takes it past zero.
_STANDOFF, _STANDOFF_BY_DIFFERENCES = 1e-11, 1e-7
# While an earlier link is negative, the row asks for this much more speed along ∇ψ. Without it,
# that link could tend to zero for ever.
_OUTWARD_SPEED = 0.05


@dataclass(frozen=True)
class Chain:
    """A barrier h(z), with a class-K function for each link, and its index in a result.

    Attributes:
        gradient: The last link's gradient in x, if it is not to be derived.
    """

    h: Formula
    alphas: Sequence[Formula]
    owner: int
    gradient: Formula | None = None


def _along_drift(plant: TracedPlant, formula: Formula, z: Any, order: int) -> Any:
    """Return L_f formula + ∂formula/∂t."""
    n = plant.state_dim
    flow = [*plant.drift(z[:n]), 1.0, *np.zeros(len(z) - n - 1)]
    return plant.tracer.derivative(formula, z, [flow], order)[0]


def relative_degree(plant: TracedPlant, h: Formula, parameters: Array, name: str) -> int:
    """Return the least r for which L_g L_f^(r−1) h is not zero at every sample point."""
    tracer, n, tail = plant.tracer, plant.state_dim, np.append(0.0, parameters)
    most = min(n, _MAX_DEGREE_BY_DIFFERENCES if tracer.failure else _MAX_DEGREE)

    def lie(z: Any, times: int, order: int) -> Any:
        return _along_drift(plant, lambda y: lie(y, times - 1, order), z, order) if times else h(z)

    for degree in range(1, most + 1):

        def terms(z: Any, r: int = degree) -> list[Any]:
            slope = tracer.derivative(lambda y: lie(y, r - 1, r), z, np.eye(n, len(z)), r)
            g = plant.input_matrix(z[:n])
            return [*(slope @ g), *np.sum(g * g, axis=0) * (slope @ slope)]

        reach, square = np.hsplit(tracer.sample(terms, 2 * plant.input_dim, tail), 2)
        noise = min(1e3 * difference_step(tail, degree) ** 2, 1e-2) if tracer.failure else 1e-12
        sloped = (square > 0).any(axis=1).sum()
        reached = (np.abs(reach) > noise * np.sqrt(square)).any(axis=1).sum()
        if reached > (sloped / 2 if tracer.failure else 0):  # Some differences are mere noise.
            return degree
        if not sloped:  # It is flat at every sample, as a capped distance can be.
            if tracer.failure:
                break
            if not tracer.vanishes(lambda z: terms(z)[: plant.input_dim], n + len(tail)):
                return degree
    raise ScenarioError(
        f"the input never reaches it: it is in none of its first {most} derivatives in time, so "
        "no input can keep it safe. Check g, and which states it reads",
        name,
    )


class HighOrder(Barrier):
    """The last link of each chain. Its own kernel takes differences; `twins` are compiled."""

    def __init__(self, plant: TracedPlant, chains: Sequence[Chain], parameters: Array) -> None:
        self._plant, self._chains, self.moves = plant, chains, bool(len(parameters))
        n = plant.state_dim
        tape = blank(n + 1 + len(parameters), len(chains) * (_GRADIENT + n))
        super().__init__(Kernel(self._write_by_differences, tape), [c.owner for c in chains])
        self._z = input_rows(tape, 0)
        self._parameters = [self._z[n + 1 :]]
        self.set_parameters(parameters)

    def twins(self) -> list[Kernel]:
        """Return the compiled kernel, unless there are no columns, and the sampler."""
        size, first = len(self._z), self._plant.state_dim + 1
        rows = Kernel(_write, self._plant.tracer.tape((self._terms, size)))
        path = sampler(self._plant, self._last_links, size)
        self._parameters += [
            input_rows(k.parameters, i)[first:] for i, k in enumerate((rows, path))
        ]
        self.set_parameters(self._z[first:, 0])
        return [rows, path] if self.count else [path]

    def attach(self, columns: Array) -> None:
        super().attach(columns)
        columns[GAIN] = 0.0

    def set_parameters(self, parameters: Array) -> None:
        """Use these from the next step."""
        for rows in self._parameters:
            rows[:] = parameters[:, None]

    def links(self, chain: Chain, z: Any, count: int) -> list[Any]:
        """Return the first `count` links of a chain."""
        if count == 1:
            return [chain.h(z)]
        earlier = self.links(chain, z, count - 1)
        before = partial(self._link, chain, count - 1)
        rate = _along_drift(self._plant, before, z, len(chain.alphas))
        return [*earlier, rate + chain.alphas[count - 2](earlier[-1])]

    def values(self, points: Array) -> Array:
        z, n = self._z[:, 0].copy(), self._plant.state_dim
        times = z[n] + self._dt * np.arange(1, len(points) + 1) / len(points)
        path = (np.r_[x, t, z[n + 1 :]] for x, t in zip(points, times, strict=True))
        return np.array([self._last_links(z) for z in path])

    def _link(self, chain: Chain, count: int, z: Any) -> Any:
        return self.links(chain, z, count)[-1]

    def _last_links(self, z: Any) -> list[Any]:
        return [self._link(chain, len(chain.alphas), z) for chain in self._chains]

    def _terms(self, z: Any) -> list[Any]:
        terms, axes = [], np.eye(self._plant.state_dim + self.moves, len(z))
        standoff = _STANDOFF_BY_DIFFERENCES if self._plant.tracer.failure else _STANDOFF
        for chain in self._chains:
            degree = len(chain.alphas)
            *earlier, last = links = self.links(chain, z, degree)
            if chain.gradient is None:
                link = partial(self._link, chain, degree)
                slopes = self._plant.tracer.derivative(link, z, axes, degree)
            else:
                slopes = chain.gradient(z)
            terms += [links[0], reduce(np.minimum, earlier or [math.inf]), last]
            terms += [chain.alphas[-1](last - standoff), slopes[-1] if self.moves else 0.0]
            terms += list(slopes[: self._plant.state_dim])
        return terms

    def _write_by_differences(self, state: QPState, table: Array, tape: Array, first: int) -> float:
        self._dt, self._z[: state.n + 1, 0] = state.dt, (*state.x[: state.n], state.time)
        with np.errstate(all="ignore"):
            output_rows(tape, 0)[:, 0] = self._terms(self._z[:, 0].copy())
        return _write(state, table, tape, first)


@compiled_lean
def _write(state: QPState, table: Array, tape: Array, first: int) -> float:
    n, lowest = states(state), math.inf
    tape[input_row(tape, 0) + n, 0] = state.time
    row = run_at_state(state, tape)
    for i in range(first, first + (scratch_row(tape, 0) - row) // (_GRADIENT + n)):
        before, last, square = tape[row + _BEFORE, 0], tape[row + _LAST, 0], 0.0
        for j in range(n):
            table[GRADIENT + j, i] = tape[row + _GRADIENT + j, 0]
            square += table[GRADIENT + j, i] ** 2
        demand = -tape[row + _ALPHA, 0]
        if before < INSIDE:
            demand += _OUTWARD_SPEED * math.sqrt(square)
        elif last < INSIDE and before < math.inf:
            # Too fast for its gains, but not yet past the boundary: brake in the room that is left.
            demand += 2 * last**2 / max(before, -INSIDE)
        table[VALUE, i], table[DEMAND, i], table[RATE, i] = last, demand, tape[row + _RATE, 0]
        if min(before, last) < INSIDE:
            state.inside = True
        lowest = min(lowest, tape[row + _H, 0])
        row += _GRADIENT + n
    return lowest
