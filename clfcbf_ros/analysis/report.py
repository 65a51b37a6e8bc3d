"""The equilibria of a scenario as it is written, with the assumptions behind their verdicts."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from clfcbf_ros.analysis import assumptions as checks
from clfcbf_ros.analysis.assumptions import Assumption
from clfcbf_ros.analysis.budget import Budget
from clfcbf_ros.analysis.equilibria import boundary_equilibria, interior_equilibria
from clfcbf_ros.analysis.loop import Loop, linear_drift
from clfcbf_ros.analysis.merging import Cover, clusters, listed
from clfcbf_ros.analysis.stability import Equilibrium
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.clf import meets_clf_condition
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class ObstacleAnalysis:
    """The equilibria that one barrier has when it acts alone.

    Attributes:
        members: Indices into the scenario's obstacles; several for a merged one.
        barrier: The ellipsoid, unless the barrier is the user's own function.
        invalid_at: A boundary point where no input acts on h and the drift points inward, if any.
    """

    name: str
    equilibria: tuple[Equilibrium, ...]
    members: tuple[int, ...]
    barrier: Obstacle | None = None
    invalid_at: Array | None = None

    @property
    def compatible(self) -> bool:
        """Whether every equilibrium on this barrier is unstable."""
        return not any(equilibrium.is_deadlock for equilibrium in self.equilibria)

    @property
    def valid_barrier(self) -> bool:
        """Whether some input keeps the state out at every point of the boundary."""
        return self.invalid_at is None

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, fit for JSON."""
        outline = self.barrier and {
            "center": self.barrier.center.tolist(),
            "hessian": self.barrier.hessian.tolist(),
        }
        return {
            "name": self.name,
            "compatible": self.compatible,
            "valid_barrier": self.valid_barrier,
            "equilibria": [equilibrium.to_dict() for equilibrium in self.equilibria],
            "members": list(self.members),
            "barrier": outline,
        }


@dataclass(frozen=True, eq=False)
class Analysis:
    """Where the closed loop with a fixed CLF can come to rest.

    Attributes:
        obstacles: One entry for each obstacle as written.
        interior: The equilibria that no barrier causes.
        exhaustive: False if a numerical search found the equilibria, and may have missed some.
        nominal: What is added to the QP's input: any of "feed_forward", "lqr" and "sontag".
        merged: The ellipsoids that the adaptive controller puts around obstacles in contact.
    """

    obstacles: tuple[ObstacleAnalysis, ...]
    interior: tuple[Equilibrium, ...]
    assumptions: tuple[Assumption, ...]
    warnings: tuple[str, ...]
    exhaustive: bool = True
    nominal: tuple[str, ...] = ()
    merged: tuple[ObstacleAnalysis, ...] = ()

    @property
    def compatible(self) -> bool:
        """Whether there is no deadlock. Never so for obstacles in contact: their corners trap."""
        stuck = any(equilibrium.is_deadlock for equilibrium in self.interior)
        return self.disjoint and not stuck and all(entry.compatible for entry in self.obstacles)

    @property
    def disjoint(self) -> bool:
        """Whether no two obstacles overlap or touch."""
        return all(check.holds for check in self.assumptions if check.name == "disjoint")

    @property
    def clf_condition(self) -> bool:
        """Whether the drift, with the nominal input, never raises the CLF."""
        return all(check.holds for check in self.assumptions if check.name == "clf_condition")

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, fit for JSON."""
        return {
            "compatible": self.compatible,
            "clf_condition": self.clf_condition,
            "exhaustive": self.exhaustive,
            "nominal": list(self.nominal),
            "obstacles": [obstacle.to_dict() for obstacle in self.obstacles],
            "merged": [obstacle.to_dict() for obstacle in self.merged],
            "interior": [equilibrium.to_dict() for equilibrium in self.interior],
            "assumptions": [asdict(assumption) for assumption in self.assumptions],
            "warnings": list(self.warnings),
        }


def analyze(scenario: Scenario) -> Analysis:
    """Find and classify the equilibria of the scenario as written, and check its assumptions.

    The list is complete for LTI and driftless plants. With a nonlinear drift it is a search.

    >>> from clfcbf_ros import load_scenario
    >>> [e.verdict for e in analyze(load_scenario("example_1")).obstacles[0].equilibria]
    ['stable', 'unstable', 'unstable']
    """
    groups = [group for group in clusters(scenario, Budget()) if len(group.members) > 1]
    barriers: list[Cover] = [((index,), o) for index, o in enumerate(scenario.obstacles)]
    barriers += [(group.members, group.hull) for group in groups if group.hull is not None]
    if scenario.nominal.closed_loop is None:
        from clfcbf_ros.analysis.general import search_scenario

        found = search_scenario(scenario, barriers)
    else:
        found = _exact(scenario, barriers)
    count = len(scenario.obstacles)
    written, merged = found.obstacles[:count], found.obstacles[count:]
    points = [("start", scenario.start), ("goal", scenario.goal)]
    valid = checks.valid_barriers(invalid_points(written))
    assumptions = (
        *(checks.point_safe(label, x, scenario.obstacles) for label, x in points if x is not None),
        checks.disjoint(scenario.obstacles),
        *found.assumptions,
        checks.feasible(scenario.plant, count, valid.holds),
        valid,
    )
    warnings = [*found.warnings, *(group.warning(scenario) for group in groups)]
    warnings += remarks(found.obstacles, scenario.plant.input_limits is not None)
    return replace(
        found, obstacles=written, merged=merged, assumptions=assumptions, warnings=tuple(warnings)
    )


def invalid_points(obstacles: tuple[ObstacleAnalysis, ...]) -> list[tuple[str, Array]]:
    """Return the name of each invalid barrier, and the point that shows it."""
    return [(entry.name, entry.invalid_at) for entry in obstacles if entry.invalid_at is not None]


def remarks(obstacles: tuple[ObstacleAnalysis, ...], limited: bool) -> list[str]:
    """Say where the paper's test disagrees with the rates, and what the analysis leaves out."""
    found = [
        f"obstacle {obstacle.name!r}: the paper's test disagrees with the exact rates at "
        f"{checks.shown(e.point)}: it says {e.paper_verdict}, and the equilibrium is {e.verdict}"
        for obstacle in obstacles
        for e in obstacle.equilibria
        if e.paper_disagrees
    ]
    if limited:
        found.append(
            "the analysis ignores the input limits, so it holds where they are not reached at rest"
        )
    return found


