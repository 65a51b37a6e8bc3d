"""Which obstacle the shape serves, and the push that keeps the state moving along it."""

from __future__ import annotations

import math

from clfcbf_ros.compiled import compiled_lean
from clfcbf_ros.control.memory import OWNER, VALUE
from clfcbf_ros.control.qp import FIRST, Record
from clfcbf_ros.control.rows import free_multiplier
from clfcbf_ros.model.checks import Array

# In seconds: how long a better choice must last before the shape follows it, and how long the
# push takes to build up.
_DWELL = 0.25
_RAMP = 0.25
_MAX_GAIN = 20.0
_TIE_BREAK = 1e-3
_SETTLED = 0.05


@compiled_lean
def _is_binding(law: Record, barrier: int) -> bool:
    found = False
    for a in range(law.qp.count):
        found = found or law.qp.active[a] == barrier
    return found


@compiled_lean
def choose_obstacle(law: Record, barriers: Array) -> None:
    """Set law.active to the nearest barrier in the QP's active set, with hysteresis."""
    best, lowest = -1, math.inf
    for a in range(law.qp.count):
        i = law.qp.active[a]
        if i < barriers.shape[1]:
            value = max(barriers[VALUE, i], 0.0) * (0.5 if i == law.active else 1.0)
            if value < lowest:
                best, lowest = i, value
    law.quiet = 0.0 if best == law.active else law.quiet + law.dt
    if law.active < 0 or law.quiet > max(_DWELL, 2 * law.dt):
        law.active, law.quiet = best, 0.0


@compiled_lean
def _is_settled(law: Record, target: Array) -> bool:
    error, size = 0.0, 0.0
    for i in range(law.n):
        for j in range(law.n):
            error += (law.shape.H[i, j] - target[i, j]) ** 2
            size += target[i, j] ** 2
    return error <= _SETTLED**2 * size


@compiled_lean
def push_along(law: Record, barriers: Array, rows: Array, targets: Array) -> bool:
    """Shift the nominal input along the active obstacle if the state is slow there.

    The push amplifies the motion that the QP already has, so it hastens the state past an
    unstable equilibrium, or the place of a removed one, but cannot carry it out of a stable one.
    A small fixed bias breaks the tie on an axis of symmetry. No constraint changes.
    Returns True if the QP has changed.
    """
    i, m, clf_row = law.active, law.m, barriers.shape[1]
    if i < 0 or not _is_binding(law, i) or not _is_settled(law, targets[int(barriers[OWNER, i])]):
        law.stalled = max(law.stalled - law.dt, 0.0)
        return False
    # Velocities are measured as the inputs that would cause them.
    motion, bias, pull = law.scratch[0], law.scratch[1], free_multiplier(law, rows, clf_row)
    speed, free_speed, normal, along, bias_along = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(m):
        drift = 0.0
        for j in range(law.n):
            drift += law.g_inverse[k, j] * law.f[j]
        motion[k], bias[k] = drift + law.qp.z[k], math.cos(1.0 + 2.0 * k * k)
        speed += motion[k] ** 2
        free_speed += (drift + law.qp.nominal[k] + pull * rows[FIRST + k, clf_row]) ** 2
        normal += rows[FIRST + k, i] ** 2
        along += rows[FIRST + k, i] * motion[k]
        bias_along += rows[FIRST + k, i] * bias[k]
    wanted = law.escape * math.sqrt(free_speed)
    missing = wanted - math.sqrt(speed)
    ramp = law.stalled / _RAMP
    law.stalled = min(max(law.stalled + math.copysign(law.dt, missing), 0.0), _RAMP)
    if missing <= 0 or ramp == 0 or normal == 0:
        return False
    sliding = 0.0
    for k in range(m):
        motion[k] -= along / normal * rows[FIRST + k, i]
        motion[k] += _TIE_BREAK * wanted * (bias[k] - bias_along / normal * rows[FIRST + k, i])
        sliding += motion[k] ** 2
    gain = min(missing / math.sqrt(sliding), _MAX_GAIN) if sliding > 0 else 0.0
    for k in range(m):
        law.qp.nominal[k] += ramp * gain * motion[k]
    return gain > 0
