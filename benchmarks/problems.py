"""Seeded random problems with one obstacle, for the analysis benchmarks and tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from clfcbf_ros import Gains, LinearPlant, Obstacle, Scenario

KINDS = ("driftless", "damped", "fully_actuated", "underactuated", "symmetric")


def rotation(random: np.random.Generator, n: int) -> np.ndarray:
    """Return a random orthogonal matrix."""
    return np.linalg.qr(random.normal(size=(n, n)))[0]


def definite(random: np.random.Generator, n: int, low: float, high: float) -> np.ndarray:
    """Return a symmetric matrix whose eigenvalues are log-uniform between `low` and `high`."""
    turn = rotation(random, n)
    return turn * np.exp(random.uniform(np.log(low), np.log(high), n)) @ turn.T


def random_problem(kind: str, n: int, seed: int) -> Scenario:
    """Return a problem of one of KINDS. "damped" has B = I and A = −kI.

    Semi-axes run from 0.4 to 4, and the centre is 1.2 to 6 radii from the goal. Of the references
    for a general A, about half are Lyapunov matrices; the rest often fail the CLF condition.
    """
    random = np.random.default_rng([seed, n, KINDS.index(kind)])
    gains = Gains(*np.exp(random.uniform(-1.2, 1.2, 3)))
    if kind == "symmetric":
        return _symmetric(random, n, gains)
    A, B, H = np.zeros((n, n)), np.eye(n), definite(random, n, 0.2, 5)
    if kind == "damped":
        A = -random.uniform(0.2, 3) * np.eye(n)
    else:
        inputs = random.integers(1, n) if kind == "underactuated" else n
        B = (rotation(random, n) * random.uniform(0.4, 2, n))[:, :inputs] @ rotation(random, inputs)
    if kind in ("fully_actuated", "underactuated"):
        A = random.normal(size=(n, n))
        A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.1, 1.5)) * np.eye(n)
        if random.random() < 0.5:
            H = solve_continuous_lyapunov(A.T, -H)
            H = (H + H.T) / 2
    barrier, direction = definite(random, n, 1 / 16, 1 / 0.16), random.normal(size=n)
    if random.random() < 0.6:
        # A flat side that faces the goal is what makes a deadlock.
        direction = np.linalg.eigh(barrier)[1][:, -1] + 0.1 * direction
    center = direction / np.sqrt(direction @ barrier @ direction) * random.uniform(1.2, 6)
    if kind == "underactuated" and random.random() < 0.7:
        # Equilibria need states that some input can hold, so put the obstacle across those.
        held = np.linalg.solve(A, B @ random.normal(size=B.shape[1]))
        center = held / np.sqrt(held @ barrier @ held) * random.uniform(2, 6) + 0.1 * center
    return Scenario(
        LinearPlant(A, B), hessian=H, obstacles=(Obstacle(center, barrier),), gains=gains
    )


def _symmetric(random: np.random.Generator, n: int, gains: Gains) -> Scenario:
    """Return a problem whose matrices share their axes, often with equal values, maybe turned."""

    def values(*choices: float) -> np.ndarray:
        equal = random.random() < 0.6
        return np.resize(random.choice(choices, 1 if equal else n), n)

    semi_axes, center = random.choice([0.5, 1.0, 2.0, 3.0], n), np.zeros(n)
    center[0] = semi_axes[0] + random.choice([0.5, 1, 2, 3, 5])
    if n > 2 and random.random() < 0.3:
        center[1] = 1.0
    A = -np.diag(values(0.5, 1, 2)) * (random.random() < 0.5)
    turn = rotation(random, n) if random.random() < 0.5 else np.eye(n)
    return Scenario(
        LinearPlant(turn @ A @ turn.T, turn * values(1, 2)),
        hessian=turn * values(0.5, 1, 2) @ turn.T,
        obstacles=(Obstacle(turn @ center, turn / semi_axes**2 @ turn.T),),
        gains=gains,
    )


def rescaled(scenario: Scenario, factor: float) -> Scenario:
    """Return the scenario with every length multiplied by `factor`."""
    obstacles = [Obstacle(o.center * factor, o.hessian / factor**2) for o in scenario.obstacles]
    return replace(scenario, goal=scenario.goal * factor, start=None, obstacles=tuple(obstacles))
