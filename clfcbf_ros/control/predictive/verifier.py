"""Decides whether a plan is safe, whatever the optimiser thinks of it.

It integrates the plan with its own error control. Each piece of the path is enclosed in a box, and
interval arithmetic bounds every barrier over that box. A piece whose bound is too low is halved.
"""

from __future__ import annotations

import numpy as np

from clfcbf_ros.control.predictive.optimiser import REST_TOLERANCE
from clfcbf_ros.control.predictive.plan import DURATION, START, Model, Plan
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled, compiled_lean
from clfcbf_ros.model.checks import Array

# The integration error that a piece may have, in resolutions: before the next input, and after.
_NEAR_ERROR, _FAR_ERROR = 1e-3, 2e-2
# The shortest piece, as a share of its stage.
_SHORTEST = 2.0**-14
# A bound can stay too low however short the piece, as where an angle wraps. Then h at the ends of
# the shortest pieces decides. A stage that has taken _PATIENCE pieces makes do with longer ones.
_PATIENCE, _IMPATIENT = 128, 2.0**-5
_MOST_PIECES = 4096

# A new plan keeps this share of each margin. One that is already held is judged more mildly, or
# rounding would disown it.
_FLOOR, _NEW_TOLERANCE, _KEPT_TOLERANCE = 0.02, 2.0, 10.0
# How closely an orbit must close, in resolutions.
_CLOSURE = 0.25


@compiled
def verify(model: Model, plan: Plan, now: float, new: bool, whole: bool) -> tuple[bool, int]:
    """Return whether the plan keeps every h ≥ 0 and reaches its ending, and the pieces it took.

    `now` is when the state was measured. Until the next input acts, the boxes allow for the
    disturbance. If not `whole`, the stages are inputs already sent: they need no ending, and the
    states that they lead through are written into them.
    """
    n, m, q, stages = model.n, model.m, model.q, plan.stages
    # A piece is a stage's row and then a radius. What it gives is: the last state, the error, the
    # lower bound of each h, and each h at the end.
    piece, result = np.zeros(2 * n + m + 2), np.zeros(n + 1 + 2 * q)
    floors, earlier = np.zeros(q), np.zeros(n)
    count, pieces, safe = len(plan.gains), 0, True
    for i in range(n):
        piece[i] = stages[0, i]
    piece[n + m] = stages[0, START]
    _barriers_at(model, piece, result)
    for b in range(q):
        h = result[n + 1 + q + b]
        safe &= h >= 0
        floors[b] = min(_FLOOR * model.margins[b], h / 2) if new else 0.0
    for k in range(count):
        if whole and not safe:
            return False, pieces
        for j in range(m):
            u = stages[k, n + j]
            for i in range(n):
                u += plan.gains[k, j, i] * (piece[i] - stages[k, i])
            piece[n + j] = min(max(u, model.limits[0, j]), model.limits[1, j])
        if k == count - max(plan.ending.stages, 1):
            for i in range(n):
                earlier[i] = piece[i]
        near = k == 0 or not whole
        cleared, taken = cross(model, stages[k], now, near, whole, floors, piece, result)
        safe, pieces = safe and cleared, pieces + taken
        for i in range(0 if whole else n):
            stages[k + 1, i] = piece[i]
    if whole and safe:
        safe = _ends(
            model, plan, _NEW_TOLERANCE if new else _KEPT_TOLERANCE, earlier, piece, result
        )
    return safe, pieces


@compiled_lean
def _barriers_at(model: Model, piece: Array, result: Array) -> None:
    for i in range(model.n + model.m + 1, len(piece)):
        piece[i] = 0.0
    call(model.enclosure, piece, model.parameters, result)


@compiled_lean
def cross(
    model: Model,
    stage: Array,
    now: float,
    near: bool,
    hasty: bool,
    floors: Array,
    piece: Array,
    result: Array,
) -> tuple[bool, int]:
    """Move `piece` through a stage. Return whether that was safe, and the pieces it took.

    If `hasty`, it gives up at the first sign that it was not.
    """
    n, q, clock = model.n, model.q, model.n + model.m
    done, length, safe = 0.0, 1.0, True  # Shares of the stage: powers of two, so they add exactly.
    for taken in range(1, _MOST_PIECES + 1):
        piece[clock] = stage[START] + done * stage[DURATION]
        piece[clock + 1] = length * stage[DURATION]
        pushed = (piece[clock] + piece[clock + 1] - now) * near
        for i in range(n):
            piece[clock + 2 + i] = pushed * model.push_radius[i]
        call(model.enclosure, piece, model.parameters, result)
        accurate = result[n] <= (_NEAR_ERROR if near else _FAR_ERROR)
        bounded = sampled = True
        for b in range(q):
            if not result[n + 1 + b] >= floors[b]:
                bounded = False
            if not result[n + 1 + q + b] >= floors[b] + pushed * model.push_depth[b]:
                sampled = False
        if accurate and not (bounded or sampled):
            safe = False
        shortest = length <= (_SHORTEST if taken < _PATIENCE else _IMPATIENT)
        if (hasty and not safe) or (not accurate and length <= _SHORTEST):
            return False, taken
        if accurate and (bounded or shortest or not safe):
            for i in range(n):
                piece[i] = result[i]
            done += length
            if done >= 1:
                return safe, taken
            if done % (2 * length) == 0:
                length *= 2
        else:
            length /= 2
    return False, _MOST_PIECES


@compiled_lean
def _ends(
    model: Model, plan: Plan, tolerance: float, earlier: Array, piece: Array, result: Array
) -> bool:
    """Return whether the last state is `earlier` again: after a stage at rest, or once round."""
    for i in range(model.n):
        moved = piece[i] - earlier[i] - plan.ending.turn[i]
        allowed = REST_TOLERANCE * model.travel[i]
        if plan.ending.stages:
            allowed = _CLOSURE * model.resolution[i]
        if model.rest_weights[i] and not abs(moved) <= tolerance * allowed:
            return False
        piece[i] += moved * (1 if plan.ending.stages else _KEPT_TOLERANCE / tolerance)
    # What motion is left must not be about to cross a boundary.
    piece[model.n + model.m] = plan.stages[-1, START]
    _barriers_at(model, piece, result)
    clear = True
    for b in range(model.q):
        clear &= result[model.n + 1 + model.q + b] >= 0
    return clear
