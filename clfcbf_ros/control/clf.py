"""The CLF of a QP: a quadratic one that the shape law may reshape, or any other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clfcbf_ros.control.shape.step import configure_shape
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.scenario import Scenario

# For how long (s) V may stay risen, beyond all obstacles, before that counts as divergence.
_PATIENCE = 5.0


@dataclass(frozen=True)
class GeneralClf:
    """A CLF whose ∇V and γ(V) a kernel writes in each step. `p` is the weight on its slack.

    Without a goal, V may well rise: a car that follows another gives up its own speed.
    """

    p: float
    has_goal: bool

    def attach(self, state: QPState) -> Array:
        """Write it into a QP, and return the shape's targets: here none."""
        state.clf.present, state.clf.p, state.clf.gamma = True, self.p, 1.0
        state.divergence.watched = self.has_goal and not state.can_stop
        state.divergence.patience = math.inf
        return np.zeros((1, state.n, state.n))


@dataclass(frozen=True, eq=False)
class QuadraticClf:
    """A scenario's CLF, with its nominal input.

    Attributes:
        targets: The Hessian that suits each obstacle, and last the reference.
        escapes: Whether to hasten the state along the obstacle whose target H has reached.
        moves: Whether each step moves H towards that target.
    """

    scenario: Scenario
    targets: Array
    escapes: bool
    moves: bool

    def attach(self, state: QPState) -> Array:
        """Write it into a QP, and return the shape's targets."""
        scenario, clf, choice, n, m = self.scenario, state.clf, state.choice, state.n, state.m
        clf.present = clf.quadratic = True
        clf.p, clf.gamma, clf.center[:n] = scenario.gains.p, scenario.gains.gamma, scenario.goal
        clf.feed_forward[:m], clf.gain[:m, :n] = (
            scenario.nominal.feed_forward,
            scenario.nominal.gain,
        )
        choice.has_targets, choice.moves_shape = self.escapes, self.moves
        choice.escape = scenario.shape.escape
        watch = state.divergence
        watch.watched, watch.patience = not state.can_stop, _PATIENCE
        A = scenario.nominal.closed_loop
        turns = A is None or not np.array_equal(A, A[0, 0] * np.eye(n))
        watch.stiffens = self.escapes and turns and m >= n and not state.moving
        watch.reach = scenario.reach() if watch.watched else 0.0
        configure_shape(state.shape_law, scenario)
        return self.targets


@compiled_lean
def quadratic_clf(state: QPState, H: Array, gradient: Array) -> float:
    """Return γV and write ∇V = HΔx/(γV), where V = √(ΔxᵀHΔx/γ). Both are zero at the centre.

    This V is the inverse of the transform V̄ = ∫₀ⱽ γ of Reis and Aguiar, for V̄ = ½ΔxᵀHΔx.
    """
    n, center, square = states(state), state.clf.center, 0.0
    for i in range(n):
        slope = 0.0
        for j in range(n):
            slope += H[i, j] * (state.x[j] - center[j])
        gradient[i] = slope
        square += slope * (state.x[i] - center[i])
    demand = math.sqrt(state.clf.gamma * max(square, 0.0))
    scale = 1 / demand if demand > 0 else 0.0
    for i in range(n):
        gradient[i] *= scale
    return demand


@compiled_lean
def linear_feedback(state: QPState) -> None:
    """Write u_nom = feed_forward − gain·Δx."""
    for k in range(inputs(state)):
        nominal = state.clf.feed_forward[k]
        for j in range(states(state)):
            nominal -= state.clf.gain[k, j] * (state.x[j] - state.clf.center[j])
        state.nominal[k] = nominal
