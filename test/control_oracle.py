"""The continuous-time CLF-CBF QP written out directly and solved by DAQP, and random problems."""

import daqp
import numpy as np
from scipy.integrate import solve_ivp

from clfcbf_ros import Gains, LinearPlant, Obstacle, Scenario


def reference_qp(scenario, x, H=None):
    """Return u, δ and the multipliers (the CLF's first), or None if the QP is infeasible."""
    H = scenario.hessian if H is None else H
    plant, gains, offset = scenario.plant, scenario.gains, x - scenario.goal
    f, g, m = plant.drift(x), plant.input_matrix(x), plant.input_dim
    V = np.sqrt(offset @ H @ offset / gains.gamma)
    slope = H @ offset / (gains.gamma * V)
    rows, upper = [[*(slope @ g), -1]], [-slope @ f - gains.gamma * V]
    for obstacle in scenario.obstacles:
        normal = obstacle.hessian @ (x - obstacle.center)
        rows.append([*(-normal @ g), 0])
        upper.append(normal @ f + gains.alpha * (normal @ (x - obstacle.center) - 1) / 2)
    nominal = scenario.nominal.feed_forward - scenario.nominal.gain @ offset
    low, high = np.clip(plant.bounds(), -1e30, 1e30)
    z, _, flag, info = daqp.solve(
        np.diag([1.0] * m + [gains.p]),
        np.append(-nominal, 0),
        np.array(rows),
        np.append(high, upper),
        np.append(low, [-1e30] * len(upper)),
        primal_tol=1e-12,
    )
    return (z[:m], z[m], info["lam"][m:]) if flag == 1 else None


def lowest_on_held_path(scenario, x, u):
    """Integrate the held input with SciPy. Return the lowest h of 200 sub-samples, and the end."""
    plant, dt = scenario.plant, scenario.simulation.dt
    path = solve_ivp(
        lambda _, y: plant.drift(y) + plant.input_matrix(y) @ u,
        (0, dt),
        x,
        t_eval=np.linspace(0, dt, 201),
        rtol=1e-12,
        atol=1e-13,
    ).y.T
    lowest = min(
        (np.einsum("ki,ij,kj->k", path - o.center, o.hessian, path - o.center).min() - 1) / 2
        for o in scenario.obstacles
    )
    return lowest, path[-1]


def positive_definite(random, n, low=0.3, high=3):
    turn = np.linalg.qr(random.normal(size=(n, n)))[0]
    return turn @ np.diag(random.uniform(low, high, n)) @ turn.T


def random_scenario(random, n, m, drift=True, **plant_options):
    """Return a plant with three obstacles, which may overlap, and a goal at the origin."""
    A = random.normal(size=(n, n)) if drift else np.zeros((n, n))
    B = np.eye(n, m) + 0.3 * random.normal(size=(n, m))
    centers = random.normal(size=(3, n))
    centers *= 4 / np.linalg.norm(centers, axis=1, keepdims=True)
    return Scenario(
        LinearPlant(A, B, **plant_options),
        hessian=positive_definite(random, n),
        obstacles=[Obstacle(center, positive_definite(random, n)) for center in centers],
        gains=Gains(*random.uniform(0.5, 3, 3)),
    )


def state_near(random, scenario, radius):
    """Return a safe state at `radius` times the size of one obstacle from its centre."""
    while True:
        obstacle = scenario.obstacles[random.integers(len(scenario.obstacles))]
        way = random.normal(size=scenario.dimension)
        x = obstacle.center + way * radius / np.sqrt(way @ obstacle.hessian @ way)
        if all(other.value(x) >= 0 for other in scenario.obstacles):
            return x
