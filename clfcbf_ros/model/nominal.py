"""The nominal input u_nom, which makes the goal a stable rest point before the QP acts.

The QP minimises ‖u − u_nom‖, so the analysis applies to the plant that u_nom closes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import LinearPlant, Plant


@dataclass(frozen=True, eq=False)
class Nominal:
    """u_nom = feed_forward − gain·(x − goal).

    Attributes:
        feed_forward: The input that makes the goal a rest point.
        gain: The LQR gain (Q = I, R = I), or zero where none is needed.
        closed_loop: A − B·gain, the drift matrix that the analysis works with. It is zero for a
            driftless plant, and None where the drift is not linear.
    """

    feed_forward: Array
    gain: Array
    closed_loop: Array | None


def is_hurwitz(A: Array) -> bool:
    """Tell whether every eigenvalue of `A` has a negative real part, beyond rounding."""
    return bool(np.linalg.eigvals(A).real.max() < -1e-9 * np.abs(A).max())


def feed_forward(plant: Plant, goal: Array) -> Array:
    """Return the smallest input within the limits with f(goal) + g(goal)u = 0."""
    f, g = plant.drift(goal), plant.input_matrix(goal)
    scale = np.abs(plant.A) @ np.abs(goal) if isinstance(plant, LinearPlant) else np.abs(f) + 1e-3

    def cancels(u: Array) -> bool:
        return bool(np.linalg.norm(f + g @ u) <= 1e-9 * np.linalg.norm(scale))

    u = -np.linalg.lstsq(g, f, rcond=None)[0] + 0.0
    if not cancels(u):
        raise ScenarioError("cannot be held: no input cancels the drift there", "goal")
    lower, upper = plant.bounds()
    if not cancels(np.clip(u, lower, upper)):
        from scipy.optimize import linprog

        bounds = np.column_stack([lower, upper])
        found = linprog(np.zeros(len(u)), A_eq=g, b_eq=-f, bounds=bounds, method="highs")
        if not found.success:
            raise ScenarioError(
                f"cannot be held: it needs the input {u.round(6).tolist()}, which is outside "
                "plant.input_limits",
                "goal",
            )
        u = found.x
    return np.clip(u, lower, upper)


def linear_nominal(plant: Plant, goal: Array) -> Nominal:
    """Return the affine part of the nominal input."""
    n = plant.state_dim
    steady, gain = feed_forward(plant, goal), np.zeros((plant.input_dim, n))
    if plant.is_driftless:
        return Nominal(steady, gain, np.zeros((n, n)))
    if not isinstance(plant, LinearPlant):
        return Nominal(steady, gain, None)
    A, B = plant.A, plant.B
    if plant.stabilize and not is_hurwitz(A):
        try:
            gain = B.T @ solve_continuous_are(A, B, np.eye(n), np.eye(plant.input_dim))
        except (np.linalg.LinAlgError, ValueError):
            gain = np.zeros_like(gain)
        if not is_hurwitz(A - B @ gain):
            raise ScenarioError(
                "cannot be stabilized: A has a mode that does not decay and that B cannot move",
                "plant",
            )
    return Nominal(steady, gain, A - B @ gain)


def sontag(drift_rate: Any, input_rate: Array) -> Array:
    """Return  u = −(a + √(a² + ‖b‖⁴)) b / ‖b‖²,  where a = L_f V and b = L_g V.

    This is the universal formula of Sontag (Systems & Control Letters 13, 1989).
    """
    return -sontag_gain(drift_rate, input_rate) * input_rate  # type: ignore[no-any-return]


def sontag_gain(drift_rate: Any, input_rate: Array) -> Any:
    """Return the factor by which `sontag` multiplies −b."""
    square = input_rate @ input_rate
    if square == 0:
        return 0.0
    root = np.hypot(drift_rate, square)
    # For a < 0 the usual form subtracts nearly equal numbers.
    return (drift_rate + root) / square if drift_rate > 0 else square / (root - drift_rate)


def nonlinear_nominal(plant: Plant, steady: Array, f: Array, g: Array, gradient: Array) -> Array:
    """Return u_nom where the plant has this f and g: `steady` plus Sontag's feedback on a CLF."""
    if plant.is_driftless or not plant.stabilize:
        return steady
    return steady + sontag(gradient @ (f + g @ steady), gradient @ g)
