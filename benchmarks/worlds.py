"""Seeded random worlds of long, disjoint ellipsoids, some of which nearly touch."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import special_ortho_group

from clfcbf_ros import LinearPlant, Obstacle, Scenario

HALF_WIDTH = 10.0
OBSTACLES = 8
# The narrowest gap between two obstacles, as a share of the smaller one's shortest semi-axis.
GAP = 0.05


def _turned(random, eigenvalues):
    turn = special_ortho_group.rvs(len(eigenvalues), random_state=random)
    return turn @ np.diag(eigenvalues) @ turn.T


def gap(a, b):
    """Return the width of a slab between two ellipsoids; negative if they overlap."""
    offset = a.center - b.center
    spreads = np.linalg.inv(a.hessian), np.linalg.inv(b.hessian)

    def direction(share):
        return np.linalg.solve(spreads[0] / share + spreads[1] / (1 - share), offset)

    touch = minimize_scalar(lambda s: -offset @ direction(s), bounds=(0, 1), method="bounded")
    # The plane that separates them when both are grown until they touch bounds the gap below,
    # and tightly so when the gap is narrow.
    normal = direction(touch.x) / np.linalg.norm(direction(touch.x))
    return normal @ offset - sum(np.sqrt(normal @ spread @ normal) for spread in spreads)


def _least_gap(a, b):
    return GAP * max(np.linalg.eigvalsh(o.hessian)[-1] for o in (a, b)) ** -0.5


def _beside(random, neighbour, hessian):
    """Return an obstacle at the narrowest gap from `neighbour`, in a random direction."""
    way = random.normal(size=len(hessian))
    way /= np.linalg.norm(way)

    def at(distance):
        return Obstacle(neighbour.center + distance * way, hessian)

    least = 1.001 * _least_gap(neighbour, at(1))
    return at(brentq(lambda d: gap(neighbour, at(d)) - least, 0.1, 10, xtol=1e-6))


def random_world(seed):
    """Return world number `seed`.

    Odd worlds have A = −I and even ones no drift. Two worlds in every eight are 3-D. The
    reference's eigenvalues are up to 16 times apart, as in the paper's Simulation 1. A third of
    the obstacles are placed at the narrowest gap from another.
    """
    random = np.random.default_rng(seed)
    n = 3 if seed % 8 >= 6 else 2
    plant = LinearPlant(-np.eye(n) * (seed % 2), np.eye(n))
    ratio = 16 ** random.uniform()
    hessian = _turned(random, np.geomspace(ratio**-0.5, ratio**0.5, n))
    obstacles = []
    while len(obstacles) < OBSTACLES:
        axes = np.append(random.uniform(0.4, 1.0), random.uniform(1.5, 3.5, n - 1))
        shape = _turned(random, axes**-2)
        if obstacles and random.uniform() < 1 / 3:
            new = _beside(random, obstacles[random.integers(len(obstacles))], shape)
        else:
            new = Obstacle(random.uniform(-0.8, 0.8, n) * HALF_WIDTH, shape)
        clear = all(gap(new, old) >= _least_gap(new, old) for old in obstacles)
        if clear and new.value(np.zeros(n)) > 0.25:
            obstacles.append(new)
    return Scenario(
        plant,
        hessian=hessian,
        obstacles=tuple(obstacles),
        name=f"world_{seed}",
    )


def world_box(scenario):
    """Return the box that a world's starts are drawn from."""
    return np.full(scenario.dimension, -HALF_WIDTH), np.full(scenario.dimension, HALF_WIDTH)
