"""The request and reply of ``Compatibilize.srv``. Importing this needs ``clfcbf_interfaces``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from clfcbf_interfaces import msg
from clfcbf_interfaces.srv import Compatibilize

from clfcbf_ros.analysis.equilibria import boundary_equilibria
from clfcbf_ros.analysis.loop import Loop
from clfcbf_ros.analysis.shapes import Compatibilization, ObstacleShape
from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.checks import MAX_SCENARIO_DIMENSION, Array
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.plants import InputLimits, LinearPlant
from clfcbf_ros.model.scenario import Scenario, check_obstacle_count
from clfcbf_ros.model.settings import Gains, ShapeSettings

SERVICE = Compatibilize

# The request's name for what a scenario calls otherwise.
_FIELDS = {
    "A": "a",
    "B": "b",
    "plant": "a, b",
    "clf.hessian": "reference_hessian",
    "lower": "input_lower",
    "upper": "input_upper",
    "input_limits.lower": "input_lower",
}


def read_request(request: Any) -> Scenario:
    """Return the problem that a request poses, or raise ScenarioError with the field's name."""
    try:
        return _scenario(request)
    except ScenarioError as error:
        raise ScenarioError(error.cause, _FIELDS.get(error.key, error.key)) from None


def reply(scenario: Scenario, result: Compatibilization) -> Any:
    """Return the response for a search's result."""
    failed = [f"{shape.name}: {shape.reason}" for shape in result.obstacles if not shape.success]
    return Compatibilize.Response(
        success=result.success,
        message="" if result.success else "; ".join(failed or result.warnings),
        reference_hessian=result.reference_hessian.ravel().tolist(),
        shapes=[_shape(scenario, result, shape) for shape in result.obstacles],
        warnings=list(result.warnings),
    )


def _scenario(request: Any) -> Scenario:
    n = math.isqrt(len(request.a))
    if not 0 < n <= MAX_SCENARIO_DIMENSION or n * n != len(request.a):
        cause = f"has {len(request.a)} numbers, not n x n for 1 to {MAX_SCENARIO_DIMENSION} states"
        raise ScenarioError(cause, "a")
    if not len(request.b) or len(request.b) % n:
        raise ScenarioError(f"has {len(request.b)} numbers, not {n} rows of equal length", "b")
    limits = None
    if len(request.input_lower) or len(request.input_upper):
        limits = InputLimits(np.array(request.input_lower), np.array(request.input_upper))
    plant = LinearPlant(
        np.reshape(request.a, (n, n)), np.reshape(request.b, (n, -1)), input_limits=limits
    )
    check_obstacle_count(len(request.obstacles))
    obstacles = []
    for index, entry in enumerate(request.obstacles):
        with located(f"obstacles[{index}]"):
            obstacles.append(_obstacle(entry, n))
    optional: dict[str, Any] = {"goal": np.array(request.goal)} if len(request.goal) else {}
    if len(request.reference_hessian):
        optional["hessian"] = _square(request.reference_hessian, n, "reference_hessian")
    return Scenario(
        plant,
        obstacles=tuple(obstacles),
        gains=Gains(request.p, request.gamma, request.alpha),
        shape=ShapeSettings(margin=request.margin),
        **optional,
    )


def _obstacle(entry: Any, n: int) -> Obstacle:
    if len(entry.center) != n:
        raise ScenarioError(f"has {len(entry.center)} numbers, not {n}", "center")
    if not len(entry.hessian):
        if not len(entry.semi_axes):
            raise ScenarioError("is empty, and so is hessian: give one of them", "semi_axes")
        return Obstacle.from_semi_axes(entry.center, entry.semi_axes, entry.angle_deg, entry.name)
    if len(entry.semi_axes) or entry.angle_deg:
        raise ScenarioError("takes the place of semi_axes and angle_deg: give one only", "hessian")
    return Obstacle(np.array(entry.center), _square(entry.hessian, n, "hessian"), entry.name)


def _square(numbers: Any, n: int, field: str) -> Array:
    if len(numbers) != n * n:
        raise ScenarioError(f"has {len(numbers)} numbers, not {n} x {n}", field)
    return np.reshape(numbers, (n, n))


def _shape(scenario: Scenario, result: Compatibilization, shape: ObstacleShape) -> Any:
    barrier = shape.barrier

    def equilibria(hessian: Array) -> list[Any]:
        loop = Loop.around(scenario, barrier.center, barrier.hessian, hessian)
        return [
            msg.Equilibrium(
                point=each.point.tolist(),
                multiplier=float(each.multiplier),
                rate=float(each.rate),
                verdict=each.verdict,
                deadlock=each.is_deadlock,
                dimension=each.dimension,
            )
            for each in boundary_equilibria(loop, scenario.gains.alpha)
        ]

    return msg.ObstacleShape(
        name=shape.name,
        members=list(shape.members),
        success=shape.success,
        verdict=shape.status,
        reason=shape.reason,
        hessian=shape.hessian.ravel().tolist(),
        distance=float(shape.distance),
        barrier=msg.Obstacle(
            name=shape.name,
            center=barrier.center.tolist(),
            hessian=barrier.hessian.ravel().tolist(),
        ),
        enlarged=shape.enlarged,
        equilibria=equilibria(shape.hessian),
        reference_equilibria=equilibria(result.reference_hessian),
    )
