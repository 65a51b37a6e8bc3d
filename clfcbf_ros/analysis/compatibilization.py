"""For each obstacle, the CLF nearest the reference that has no deadlock there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from clfcbf_ros.analysis.admissible import Admissible, repair
from clfcbf_ros.analysis.assumptions import invalid_point, valid_barriers
from clfcbf_ros.analysis.authority import limits_hold, misposed
from clfcbf_ros.analysis.budget import Budget, Stopped
from clfcbf_ros.analysis.loop import Loop, linear_drift, reduced_input
from clfcbf_ros.analysis.margin import LEAST_MARGIN, accepts, potential
from clfcbf_ros.analysis.merging import clusters
from clfcbf_ros.analysis.scope import can_follow_routes, left_out, listed
from clfcbf_ros.analysis.shapes import Compatibilization, ObstacleShape, Status, fingerprint
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.clf import meets_clf_condition
from clfcbf_ros.model.nominal import is_hurwitz
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.scenario import Scenario

Method = Literal["exact", "paper"]
METHODS: tuple[Method, ...] = ("exact", "paper")

_WAY_OUT = (
    "the plant is underactuated, and PredictiveController needs no compatible shape: add the "
    "section 'predictive: {}' to the scenario"
)


def compatibilize(
    scenario: Scenario,
    *,
    method: Method = "exact",
    time_limit: float | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Compatibilization:
    """Find for each obstacle the nearest Hessian that is compatible with the scenario's margin.

    A reference that fails the CLF condition is repaired first, and obstacles in contact are merged.
    An obstacle that no Hessian suits gets an enclosing barrier. What cannot be done is reported in
    the result, never raised. The result is repeatable unless the solve is stopped.
    Polygons and the workspace get no Hessian: the controller passes them on a free route.

    Args:
        method: "exact" searches on the exact test. "paper" runs SLSQP on the paper's B(q) and S′,
            and then applies the exact test.
        time_limit: Seconds after which to return what there is.
        cancelled: Polled during the solve, which ends once it returns true; `Event.is_set`, say.

    >>> from clfcbf_ros import load_scenario
    >>> round(compatibilize(load_scenario("example_1")).obstacles[0].distance, 2)
    0.37
    """
    if method not in METHODS:
        raise ScenarioError(f"must be {' or '.join(METHODS)}, not {method!r}", "method")
    budget, scenario = Budget(time_limit, cancelled), scenario.reduced
    reference, obstruction, warnings = _reference(scenario, budget)
    groups = clusters(scenario, budget)
    warnings += [group.warning(scenario) for group in groups if len(group.members) > 1]
    covered = [entry for group in groups for entry in group.barriers(scenario)]
    covered += [
        ((i,), each) for i, each in scenario.ellipsoids.items() if each.velocity is not None
    ]
    covered.sort(key=lambda entry: entry[0])
    shapes = [
        ObstacleShape(barrier.name, members, barrier, len(members) > 1, reference)
        for members, barrier in covered
    ]
    if obstruction is None:
        solver = _Compatibilizer(scenario, reference, method, budget)
        for index in range(len(shapes)):
            shapes[index] = solver.solve(index, shapes)
        warnings += solver.warnings(shapes)
    else:
        shapes = [replace(s, status=obstruction[0], reason=obstruction[1]) for s in shapes]
        warnings.append(obstruction[1])
    is_underactuated = scenario.plant.input_dim < scenario.dimension
    if is_underactuated and any(s.status != "stopped" and not s.success for s in shapes):
        warnings.append(_WAY_OUT)
    warnings += left_out(scenario)
    if (limits := limits_hold(scenario)) and not limits.holds:
        warnings.append(limits.detail)
    if budget.cause:
        warnings.append(f"{budget.cause}, so the result is incomplete or not the nearest")
    return Compatibilization(
        obstruction is None
        and (not scenario.polygons or can_follow_routes(scenario))
        and all(shape.success for shape in shapes),
        reference,
        tuple(shapes),
        fingerprint(scenario),
        tuple(warnings),
        reference is not scenario.hessian,
        method,
        scenario.shape.margin,
        any(group.hull is None for group in groups),
    )


def _reference(
    scenario: Scenario, budget: Budget
) -> tuple[Array, tuple[Status, str] | None, list[str]]:
    """Return the reference to use, what rules out any solve, and a warning if it was repaired."""
    A, written = scenario.nominal.closed_loop, scenario.hessian
    if reason := misposed(scenario):
        return written, ("unsupported", reason), []
    if A is None:
        reason = "compatibilization covers LTI and driftless plants, and this drift is nonlinear"
        return written, ("unsupported", reason), []
    if scenario.plant.is_driftless or (A.any() and meets_clf_condition(written, A)):
        return written, None, []
    if not is_hurwitz(A):
        reason = "no Hessian exists that meets the CLF condition, because the drift is not Hurwitz"
        return written, ("none_exists", f"{reason}; set plant.stabilize to true"), []
    try:
        repaired = repair(written, A, budget)
        sound = Admissible(A, A, 0.0).contains(repaired)
    except np.linalg.LinAlgError:
        sound = False
    if not sound:
        reason = "no Hessian was found that meets the CLF condition: the drift is ill-conditioned"
        return written, ("none_found", reason), []
    repaired.flags.writeable = False
    warning = (
        "the reference Hessian fails the CLF condition, and was repaired to the nearest that meets "
        f"it, at a distance of {np.linalg.norm(repaired - written):.4g}"
    )
    return repaired, None, [warning]


class _Compatibilizer:
    """Solves one scenario's barriers in turn."""

    def __init__(
        self, scenario: Scenario, reference: Array, method: Method, budget: Budget
    ) -> None:
        self.scenario, self.reference, self.method = scenario, reference, method
        self.budget, self.margin = budget, scenario.shape.margin
        A, g = linear_drift(scenario), reduced_input(scenario)
        self.allowed = Admissible.near(reference, A)
        self.inputs = scenario.dimension if scenario.plant.is_driftless else g.shape[1]
        self.planar = method == "exact" and scenario.dimension == self.inputs == 2
        self.shift = np.zeros((2, 2))
        if self.planar and A.any():
            self.shift = -np.linalg.solve(g.T, np.linalg.solve(g, A)) / scenario.gains.p

    def solve(self, index: int, shapes: list[ObstacleShape]) -> ObstacleShape:
        shape = shapes[index]
        if shape.barrier.velocity is not None:
            return self._anywhere(shape)
        if shape.barrier.value(self.scenario.goal) < 0:
            reason = "no Hessian exists that leads to a goal inside the obstacle"
            return replace(shape, status="none_exists", reason=reason)
        try:
            self.budget.check()
            if self._is_cramped(shape.barrier):
                loop = self._loop(shape.barrier)
                if potential(loop) is None and not accepts(loop, self.margin):
                    reason = "none was sought, because the goal is too near it to leave a margin"
                    return replace(shape, status="none_found", reason=reason)
            hessian = self._nearest(shape.barrier)
            if hessian is None:
                self.budget.check()
                return self._reshaped(shape, [s.barrier for s in shapes if s is not shape])
        except Stopped as stop:
            return replace(shape, status="stopped", reason=f"{stop} before a shape was found")
        except (np.linalg.LinAlgError, ScenarioError) as error:
            reason = f"none was found, because the problem is too ill-conditioned: {error}"
            return replace(shape, status="none_found", reason=reason)
        if hessian is self.reference:
            return shape
        return self._with_hessian(shape, hessian)

    def _anywhere(self, shape: ObstacleShape) -> ObstacleShape:
        """Without drift, a multiple of an obstacle's own Hessian is compatible wherever it is."""
        if not self.scenario.plant.is_driftless:
            reason = "with drift, no one Hessian is known to suit an obstacle wherever it moves"
            return replace(shape, status="unsupported", reason=reason)
        own = shape.barrier.hessian
        hessian = own * np.sum(own * self.reference) / np.sum(own * own)
        same = np.allclose(hessian, self.reference, rtol=1e-12, atol=1e-12 * hessian.max())
        return shape if same else self._with_hessian(shape, hessian)

    def _is_cramped(self, barrier: Obstacle) -> bool:
        """Tell whether the goal leaves the barrier next to no room to grow."""
        return 1 + 2 * barrier.value(self.scenario.goal) < min(self.margin, LEAST_MARGIN)

    def _with_hessian(self, shape: ObstacleShape, hessian: Array) -> ObstacleShape:
        hessian.flags.writeable = False
        distance = float(np.linalg.norm(hessian - self.reference))
        return replace(shape, hessian=hessian, distance=distance, status="compatibilized")

    def warnings(self, shapes: list[ObstacleShape]) -> list[str]:
        found = [
            f"obstacle {shape.name!r}: {shape.reason}"
            + ("" if shape.success else "; arrival is not promised")
            for shape in shapes
            if shape.reason and shape.status != "stopped"
        ]
        goal, start = self.scenario.goal, self.scenario.start
        close = [s.name for s in shapes if 1 <= 1 + 2 * s.barrier.value(goal) < self.margin]
        if close:
            found.append(
                f"on the goal's side, the margin of {listed(close)} is cut to the growth that "
                "reaches the goal"
            )
        for shape in shapes:
            if shape.status == "reshaped" and start is not None and shape.barrier.value(start) < 0:
                found.append(f"the start lies inside the reshaped barrier of {shape.name!r}")
        if self.inputs < self.scenario.dimension:
            invalid = []
            for shape in shapes:
                point = invalid_point(self._loop(shape.barrier))
                invalid += [] if point is None else [(shape.name, point)]
            found += [valid_barriers(invalid).detail] if invalid else []
        return found

    def _loop(self, barrier: Obstacle) -> Loop:
        return Loop.around(self.scenario, barrier.center, barrier.hessian, self.reference)

    def _nearest(self, barrier: Obstacle) -> Array | None:
        """Return the reference itself if it is compatible, else what the search finds."""
        if self.planar and not self._is_cramped(barrier):
            from clfcbf_ros.analysis import planar

            result = np.empty((2, 2))
            status = planar.planar_search(
                self.reference.copy(),
                barrier.center - self.scenario.goal,
                barrier.hessian.copy(),
                self.shift.copy(),
                self.allowed.drift.copy(),
                self.margin,
                result,
            )
            if status == planar.UNCHANGED:
                return self.reference
            if status == planar.CHANGED and self.allowed.contains(result):
                return result
        from clfcbf_ros.analysis.search import Search

        search = Search(self._loop(barrier), self.reference, self.allowed, self.margin, self.budget)
        if search.accepts(self.reference):
            return self.reference
        if self.inputs == 1:
            return None
        if self.method == "paper":
            from clfcbf_ros.analysis.paper_method import paper_search

            return paper_search(search, self.scenario, barrier)
        return search.nearest()

    def _reshaped(self, shape: ObstacleShape, neighbours: list[Obstacle]) -> ObstacleShape:
        from clfcbf_ros.analysis.reshaping import reshape, why_no_barrier

        cause = "no compatible Hessian was found, though one may exist"
        if self.inputs == 1:
            cause = (
                "no Hessian exists that is compatible with the margin: with a single input, the "
                "CLF changes neither the equilibria nor their rates"
            )
        proof = why_no_barrier(self.scenario)
        original = shape.barrier
        barrier = (
            None
            if proof
            else reshape(self.scenario, original, self.reference, neighbours, self.budget)
        )
        if barrier is not None:
            volumes = np.linalg.slogdet(np.array([original.hessian, barrier.hessian]))[1]
            growth = float(np.exp((volumes[0] - volumes[1]) / 2))
            reason = f"{cause}; the barrier is reshaped to {growth:.3g} times the volume"
            return replace(
                shape,
                barrier=barrier,
                enlarged=True,
                status="reshaped",
                reason=reason,
                growth=growth,
            )
        rest = (
            f"no valid enclosing barrier exists: {proof}"
            if proof
            else "no enclosing barrier was found that is valid and compatible and keeps clear of "
            "the goal and the other obstacles, though one may exist"
        )
        status: Status = "none_exists" if proof and self.inputs == 1 else "none_found"
        return replace(shape, status=status, reason=f"{cause}; {rest}")
