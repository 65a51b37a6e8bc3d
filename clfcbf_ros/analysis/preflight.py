"""What can be known to go wrong with a run before it begins."""

from __future__ import annotations

import numpy as np

from clfcbf_ros.analysis.assumptions import Assumption, shown
from clfcbf_ros.analysis.authority import limits_hold
from clfcbf_ros.analysis.scope import can_follow_routes
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import DoubleIntegrator
from clfcbf_ros.model.scenario import Scenario


def run_checks(scenario: Scenario, routed: bool) -> list[Assumption]:
    """Check the limits, and the start if there is one.

    Args:
        routed: Whether obstacles can close the way: there are polygons, or ellipsoids in contact.
    """
    checks = [limits_hold(scenario)]
    if scenario.start is not None and scenario.robot is None:
        if isinstance(scenario.plant, DoubleIntegrator):
            checks.append(_can_stop(scenario, scenario.plant, scenario.start))
        if routed and can_follow_routes(scenario):
            checks.append(_route_exists(scenario, scenario.start[: scenario.dimension]))
    return [check for check in checks if check is not None]


def cautions(scenario: Scenario, routed: bool = False) -> list[str]:
    """Say which of `run_checks` fail."""
    if scenario.predictive is not None:  # These are all about the CLF's controller.
        return []
    checks = run_checks(scenario, routed or bool(scenario.polygons))
    return [check.detail for check in checks if not check.holds]


def _route_exists(scenario: Scenario, start: Array) -> Assumption | None:
    from clfcbf_ros.analysis.roadmap import roadmap_of

    if any(each.velocity is None and each.value(start) < 0 for each in scenario.barriers):
        return None
    route = roadmap_of(scenario).route(start)
    if route is None:
        detail = f"there is no route from {shown(start)} to the goal: the obstacles close every way"
        return Assumption("route_exists", False, detail)
    length = np.linalg.norm(np.diff(np.vstack([start, route]), axis=0), axis=1).sum()
    return Assumption(
        "route_exists", True, f"a free route of length {length:.4g} leads to the goal"
    )


def _can_stop(scenario: Scenario, plant: DoubleIntegrator, start: Array) -> Assumption:
    """Check that the hardest straight braking, over v·‖v‖∞/(2·max_acceleration), meets nothing."""
    position, velocity = np.split(start, 2)
    speed = np.abs(velocity).max()
    if speed > plant.max_speed * (1 + 1e-9):
        detail = f"the start is too fast: {speed:g} is over max_speed, {plant.max_speed:g}"
        return Assumption("can_stop", False, detail)
    if speed > 0 and scenario.barriers:
        from clfcbf_ros.model.obstacles.distances import barrier_met

        way = velocity * speed / (2 * plant.max_acceleration)
        if (index := barrier_met(scenario.barriers, position, position + way)) is not None:
            detail = (
                f"the start is too fast to stop: braking takes {np.linalg.norm(way):.3g}, and "
                f"{scenario.barriers[index].name!r} is in the way, so a run can collide"
            )
            return Assumption("can_stop", False, detail)
    return Assumption("can_stop", True, "the mass can brake from its start without a collision")