def _exact(scenario: Scenario, barriers: list[Cover]) -> Analysis:
    obstacles, singular, nominal, warnings = [], [], [], []
    for members, barrier in barriers:
        loop = Loop.of(scenario, barrier)
        equilibria = tuple(boundary_equilibria(loop, scenario.gains.alpha))
        invalid = checks.invalid_point(loop)
        obstacles.append(ObstacleAnalysis(barrier.name, equilibria, members, barrier, invalid))
        singular += [barrier.name] if loop.is_singular else []
        if (stall := checks.stalling_point(loop)) is not None:
            warnings.append(
                f"obstacle {barrier.name!r}: at {checks.shown(stall)} the plant can be held but no "
                "input acts on h. The rates say nothing there, and a state may creep up to it"
            )
    if scenario.nominal.feed_forward.any():
        nominal.append("feed_forward")
        warnings.append(checks.held_by(scenario.nominal.feed_forward))
    if scenario.nominal.gain.any():
        nominal.append("lqr")
        warnings.append("A is not Hurwitz, so this is the analysis of the plant that LQR closes")
    if singular:
        warnings.append(
            f"the pencil of {listed(singular)} is singular: where equilibria form a continuum, "
            "one point of each verdict stands for it"
        )
    interior = tuple(interior_equilibria(scenario))
    condition = (_clf_condition(scenario),)
    return Analysis(tuple(obstacles), interior, condition, tuple(warnings), True, tuple(nominal))


def _clf_condition(scenario: Scenario) -> Assumption:
    if scenario.plant.is_driftless:
        return Assumption("clf_condition", True, "without drift, any Hessian meets it")
    A, H = linear_drift(scenario), scenario.hessian
    holds = bool(A.any()) and meets_clf_condition(H, A)
    detail = f"the largest eigenvalue of HA + A'H is {np.linalg.eigvalsh(H @ A + A.T @ H)[-1]:+.4g}"
    if not holds:
        detail += ", so the CLF condition fails and the state need not approach the goal"
    return Assumption("clf_condition", holds, detail)
