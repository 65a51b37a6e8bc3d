"""The closed loop around one obstacle, in coordinates that make the obstacle the unit ball."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigvals

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Loop:
    """With x = center + Ty, equilibria solve (λG − N)y = N·d on ‖y‖ = 1, where N = pGH − A.

    Nothing here but `center` and `T` changes with the unit of length.

    Attributes:
        inverse: T⁻¹.
        d: The obstacle's centre as seen from the goal.
        g: The input matrix, with as many columns as its rank. For a driftless plant, whose
            equilibria and verdicts do not depend on it, the identity.
        input_matrix: The plant's own g(x).
    """

    center: Array
    T: Array
    inverse: Array
    d: Array
    A: Array
    g: Array
    H: Array
    p: float
    gamma: float
    input_matrix: Callable[[Array], Array]

    @classmethod
    def around(cls, scenario: Scenario, center: Array, barrier: Array, hessian: Array) -> Loop:
        """Return the loop for the ellipsoid (`center`, `barrier`) and the CLF Hessian `hessian`."""
        plant, A = scenario.plant, linear_drift(scenario)
        inverse = np.linalg.cholesky(barrier).T.astype(float)
        T = np.linalg.inv(inverse)
        g = np.eye(len(T)) if plant.is_driftless else inverse @ reduced_input(scenario)
        return cls(
            center,
            T,
            inverse,
            inverse @ (center - scenario.goal),
            inverse @ A @ T,
            g,
            T.T @ hessian @ T,
            scenario.gains.p,
            scenario.gains.gamma,
            plant.input_matrix,
        )

    @classmethod
    def of(cls, scenario: Scenario, obstacle: Obstacle) -> Loop:
        """Return the loop for `obstacle` and the scenario's own CLF."""
        return cls.around(scenario, obstacle.center, obstacle.hessian, scenario.hessian)

    def with_hessian(self, hessian: Array) -> Loop:
        """Return this loop with another CLF, given in the plant's coordinates."""
        return replace(self, H=self.T.T @ hessian @ self.T)

    @cached_property
    def pencil(self) -> tuple[Array, Array, float]:
        """M, N and the unit of λ that balance the equation into (λ/unit·M − N)y = N·d.

        Its rows follow the singular vectors of g, so that those without input are exact zeros of M.
        """
        n, rank = self.g.shape
        axes, gains, _ = np.linalg.svd(self.g)
        M = np.zeros((n, n))
        M[:rank] = gains[:, None] ** 2 * axes.T[:rank]
        N = self.p * M @ self.H - axes.T @ self.A
        unit = float(np.linalg.norm(N[:rank]) / np.linalg.norm(M)) or 1.0
        sizes = np.linalg.norm(np.hstack([unit * M, N]), axis=1, keepdims=True)
        # A row of pure rounding stays as small as it is.
        sizes[rank:][sizes[rank:] <= 1e-13 * np.linalg.norm(self.A)] = np.inf
        return unit * M / sizes, N / sizes, unit

    @cached_property
    def is_singular(self) -> bool:
        """Whether det P(λ) vanishes for every λ."""
        M, N, _ = self.pencil
        return self.g.shape[1] < len(M) and normal_rank(M, N) < len(M)

    def clf_gradient(self, y: Array, H: Array | None = None) -> Array:
        """Return ∇V at each y."""
        offset = y + self.d
        pull = ((self.H if H is None else H) @ offset[..., None])[..., 0]
        return pull / np.sqrt(self.gamma * (pull * offset).sum(-1, keepdims=True))

    def jacobian(self, multiplier: Any, g: Array, H: Array | None = None) -> Array:
        """Return J = A + λG − pGH for each multiplier."""
        G, weight = g @ g.T, np.asarray(multiplier)[..., None, None]
        return self.A + weight * G - self.p * G @ (self.H if H is None else H)


def linear_drift(scenario: Scenario) -> Array:
    """Return the drift matrix that the nominal input leaves, or raise if there is none."""
    if scenario.nominal.closed_loop is None:
        raise ScenarioError("has a nonlinear drift, and so no pencil", "plant")
    return scenario.nominal.closed_loop


def reduced_input(scenario: Scenario) -> Array:
    """Return independent columns with the same G = ggᵀ as the plant has at the goal."""
    g = scenario.plant.input_matrix(scenario.goal)
    axes, gains, _ = np.linalg.svd(g, full_matrices=False)
    keep = gains > 1e-13 * gains[0]
    return axes[:, keep] * gains[keep]


def finite_eigenvalues(slope: Array, offset: Array) -> Any:
    """Return the finite λ at which λ·slope − offset is singular, by the QZ algorithm."""
    alpha, beta = eigvals(offset, slope, homogeneous_eigvals=True, check_finite=False)
    finite = np.abs(beta) > 1e-15 * np.abs(alpha)
    return alpha[finite] / beta[finite]


def normal_rank(slope: Array, offset: Array) -> int:
    """Return the rank that λ·slope − offset has for almost every λ."""
    probes = np.array([-0.7391, 1.3247, 1j])[:, None, None] * slope - offset
    return int((np.linalg.svd(probes, compute_uv=False) > 1e-13).sum(axis=1).max())


def nearly_real(values: Any, tolerance: float = 1e-3) -> Array:
    """Return, in order, the real parts of those values that rounding may have made complex."""
    return np.unique(values.real[np.abs(values.imag) <= tolerance * (np.abs(values) + 1e-3)])
