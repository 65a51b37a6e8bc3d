"""Safety between samples: rows that are added when the held input would enter an obstacle.

Where the plain QP's input is safe for the whole period, it stands unchanged.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from clfcbf_ros.compiled import compiled_lean
from clfcbf_ros.control.memory import DEMAND, GRADIENT, MAX_HOLD_ROWS, REACH, VALUE, inputs, states
from clfcbf_ros.control.rows import HOLD_PRIORITY, INSIDE, add_rate_row
from clfcbf_ros.control.sizes import Record
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import LinearPlant, Plant

# A hold row lets one period use up this share of h, and leaves the rest against rounding.
_SHARE = 0.9
_ROUNDING = 1e-13
_MAX_PIECES = 64
_SAMPLES = 8


def control_points(plant: LinearPlant, dt: float, alpha: float) -> Array:
    """Return matrices Cₖ such that the held path lies in the convex hull of x and x + Cₖẋ.

    The path is x + Φ(t)ẋ. Each piece of Φ equals its Taylor polynomial to rounding, and a
    polynomial lies in the hull of its Bernstein coefficients. None are needed if A = −kI and
    α·dt ≤ 1: the path is then straight and no faster than at its start.
    """
    A, n = plant.A, plant.state_dim
    if A[0, 0] <= 0 and np.array_equal(A, A[0, 0] * np.eye(n)):
        return np.zeros((0, n, n)) if alpha * dt <= 1 else plant.flow(dt)[None]
    speed = float(np.linalg.norm(A, 2))
    pieces = math.ceil(speed * dt)
    if pieces > _MAX_PIECES:
        raise ScenarioError(
            f"the period {dt:g} s is too long for so fast a plant: use at most "
            f"{_MAX_PIECES / speed:.3g} s",
            "simulation.dt",
        )
    span = dt / pieces
    degree = next(d for d in range(1, 30) if (speed * span) ** d / math.factorial(d + 1) < 1e-15)
    terms = [span * np.eye(n)]
    for power in range(2, degree + 1):
        terms.append(terms[-1] @ A * span / power)
    orders = range(1, degree + 1)
    blend = np.array([[math.comb(j, k) / math.comb(degree, k) for k in orders] for j in orders])
    local = np.tensordot(blend, np.array(terms), 1)
    starts = [plant.flow(piece * span) for piece in range(pieces)]
    return np.concatenate([start + (np.eye(n) + A @ start) @ local for start in starts])


@compiled_lean
def _note_row(law: Record, barrier: int, point: int) -> bool:
    """Record that a hold row is about to be added. False if there is no room for it."""
    if law.held < 0 or law.held == MAX_HOLD_ROWS:
        law.held = -1
        return False
    law.held_barrier[law.held], law.held_point[law.held] = barrier, point
    law.held += 1
    return True


@compiled_lean
def _displace(law: Record, point: Array, velocity: Array, displacement: Array) -> None:
    n = states(law)
    for j in range(n):
        displacement[j] = 0.0
        for k in range(n):
            displacement[j] += point[j, k] * velocity[k]


@compiled_lean
def guard_linear(law: Record, barriers: Array, rows: Array, points: Array) -> bool:
    """Add a row for each obstacle that the path may enter. True if the QP has changed.

    h is convex, so the path is safe if  h + ∇hᵀCₖẋ ≥ 0  for every k, which is linear in u.
    """
    n, m = states(law), inputs(law)
    count = barriers.shape[1]
    velocity, displacement, normal = law.scratch[0], law.scratch[1], law.scratch[2]
    for j in range(n):
        velocity[j] = law.f[j]
        for k in range(m):
            velocity[j] += law.g[j, k] * law.qp.z[k]
    reach, before = barriers[REACH], law.rows
    for point in range(len(points) - 1, -1, -1):
        _displace(law, points[point], velocity, displacement)
        for i in range(count):
            reach[i] = max(barriers[VALUE, i], 0.0)
        for j in range(n):
            gradient, move = barriers[GRADIENT + j], displacement[j]
            for i in range(count):
                reach[i] += gradient[i] * move
        for i in range(count):
            if reach[i] >= -_ROUNDING or barriers[VALUE, i] < INSIDE:
                continue
            skip = barriers[DEMAND, i] == -math.inf
            for row in range(law.held):
                fresh = row >= law.held - (law.rows - before)
                if law.held_barrier[row] == i and (fresh or law.held_point[row] == point):
                    skip = True
            if not skip and _note_row(law, i, point):
                for k in range(n):
                    normal[k] = 0.0
                    for j in range(n):
                        normal[k] += barriers[GRADIENT + j, i] * points[point, j, k] / law.dt
                demand = -_SHARE * max(barriers[VALUE, i], 0.0) / law.dt
                add_rate_row(law, rows, normal, demand, HOLD_PRIORITY)
    return bool(law.rows > before and law.held >= 0)


def breaches(
    plant: Plant, x: Array, u: Array, dt: float, values: Callable[[Array], Array]
) -> Array:
    """Return, for each barrier, how much faster h must rise to stay safe along the held path.

    `values` gives h of every barrier (columns) at every point (rows). Between two sub-samples,
    h is taken to dip by at most what its curvature there explains, twice over.
    """
    h = values(np.vstack([x, plant.path(x, u, dt, _SAMPLES)]))
    dip = np.maximum(np.diff(h, 2, axis=0).max(axis=0), 0) / 4
    # Next to the start, the QP's own row bounds the slope, so only the samples are checked.
    lowest = np.vstack([h[1], np.minimum(h[1:-1], h[2:]) - dip])
    times = np.arange(1, _SAMPLES + 1)[:, None] * dt / _SAMPLES
    unsafe = (lowest.min(axis=0) < np.minimum(h[0], 0) - _ROUNDING) & (h[0] >= INSIDE)
    return np.where(unsafe, (((1 - _SHARE) * np.maximum(h[0], 0) - lowest) / times).max(axis=0), 0)


def guard_nonlinear(law: Record, barriers: Array, rows: Array, extra: Array) -> bool:
    """Ask each barrier for `extra` more ḣ than the present input gives. True if any is asked."""
    n, m = law["n"], law["m"]
    velocity = law["f"][:n] + law["g"][:n, :m] @ law["qp"]["z"][:m]
    before = law["rows"]
    for i in np.flatnonzero(extra > 0):
        gradient = barriers[GRADIENT : GRADIENT + n, i].copy()
        if _note_row(law, int(i), -1):
            add_rate_row(law, rows, gradient, gradient @ velocity + 1.2 * extra[i], HOLD_PRIORITY)
    return bool(law["rows"] > before and law["held"] >= 0)
