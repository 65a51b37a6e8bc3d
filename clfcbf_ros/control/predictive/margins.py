"""How far a plan keeps from each boundary and from the input limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import expm

from clfcbf_ros.control.predictive.plan import Model
from clfcbf_ros.model.checks import Array

if TYPE_CHECKING:
    from clfcbf_ros.control.predictive.scaled import Scaled

Boundary = tuple[Array, Array, Array]

# A barrier without a slope, such as a step, has this share of its usual size as its margin.
_FLAT_SHARE = 0.01
# A plan is given this share of its horizon, and at least this many periods, to answer a push.
_REACTION_SHARE, _REACTION_PERIODS, _REACTION_STEPS = 0.25, 6, 8
# The reserve is this many times the share of the input that would cancel the disturbance.
_RESERVE_FACTOR = 2.5


def barrier_margins(boundaries: list[Boundary], resolution: Array) -> Array:
    """Return how much each h changes over one resolution, at its boundary."""
    margins = np.ones(len(boundaries))
    for row, (_, values, gradients) in enumerate(boundaries):
        slopes = np.linalg.norm(gradients * resolution, axis=1)
        if slopes.any():
            margins[row] = np.median(slopes[slopes > 0])
        elif values.any():
            margins[row] = _FLAT_SHARE * np.median(abs(values[values != 0]))
    return margins


def allow_for(
    disturbance: Array,
    model: Model,
    scaled: Scaled,
    boundaries: list[Boundary],
    horizon: float,
    delay: float,
    anchor: Array,
) -> Model:
    """Return the model with room for a bounded push on each ẋ.

    A plan keeps ever farther from the boundaries, up to what the push can do before feedback has
    answered it. It also leaves some of the input for that feedback: the limits shrink towards
    `anchor`. `horizon` and `delay` are in seconds.
    """
    push, n = disturbance / scaled.scale, scaled.n
    reaction = delay + max(_REACTION_PERIODS * model.dt, _REACTION_SHARE * horizon)
    A, B = scaled.linearised(scaled.states, scaled.inputs)
    # No two paths part faster than under the largest entries of ∂ẏ/∂y (the comparison lemma).
    growth = np.zeros((n + 1, n + 1))
    growth[:n, :n], growth[:n, n] = abs(A).max(axis=0), push
    growth[range(n), range(n)] = np.maximum(0, A.diagonal(axis1=1, axis2=2).max(axis=0))
    radius = expm(growth * (delay + model.dt))[:n, n] / (delay + model.dt)
    depth, tightening = np.zeros((2, scaled.q))
    for row, (points, _, gradients) in enumerate(boundaries):
        if len(points):
            step = reaction / _REACTION_STEPS
            flow = expm(scaled.linearised(points, scaled.inputs[: len(points)])[0] * step / 2)
            effect, total = gradients[:, None] @ flow, 0.0
            for _ in range(_REACTION_STEPS):
                total, effect = total + step * abs(effect) @ push, effect @ flow @ flow
            depth[row], tightening[row] = (abs(gradients) @ radius).max(), np.quantile(total, 0.9)
    matched = np.quantile((abs(np.linalg.pinv(B)) @ push).max(axis=1), 0.5)
    moves = model.rest_weights * push * model.stage_time
    share = min(1.0, max(matched, moves.max()))
    reserve = min(_RESERVE_FACTOR * share, (1 + share) / 2, 0.9)
    limits = np.r_[scaled.limits, anchor + (1 - reserve) * (scaled.limits[2:] - anchor)]
    return model._replace(
        limits=limits,
        tightening=np.maximum(tightening, depth * reaction) / model.margins,
        reaction_time=reaction,
        push_radius=radius,
        push_depth=depth,
    )
