"""Where no CLF suits an obstacle, a small ellipsoid around it that the plant can get past."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from clfcbf_ros.analysis.admissible import symmetric_basis
from clfcbf_ros.analysis.assumptions import barrier_validity
from clfcbf_ros.analysis.budget import Budget, Stopped
from clfcbf_ros.analysis.loop import Loop, linear_drift, reduced_input
from clfcbf_ros.analysis.margin import accepts, clearance, potential, usable_margin
from clfcbf_ros.analysis.settings import AIM
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.geometry import ball_map, encloses, separation
from clfcbf_ros.model.obstacles import Obstacle, stack
from clfcbf_ros.model.scenario import Scenario

MAX_RESHAPED_DIMENSION = 12
MAX_STRETCH = 30.0

# Where no input acts on h, the drift must raise it at one of these fractions of A's fastest rate:
# the first that can be had. The input near such a point grows as the fraction shrinks.
_VALIDITY = (0.4, 0.04)
# The least q at the goal, and the least factor by which the barrier and a neighbour could grow.
_GOAL_ROOM = 1.1
_NEIGHBOUR_ROOM = 1.02
# By how much SLSQP may miss a constraint; each has more room than this built in.
_SLACK = 5e-6


def why_no_barrier(scenario: Scenario) -> str:
    """Return the proof that no enclosing ellipsoid can help, or nothing if there is none."""
    if scenario.dimension == 1:
        return "on a line, any obstacle blocks the way from behind it"
    A, g = linear_drift(scenario), reduced_input(scenario)
    g = g / np.linalg.norm(g, axis=0) * np.linalg.norm(A)
    for mode in np.linalg.eigvals(A) if g.shape[1] < len(A) else ():
        values = np.linalg.svd(np.hstack([A - mode * np.eye(len(A)), g]), compute_uv=False)
        if mode.real < 0 and values[-1] <= 1e-12 * values[0]:
            return "a decaying mode that no input moves carries states into every ellipsoid"
    return ""


def reshape(
    scenario: Scenario,
    obstacle: Obstacle,
    hessian: Array,
    neighbours: Sequence[Obstacle],
    budget: Budget,
) -> Obstacle | None:
    """Return a concentric, enclosing, valid barrier that `hessian` is compatible with, if found.

    It keeps the goal outside and is disjoint from `neighbours`.
    """
    if scenario.dimension > MAX_RESHAPED_DIMENSION:
        return None
    for validity in _VALIDITY:
        problem = _Reshaping(scenario, obstacle, hessian, neighbours, validity, budget)
        barrier = problem.smallest()
        if barrier is not None or not problem.underactuated:
            return barrier
    return None


class _Reshaping:
    """The barrier is the original stretched by exp(X), with X symmetric and semi-definite.

    The logarithm of its growth in volume is then the trace of X.
    """

    def __init__(
        self,
        scenario: Scenario,
        obstacle: Obstacle,
        hessian: Array,
        neighbours: Sequence[Obstacle],
        validity: float,
        budget: Budget,
    ) -> None:
        self.scenario, self.obstacle, self.hessian, self.budget = (
            scenario,
            obstacle,
            hessian,
            budget,
        )
        self.n = n = scenario.dimension
        self.basis, self.factor = symmetric_basis(n), np.linalg.cholesky(obstacle.hessian)
        self.underactuated = reduced_input(scenario).shape[1] < n
        self.least_rise = validity * np.abs(np.linalg.eigvals(linear_drift(scenario))).max()
        self.goal_room = min(_GOAL_ROOM, 1 + obstacle.value(scenario.goal))
        self.others = centers, hessians = stack(neighbours, n)
        # Only the nearest neighbours constrain the search; all of them check its answer.
        spans = np.linalg.norm(centers - obstacle.center, axis=1)
        near = np.argsort(spans - np.linalg.norm(ball_map(hessians), axis=(1, 2)))[:16]
        self.near = centers[near], hessians[near]
        self.room = np.minimum(_NEIGHBOUR_ROOM, np.sqrt(self._apart(obstacle.hessian, *self.near)))

    def smallest(self) -> Obstacle | None:
        found: list[tuple[float, Obstacle]] = []
        valid: list[Array] = []

        def attempt(start: Array, constraints: Callable[[Array], Array]) -> None:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                x = self._descend(start, constraints)
                if self._geometric(x).min() > -_SLACK:
                    valid.append(x)
                barrier = self._accepted(x)
                if barrier is not None:
                    found.append((float(np.trace(np.tensordot(x, self.basis, 1))), barrier))

        try:
            # A valid barrier is often compatible too, and that is far cheaper to search for.
            if self.underactuated:
                for start in self._starts(3, self._geometric):
                    attempt(start, self._geometric)
            if not found and (valid or not self.underactuated):
                for start in [*valid[:1], *self._starts(3, self._all)]:
                    attempt(start, self._all)
        except Stopped:
            if not found:
                raise
        return min(found, key=lambda entry: entry[0])[1] if found else None

    def _barrier(self, x: Array) -> tuple[Array, Array]:
        """Return the barrier's Hessian, and the eigenvalues of X."""
        logs, axes = np.linalg.eigh(np.tensordot(x, self.basis, 1))
        root = self.factor @ axes * np.exp(-np.clip(logs, -1, 1 + math.log(MAX_STRETCH)))
        return root @ root.T, logs

    def _loop(self, barrier: Array) -> Loop:
        return Loop.around(self.scenario, self.obstacle.center, barrier, self.hessian)

    def _apart(self, barrier: Array, centers: Array, hessians: Array) -> Array:
        if not len(centers):
            return np.empty(0)
        return separation(self.obstacle.center, barrier, centers, hessians)

    def _geometric(self, x: Array) -> Array:
        """Return the constraints, at least zero when met, that do not involve the CLF."""
        self.budget.check()
        barrier, logs = self._barrier(x)
        loop = self._loop(barrier)
        rise = barrier_validity(loop)[0] / self.least_rise - 1 if self.underactuated else 1.0
        limits = [math.log(MAX_STRETCH) - logs[-1], np.log(loop.d @ loop.d / self.goal_room)]
        apart = np.log(self._apart(barrier, *self.near) / self.room)
        return np.concatenate([[np.arcsinh(rise)], logs - 2 * _SLACK, limits, apart])

    def _all(self, x: Array) -> Array:
        loop = self._loop(self._barrier(x)[0])
        margin = usable_margin(loop, self.scenario.shape.margin)
        room = clearance(loop, margin, potential(loop)).value - math.log(AIM)
        return np.append(self._geometric(x), min(room, 3.0))

    def _starts(self, count: int, constraints: Callable[[Array], Array]) -> Iterator[Array]:
        """Yield the seeded random stretches that come nearest to meeting the constraints."""
        random, scored = np.random.default_rng(0), []
        for _ in range(12 * count):
            root = random.normal(size=(self.n, random.integers(1, self.n + 1)))
            X = root @ root.T / np.sum(root * root) * random.uniform(0.1, 3)
            x = np.tensordot(self.basis, X + 0.01 * np.eye(self.n))
            scored.append((0.1 * np.trace(X) - np.minimum(constraints(x), 0).sum(), x))
        for _, x in sorted(scored, key=lambda entry: entry[0])[:count]:
            yield x

    def _descend(self, start: Array, constraints: Callable[[Array], Array]) -> Array:
        """Return the smallest feasible stretch that SLSQP visits, or else the start."""
        trace = np.trace(self.basis, axis1=1, axis2=2)
        best = [math.inf, start]

        def watched(x: Array) -> Array:
            values = constraints(x)
            if values.min() > -_SLACK and trace @ x < best[0]:
                best[:] = trace @ x, x.copy()
            return values

        minimize(
            lambda x: (trace @ x, trace),
            start,
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": watched},
            options={"maxiter": 30, "ftol": 1e-6, "eps": 1e-6},
        )
        return np.asarray(best[1])

    def _accepted(self, x: Array) -> Obstacle | None:
        if not self._geometric(x).min() > -_SLACK:
            return None
        barrier = Obstacle(self.obstacle.center, self._barrier(x)[0], self.obstacle.name)
        sound = (
            encloses(barrier, [self.obstacle], 0.0)
            and barrier.value(self.scenario.goal) > 0
            and np.all(self._apart(barrier.hessian, *self.others) > 1)
            and accepts(self._loop(barrier.hessian), self.scenario.shape.margin)
        )
        return barrier if sound else None
