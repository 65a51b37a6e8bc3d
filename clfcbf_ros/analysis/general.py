"""Equilibria of a nonlinear problem, by a numerical search that is not exhaustive.

The search solves  f + λG∇h − pG∇V̄ = 0  on h = 0 (the paper's Theorem 2) from many seeded starts,
and classifies each solution by its Lemma 1. Here f is the drift that the nominal input leaves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares, root

from clfcbf_ros.analysis import assumptions as checks
from clfcbf_ros.analysis.assumptions import Assumption
from clfcbf_ros.analysis.merging import Cover
from clfcbf_ros.analysis.report import Analysis, ObstacleAnalysis, invalid_points, remarks
from clfcbf_ros.analysis.stability import (
    Equilibrium,
    curvature_verdict,
    judge_boundary,
    judge_interior,
    tangent_basis,
)
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, bounded, vector
from clfcbf_ros.model.general import GeneralProblem, ScalarField
from clfcbf_ros.model.geometry import ball_map
from clfcbf_ros.model.scenario import Scenario

# What a user's function may raise, far from where it was meant to be used.
_OUT_OF_DOMAIN = (ArithmeticError, ValueError)


def analyze_general(
    problem: GeneralProblem, box: tuple[ArrayLike, ArrayLike] | None = None, samples: int = 100
) -> Analysis:
    """Search for the equilibria of a general problem, and sample its assumptions.

    Args:
        box: The lower and upper corner of the region to start from. By default it is centred on the
            goal and reaches twice as far as the start, or 10 units if there is none.
        samples: The number of starts, for the interior and for each barrier.

    Raises:
        ScenarioError: If a gradient is wrong, or the boundary of a barrier cannot be found.
    """
    problem.require_goal("a search for deadlocks")
    n, goal = len(problem.goal), problem.goal
    if box is None:
        span = 0.0 if problem.start is None else 2 * float(np.linalg.norm(problem.start - goal))
        box = (goal - (span or 10.0), goal + (span or 10.0))
    lower, upper = vector(box[0], "box.lower", n), vector(box[1], "box.upper", n)
    if not np.all(lower < upper):
        raise ScenarioError("its lower corner must be below its upper one", "box")
    search = _Search(problem, lower, upper, int(bounded(samples, "samples", 1, 1e6)))
    search.check_gradient(problem.clf, "clf")
    for index, barrier in enumerate(problem.barriers):
        search.check_gradient(barrier, f"barriers[{index}]")
    outlines = [search.outline(barrier) for barrier in problem.barriers]
    obstacles = tuple(
        search.barrier(barrier, outline, (index,))
        for index, (barrier, outline) in enumerate(zip(problem.barriers, outlines, strict=True))
    )
    found = search.report(obstacles)
    meeting = [
        [a.name, b.name]
        for (a, on_a), (b, on_b) in combinations(zip(problem.barriers, outlines, strict=True), 2)
        if any(b.value(x) <= 0 for x in on_a) or any(a.value(x) <= 0 for x in on_b)
    ]
    points = [("start", problem.start), ("goal", goal)]
    valid = checks.valid_barriers(invalid_points(obstacles))
    assumptions = (
        *(checks.point_safe(label, x, problem.barriers) for label, x in points if x is not None),
        checks.disjoint_unless(meeting),
        *found.assumptions,
        checks.feasible(problem.plant, len(obstacles), valid.holds),
        valid,
    )
    limited = problem.plant.input_limits is not None
    warnings = (*found.warnings, *remarks(obstacles, limited))
    return replace(found, assumptions=assumptions, warnings=warnings)


def search_scenario(scenario: Scenario, barriers: list[Cover], samples: int = 40) -> Analysis:
    """Search a scenario with nonlinear drift. Its barriers' boundaries are known in advance."""
    goal = scenario.goal
    spans = [
        np.linalg.norm(o.center - goal) + np.linalg.norm(ball_map(o.hessian)) for _, o in barriers
    ]
    spans += [] if scenario.start is None else [np.linalg.norm(scenario.start - goal)]
    span = 2 * float(max(spans, default=0.0)) or 10.0
    still = tuple(obstacle for obstacle in scenario.obstacles if obstacle.velocity is None)
    problem = GeneralProblem.from_scenario(replace(scenario, obstacles=still))
    search = _Search(problem, goal - span, goal + span, samples)
    directions = np.random.default_rng(0).normal(size=(samples, len(goal)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    obstacles = []
    for members, o in barriers:
        outline = list(o.center + directions @ ball_map(o.hessian).T)
        found = search.barrier(ScalarField(o.value, o.gradient, o.name), outline, members)
        obstacles.append(replace(found, barrier=o))
    return search.report(tuple(obstacles))


class _Search:
    def __init__(self, problem: GeneralProblem, lower: Array, upper: Array, samples: int) -> None:
        self.problem, self.n = problem, len(lower)
        self.span = float(np.linalg.norm(upper - lower))
        self.points = np.random.default_rng(0).uniform(lower, upper, (samples, self.n))

    def drift(self, x: Array) -> Array:
        plant = self.problem.plant
        return plant.drift(x) + plant.input_matrix(x) @ self.problem.nominal_input(x)

    def terms(self, x: Array, barrier: ScalarField | None) -> tuple[Array, Array, Array]:
        """Return f, pG∇V̄ and G∇h."""
        g = self.problem.plant.input_matrix(x)
        normal = np.zeros(self.n) if barrier is None else np.asarray(barrier.gradient(x), float)
        pull = self.problem.p * self.problem.transformed_gradient(x)
        return self.drift(x), g @ (pull @ g), g @ (normal @ g)

    def field(self, x: Array, multiplier: float, barrier: ScalarField | None) -> Array:
        drift, pull, push = self.terms(x, barrier)
        return drift - pull + multiplier * push

    def check_gradient(self, field: ScalarField, key: str) -> None:
        """Raise unless the gradient is that of the value, at most of a few sample points."""
        step = 1e-6 * self.span

        def error(x: Array) -> Array:
            slopes = [field.value(x + h) - field.value(x - h) for h in step * np.eye(self.n)]
            measured, given = np.array(slopes) / (2 * step), np.asarray(field.gradient(x), float)
            if given.shape != measured.shape:
                return np.array(np.inf)
            return np.array(np.linalg.norm(given - measured) / np.linalg.norm(measured))

        errors = [e for e in _each(error, self.points[:15]) if not np.isnan(e)]
        if errors and np.median(errors) > 1e-2:
            raise ScenarioError("does not match the differences of its value", f"{key}.gradient")

    def outline(self, barrier: ScalarField) -> list[Array]:
        """Return points on h = 0, by Newton's method along the gradient from each sample."""

        def project(x: Array) -> Array | None:
            for _ in range(100):
                normal = np.asarray(barrier.gradient(x), float)
                step = barrier.value(x) * normal / (normal @ normal)
                length = np.linalg.norm(step)
                if length < 1e-11 * self.span:
                    return x
                x = x - step * min(1.0, 0.25 * self.span / length)
            return None

        found = list(_each(project, self.points))
        if not found:
            cause = f"leads to no point on the boundary of {barrier.name!r}; give one around it"
            raise ScenarioError(cause, "box")
        return found

    def barrier(
        self, barrier: ScalarField, outline: list[Array], members: tuple[int, ...]
    ) -> ObstacleAnalysis:
        size = float(np.linalg.norm(np.ptp(outline, axis=0)))
        size = size if size > 1e-9 * self.span else self.span

        def solve(start: Array) -> Array | None:
            drift, pull, push = self.terms(start, barrier)
            speed = np.linalg.norm(drift) + np.linalg.norm(pull)
            unit = speed / np.linalg.norm(push)
            height = size * np.linalg.norm(barrier.gradient(start))

            def equations(z: Array) -> Array:
                # The solver's steps are relative to the unknowns, so these are kept near one.
                x = start + size * (z[:-1] - 1)
                return np.append(
                    self.field(x, unit * z[-1], barrier) / speed, barrier.value(x) / height
                )

            guess = np.append(
                np.ones(self.n), np.maximum(push @ (pull - drift) / (push @ push) / unit, 0.1)
            )
            z = root(
                equations, guess, options={"xtol": 1e-13, "factor": 0.2, "maxfev": 60 * self.n}
            ).x
            solved = np.abs(equations(z)).max() < 1e-11 and z[-1] >= 0
            return np.append(start + size * (z[:-1] - 1), unit * z[-1]) if solved else None

        solutions = self._distinct(_each(solve, outline), size)
        found = [self._classified(z[:-1], float(z[-1]), barrier, size) for z in solutions]
        found.sort(key=lambda equilibrium: equilibrium.multiplier)
        invalid = self._invalid_point(barrier, outline, size)
        return ObstacleAnalysis(barrier.name, tuple(found), members, None, invalid)

    def report(self, obstacles: tuple[ObstacleAnalysis, ...]) -> Analysis:
        """Add the interior, the CLF condition and the nominal input to the barriers' results."""
        problem, plant = self.problem, self.problem.plant
        warnings = [
            "these equilibria come from a numerical search that is not exhaustive, and the "
            "assumptions are checked at sample points: there may be deadlocks that are not listed"
        ]
        nominal = []
        if problem.feed_forward.any():
            nominal.append("feed_forward")
            warnings.append(checks.feed_forward_in_use(problem.feed_forward))
        if plant.stabilize and not plant.is_driftless:
            nominal.append("sontag")
            warnings.append("this is the analysis of the plant that Sontag's formula closes")
        condition = (self._clf_condition(),)
        return Analysis(
            obstacles, self._interior(), condition, tuple(warnings), False, tuple(nominal)
        )

    def _interior(self) -> tuple[Equilibrium, ...]:
        goal = self.problem.goal

        def equations(z: Array) -> Array:
            # Dividing by the distance keeps the solver from the root at the goal.
            return self.field(goal + self.span * z, 0.0, None) / np.linalg.norm(z)

        def solve(start: Array) -> Array | None:
            options = {"xtol": 1e-13, "maxfev": 40 * self.n}
            x = goal + self.span * root(equations, (start - goal) / self.span, options=options).x
            drift, pull, _ = self.terms(x, None)
            solved = np.linalg.norm(drift - pull) <= 1e-10 * np.linalg.norm(pull)
            if not (solved and np.linalg.norm(x - goal) < 10 * self.span):
                return None
            return x if all(barrier.value(x) > 0 for barrier in self.problem.barriers) else None

        solutions = self._distinct(_each(solve, self.points), self.span)
        return tuple(self._classified(x, 0.0, None, self.span) for x in solutions)

    def _distinct(self, solutions: Iterator[Array], size: float) -> list[Array]:
        kept: list[Array] = []
        for z in solutions:
            known = [self.problem.goal, *(other[: self.n] for other in kept)]
            if np.linalg.norm(np.array(known) - z[: self.n], axis=1).min() > 1e-5 * size:
                kept.append(z)
        return kept

    def _classified(
        self, x: Array, multiplier: float, barrier: ScalarField | None, size: float
    ) -> Equilibrium:
        problem = self.problem

        def differences(step: float) -> Array:
            columns = [
                self.field(x + h, multiplier, barrier) - self.field(x - h, multiplier, barrier)
                for h in step * np.eye(self.n)
            ]
            return np.array(columns).T / (2 * step)

        jacobian, coarse = differences(1e-6 * size), differences(1e-5 * size)
        error = np.linalg.norm(jacobian - coarse) + 1e-6 * np.linalg.norm(jacobian)
        g, slope = problem.plant.input_matrix(x), np.asarray(problem.clf.gradient(x), float)
        doubt = error * np.eye(self.n)
        if barrier is None:
            rates, verdict = judge_interior(jacobian, doubt, g, slope, problem.p)
            return Equilibrium(0.0, x, rates[0].real, verdict, rates)
        normal = np.array(barrier.gradient(x), float)
        rates, verdict = judge_boundary(jacobian, doubt, g, normal, slope, problem.p)
        rate = rates[0].real if rates else problem.alpha(-1e-9) / 1e-9
        paper = curvature_verdict(jacobian, normal)
        return Equilibrium(multiplier, x, rate, verdict, rates, 0, paper)

    def _invalid_point(
        self, barrier: ScalarField, outline: list[Array], size: float
    ) -> Array | None:
        """Look for L_g h = 0 from the boundary points that come nearest to it."""
        plant = self.problem.plant
        if plant.is_driftless:
            return None
        gain = max(np.linalg.norm(plant.input_matrix(x)) for x in outline) or 1.0

        def equations(x: Array) -> Array:
            normal = np.asarray(barrier.gradient(x), float)
            both = np.append(normal @ plant.input_matrix(x) / gain, barrier.value(x) / size)
            return both / np.linalg.norm(normal)

        def solve(start: Array) -> Array | None:
            found = least_squares(equations, start, x_scale=size, gtol=1e-15, max_nfev=30)
            rise = np.asarray(barrier.gradient(found.x), float) * plant.drift(found.x)
            inward = rise.sum() < -1e-6 * np.abs(rise).sum()
            return found.x if inward and np.abs(found.fun).max() < 1e-9 else None

        nearest = sorted(outline, key=lambda x: float(np.linalg.norm(equations(x))))
        return next(_each(solve, nearest[:12]), None)

    def _clf_condition(self) -> Assumption:
        problem, goal = self.problem, self.problem.goal
        if problem.plant.is_driftless:
            return Assumption("clf_condition", True, "without drift, any CLF meets it")

        def failure(x: Array) -> Array | None:
            return x if problem.transformed_gradient(x) @ self.drift(x) >= 0 else None

        def unactuated(start: Array) -> Array | None:
            # Feedback cannot lower V where L_g V = 0, and chance alone never lands there.
            R, offset = tangent_basis(start - goal), start - goal

            def steering(z: Array) -> Array:
                slope = np.asarray(problem.clf.gradient(start + R @ z), float)
                return slope @ problem.plant.input_matrix(start + R @ z) / np.linalg.norm(slope)

            scale = float(np.linalg.norm(offset))
            found = least_squares(steering, np.zeros(self.n - 1), x_scale=scale, max_nfev=20)
            x = start + R @ found.x
            slope, held = problem.transformed_gradient(x), problem.plant.drift(x)
            held = held + problem.plant.input_matrix(x) @ problem.feed_forward
            rises = slope @ held > 1e-6 * np.linalg.norm(slope) * np.linalg.norm(held)
            return x if rises and np.abs(found.fun).max() < 1e-8 else None

        points = np.vstack([goal + (self.points - goal) * scale for scale in (1, 0.1, 0.01)])
        witness = next(_each(failure, points), None)
        if witness is None and 1 <= problem.plant.input_dim < self.n:
            witness = next(_each(unactuated, points[:: max(1, len(points) // 30)]), None)
        if witness is None:
            return Assumption("clf_condition", True, f"L_f V < 0 at {len(points)} sample points")
        return Assumption(
            "clf_condition", False, f"L_f V is not negative at {checks.shown(witness)}"
        )


def _each(solve: Callable[[Array], Array | None], starts: list[Array] | Array) -> Iterator[Array]:
    """Yield what `solve` finds from each start, passing over those that leave the domain."""
    for start in starts:
        try:
            with np.errstate(all="ignore"):
                found = solve(start)
        except _OUT_OF_DOMAIN:
            continue
        if found is not None:
            yield found
