"""Every equilibrium of an LTI or driftless plant with a quadratic CLF and one ellipsoid.

By the paper's Theorem 2, they solve  f + λG∇h − pG∇V̄ = 0  with h = 0 and λ ≥ 0, or with λ = 0.

The eigenvalues of two pencils propose multipliers. Newton's method on the equilibrium equations
then polishes each proposal, which works on an eigenvalue of P(λ) as well as anywhere else, and
only what satisfies the equations to rounding is kept.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clfcbf_ros.analysis.loop import (
    Loop,
    finite_eigenvalues,
    linear_drift,
    nearly_real,
    normal_rank,
    reduced_input,
)
from clfcbf_ros.analysis.stability import (
    Equilibrium,
    curvature_verdict,
    judge_boundary,
    judge_interior,
)
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.clf import clf_gradient
from clfcbf_ros.model.obstacles import barrier_values
from clfcbf_ros.model.scenario import Scenario

# Relative sizes below which an equation's residual, and a singular value, are rounding.
_RESIDUAL = 5e-14
_RANK = 1e-11
# A double root is known to the square root of the rounding, and so is its rate.
_DOUBT = 2e-7


def boundary_equilibria(loop: Loop, alpha: float = 1.0, growth: float = 1.0) -> list[Equilibrium]:
    """Return the equilibria on the obstacle grown by the factor `growth`, by rising multiplier."""
    if growth != 1:
        # The grown obstacle's h is rescaled, and its multiplier with it.
        loop = replace(
            loop,
            T=loop.T * growth,
            inverse=loop.inverse / growth,
            d=loop.d / growth,
            g=loop.g / growth,
            H=loop.H * growth**2,
        )
    solver = _PencilSolver(loop, alpha)
    found = solver.singular() if loop.is_singular else solver.regular()
    return sorted(found, key=lambda e: (float(f"{e.multiplier:.9g}"), *np.round(-e.point, 9)))


def interior_equilibria(scenario: Scenario) -> list[Equilibrium]:
    """Return the rest points away from the obstacles: the null space of pGH − A, if it has one.

    One safe point stands for the whole subspace. There is none under the CLF condition.
    """
    if scenario.plant.is_driftless:
        return []
    A, g, H = linear_drift(scenario), reduced_input(scenario), scenario.hessian
    p, n = scenario.gains.p, scenario.dimension
    axes = np.linalg.svd(g)[0].T
    pull = p * axes @ g @ g.T @ H
    pull[g.shape[1] :] = 0
    sizes = np.linalg.norm(pull, axis=1, keepdims=True) + np.linalg.norm(A)
    _, values, rows = np.linalg.svd((axes @ A - pull) / np.where(sizes > 0, sizes, 1))
    null = rows[values <= 1e-13]
    if not len(null):
        return []
    spans = [np.linalg.norm(o.center - scenario.goal) for o in scenario.ellipsoids.values()]
    lengths = min(spans, default=2.0) * 0.5 ** np.arange(1, 12)
    jacobian = A - p * g @ g.T @ H
    doubt = 1e-12 * np.linalg.norm(jacobian) * np.eye(n)
    found = []
    for direction in _directions(len(null)) @ null:
        points = scenario.goal + lengths[:, None] * direction
        safe = (barrier_values(scenario.barriers, points) > 0).all(axis=1)
        if safe.any():
            gradient = clf_gradient(H, direction, scenario.gains.gamma)
            rates, verdict = judge_interior(jacobian, doubt, g, gradient, p)
            member = Equilibrium(0.0, points[safe][0], rates[0].real, verdict, rates)
            found.append(_in_continuum(member, len(null)))
    return [_most_attractive(found)] if found else []


def _directions(dimension: int) -> Array:
    """Return unit vectors that sample a sphere, the same ones every time."""
    spread = np.random.default_rng(0).normal(size=(64 * (dimension > 1), dimension))
    spread = np.vstack([np.eye(dimension), -np.eye(dimension), spread])
    return spread / np.linalg.norm(spread, axis=1, keepdims=True)


def _in_continuum(member: Equilibrium, dimension: int) -> Equilibrium:
    """Allow for the rates along a continuum, which are zero whatever rounding makes of them."""
    across = sorted(member.rates, key=abs)[dimension:]
    repels = member.verdict == "unstable" and any(rate.real > 0 for rate in across)
    verdict = member.verdict if repels or not dimension else "marginal"
    return replace(member, verdict=verdict, dimension=dimension)


def _most_attractive(family: list[Equilibrium]) -> Equilibrium:
    return next((member for member in family if member.is_deadlock), family[0])


class _PencilSolver:
    """Solves (ℓM − N)y = w on ‖y‖ = 1, where ℓ is the multiplier in the pencil's own unit."""

    def __init__(self, loop: Loop, alpha: float) -> None:
        self.loop, self.alpha = loop, alpha
        self.M, self.N, self.unit = loop.pencil
        self.w = self.N @ loop.d
        self.n = len(self.w)
        self.span = 1 + float(np.linalg.norm(loop.d))

    def regular(self) -> list[Equilibrium]:
        poles = nearly_real(finite_eigenvalues(self.M, self.N))
        poles = poles[poles > -1e-9]
        levels, y = self.polish(*self.proposals(np.concatenate([self.roots(), poles])))
        # Newton's method can also run off to λ = ∞, at a point where no input acts on h.
        runaway = (levels > 1e6) & (np.linalg.norm(y @ self.M.T, axis=1) < _RANK)
        lone = (levels > -1e-12) & ~runaway
        rings: dict[float, Equilibrium] = {}
        for pole in poles:
            # A ring so slightly broken that no rate along it has a sign still counts as one.
            points, dimension = self.section(pole, _DOUBT * min(pole, 1.0))
            width = 10 * _DOUBT * pole + 1e-12
            if dimension > 0 and all(abs(pole - known) > width for known in rings):
                on_ring = np.abs(levels - pole) <= width
                rings[pole] = self.family(pole, np.vstack([y[on_ring], points]), dimension)
                lone &= ~on_ring
        return [*rings.values(), *self.distinct(levels[lone], y[lone])]

    def singular(self) -> list[Equilibrium]:
        """Handle det P ≡ 0: solutions exist at isolated multipliers, or along whole intervals."""
        M = np.column_stack([self.M, np.zeros(self.n)])
        N = np.column_stack([self.N, self.w / self.span])
        rank, random = normal_rank(M, N), np.random.default_rng(0)
        # The rank of [P, w] can only drop where that of a square projection does.
        left, right = random.normal(size=(rank, self.n)), random.normal(size=(self.n + 1, rank))
        special = nearly_real(finite_eigenvalues(left @ M @ right, left @ N @ right), 1e-9)
        special = special[(special > 1e-9) & (special < 1e9)]
        found: list[tuple[Array, Equilibrium]] = []
        curves: dict[str, list[Equilibrium]] = {}
        for level in [0.0, *special, *self.sweep()]:
            points, dimension = self.section(level)
            for group in [points] if dimension > 0 else points[:, None]:
                if not self.away_from_goal(group[0]) or any(
                    np.linalg.norm(group[0] - y) < 1e-7 for y, _ in found
                ):
                    continue
                member = self.family(level, group, dimension)
                unactuated = np.linalg.norm(self.M @ group[0]) < 1e-9
                if not unactuated and level > 0 and len(self.section(level * 1.001)[0]):
                    member = _in_continuum(member, dimension + 1)
                    curves.setdefault(member.verdict, []).append(member)
                else:
                    found.append((group[0], member))
        return [e for _, e in found] + [curve[len(curve) // 2] for curve in curves.values()]

    def sweep(self) -> Array:
        """Return a grid of multipliers, with those where the solutions pass nearest the centre."""
        from scipy.optimize import minimize_scalar

        def depth(level: float) -> float:
            return float(np.linalg.norm(np.linalg.pinv(level * self.M - self.N, _RANK) @ self.w))

        grid = np.geomspace(1e-5, 1e5, 121)
        depths = [depth(level) for level in grid]
        nearest = [
            minimize_scalar(depth, bounds=(grid[k - 1], grid[k + 1]), method="bounded").x
            for k in range(1, len(grid) - 1)
            if depths[k] < (1 - 1e-9) * min(depths[k - 1], depths[k + 1])
        ]
        return np.sort(np.concatenate([grid, nearest]))

    def roots(self) -> Array:
        """Return the roots of z, from a pencil that holds w and not the worse scaled wwᵀ."""
        n, size = self.n, 2 * self.n + 1
        slope, offset = np.zeros((size, size)), np.zeros((size, size))
        slope[:n, n:-1], slope[n:-1, :n] = self.M.T, self.M
        offset[:n, n:-1], offset[n:-1, :n] = self.N.T, self.N
        offset[:n, :n] = np.eye(n)
        offset[n:-1, -1] = offset[-1, n:-1] = self.w
        offset[-1, -1] = -1
        roots = nearly_real(finite_eigenvalues(slope, offset))
        return roots[roots > -1e-6]

    def row_sizes(self, levels: Array) -> Array:
        """Return the size of the terms in each equation, to measure rounding by."""
        slope, offset = np.linalg.norm(self.M, axis=1), np.linalg.norm(self.N, axis=1)
        return np.abs(levels)[..., None] * slope + offset + 1e-100

    def section(self, level: float, slack: float = 0.0) -> tuple[Array, int]:
        """Return points where a line or plane of solutions cuts the boundary, and the dimension."""
        sizes = self.row_sizes(np.array(level))
        left, values, right = np.linalg.svd((level * self.M - self.N) / sizes[:, None])
        null, w = values <= _RANK + slack, left.T @ (self.w / sizes)
        nearest = (w[~null] / values[~null]) @ right[~null]
        room = 1 - nearest @ nearest
        if not null.any() or room < -_RANK or np.abs(w[null]).max() > _RANK * self.span + slack:
            return np.empty((0, self.n)), 0
        if room <= _RANK:
            return nearest[None], 0
        return nearest + np.sqrt(room) * _directions(null.sum()) @ right[null], int(null.sum()) - 1

    def family(self, level: float, points: Array, dimension: int) -> Equilibrium:
        members = [self.classify(level, y) for y in points if self.away_from_goal(y)]
        return _most_attractive([_in_continuum(member, dimension) for member in members])

    def proposals(self, levels: Array) -> tuple[Array, Array]:
        """Return P⁻¹w for each multiplier, and what P's weak directions offer in its place."""
        sizes = self.row_sizes(levels)
        P = (levels[:, None, None] * self.M - self.N) / sizes[:, :, None]
        left, values, right = np.linalg.svd(P)
        parts = np.einsum("kij,ki->kj", left, self.w / sizes) / np.maximum(values, 1e-15)
        last = np.broadcast_to(np.arange(self.n) == self.n - 1, parts.shape)
        weak = last | (values < 1e-5)
        variants = [parts]
        for free, direction in ((last, last), (weak, last), (weak, weak * parts + 1e-100 * last)):
            firm = np.where(free, 0, parts)
            room = np.maximum(1 - (firm * firm).sum(axis=1, keepdims=True), 0)
            fill = np.sqrt(room) * direction / np.linalg.norm(direction, axis=1, keepdims=True)
            variants += [firm + fill, firm - fill]
            if not (weak & ~last).any():
                break
        y = np.einsum("vkj,kji->vki", variants, right).reshape(-1, self.n)
        levels, lengths = np.tile(levels, len(variants)), np.linalg.norm(y, axis=1)
        near = np.abs(lengths - 1) < 0.5
        return levels[near], y[near] / lengths[near, None]

    def residuals(self, levels: Array, y: Array) -> tuple[Array, Array]:
        """Return the residuals, and the largest of each relative to the terms that make it up."""
        residual = levels[:, None] * (y @ self.M.T) - (y + self.loop.d) @ self.N.T
        sizes = self.row_sizes(levels / self.span) * self.span
        return residual, np.abs(residual / sizes).max(axis=1)

    def polish(self, levels: Array, y: Array) -> tuple[Array, Array]:
        """Return the proposals that Newton's method turns into solutions, the best first."""
        n = self.n
        residual, errors = self.residuals(levels, y)
        best_levels, best_y, best = levels.copy(), y.copy(), errors.copy()
        index, stalls = np.arange(len(y)), np.zeros(len(y))
        for _ in range(60):
            go = (errors > 2e-16) & (errors < 1e-3) & (stalls < np.where(errors < _RESIDUAL, 1, 4))
            if not go.any():
                break
            index, stalls = index[go], stalls[go]
            levels, y, residual = levels[go], y[go], residual[go]
            sizes, stride = self.row_sizes(levels), np.abs(levels) + 1e-6
            system = np.zeros((len(y), n + 1, n + 1))
            system[:, :n, :n] = levels[:, None, None] * self.M - self.N
            system[:, :n, n], system[:, n, :n] = stride[:, None] * (y @ self.M.T), y
            system[:, :n] /= sizes[:, :, None]
            step = np.einsum(
                "kij,kj->ki", np.linalg.pinv(system, 1e-15)[:, :, :n], residual / sizes
            )
            levels, y = levels - stride * step[:, n], y - step[:, :n]
            y /= np.linalg.norm(y, axis=1, keepdims=True)
            residual, errors = self.residuals(levels, y)
            stalls = np.where(errors < 0.5 * best[index], 0, stalls + 1)
            better = errors < best[index]
            best_levels[index[better]], best_y[index[better]] = levels[better], y[better]
            best[index[better]] = errors[better]
        order = np.argsort(best, kind="stable")[: (best <= _RESIDUAL).sum()]
        return best_levels[order], best_y[order]

    def distinct(self, levels: Array, y: Array) -> list[Equilibrium]:
        """Join solutions that rounding cannot tell apart: the point between them solves too."""
        found = []
        while len(y):
            same = np.linalg.norm(y - y[0], axis=1) < 1e-3
            middle = y[same] + y[0]
            middle /= np.linalg.norm(middle, axis=1, keepdims=True)
            same[same] = self.fit(middle, (levels[same] + levels[0]) / 2) <= 2 * _RESIDUAL
            same[0] = True
            if self.away_from_goal(y[0]):
                member = self.classify(levels[0], y[0])
                copies = np.flatnonzero(same & (np.linalg.norm(y - y[0], axis=1) > 1e-10))
                if any(self.classify(levels[k], y[k]).verdict != member.verdict for k in copies):
                    member = replace(member, verdict="marginal")
                found.append(member)
            levels, y = levels[~same], y[~same]
        return found

    def fit(self, y: Array, levels: Array) -> Array:
        """Return the error at each y with the multiplier, near its level, that suits it best."""
        sizes = self.row_sizes(levels)
        slope, residual = y @ self.M.T / sizes, self.residuals(levels, y)[0] / sizes
        shift = (slope * residual).sum(axis=1) / ((slope * slope).sum(axis=1) + 1e-300)
        return self.residuals(levels - shift, y)[1]

    def away_from_goal(self, y: Array) -> bool:
        return bool(np.linalg.norm(y + self.loop.d) > 1e-9)

    def classify(self, level: float, y: Array) -> Equilibrium:
        loop, multiplier = self.loop, max(float(level), 0.0) * self.unit
        point = loop.center + loop.T @ y
        driftless = not loop.A.any() and loop.g.shape[1] == self.n
        g = loop.inverse @ loop.input_matrix(point) if driftless else loop.g
        doubt = (_DOUBT * multiplier + 1e-14 * self.unit * self.span) * g @ g.T
        jacobian = loop.jacobian(multiplier, g)
        if loop.g.shape[1] < self.n:
            # Some rates belong to the drift alone, and are what is left when the rest of J cancels.
            drift = _DOUBT * np.abs(np.linalg.eigvals(loop.A)).max()
            doubt += (drift + 1e-13 * np.linalg.norm(jacobian)) * np.eye(self.n)
        doubt += 1e-12 * np.linalg.norm(loop.A) * np.eye(self.n)
        rates, verdict = judge_boundary(jacobian, doubt, g, y, loop.clf_gradient(y), loop.p)
        if level < 1e-13 and verdict == "stable":
            # With λ = 0 this is the end of a line of interior equilibria.
            verdict = "marginal"
        # The paper applies its test to P(λ) in the plant's own coordinates.
        if driftless:
            P = loop.inverse.T @ loop.jacobian(multiplier, np.eye(self.n)) @ loop.inverse
        else:
            P = loop.T @ jacobian @ loop.inverse
        rate = rates[0].real if rates else -self.alpha
        paper = curvature_verdict(P, loop.inverse.T @ y)
        return Equilibrium(multiplier, point, rate, verdict, rates, 0, paper)
