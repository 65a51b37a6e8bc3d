"""Check the analysis against the closed loop itself, with none of the analysis's code or theory."""

from __future__ import annotations

import warnings
from collections import Counter

import daqp
import numpy as np
from scipy.integrate import odeint

from clfcbf_ros import Scenario
from clfcbf_ros.analysis.stability import Equilibrium
from clfcbf_ros.jit.compiler import compiled

FAULTS = ("not at rest", "wrong rates", "wrong verdict", "missed", "listed twice", "unlisted stop")


def velocity(x, _, A, G, H, center, barrier, p, gamma, alpha):
    """Solve the QP by trying each active set. The goal is the origin."""
    drift, normal = (A * x).sum(1), (barrier * (x - center)).sum(1)
    slope = (H * x).sum(1)
    demand = np.sqrt(gamma * (slope * x).sum()) + 1e-100
    slope = slope / demand
    pull, push = (G * slope).sum(1), (G * normal).sum(1)
    a, b, c = 1 / p + (slope * pull).sum(), (slope * push).sum(), (normal * push).sum()
    need = (slope * drift).sum() + demand
    lack = -(normal * drift).sum() - alpha * ((normal * (x - center)).sum() - 1) / 2
    alone = max(need / a, 0.0)
    if lack + b * alone <= 0:
        return drift - alone * pull
    if need + b * lack / c <= 0:
        return drift + lack / c * push
    return drift + ((a * lack + b * need) * push - (c * need + b * lack) * pull) / (a * c - b * b)


_compiled_velocity = compiled(velocity)


class Oracle:
    """The closed loop of a linear scenario with its first obstacle, measured from the goal."""

    def __init__(self, scenario: Scenario) -> None:
        obstacle, gains = scenario.obstacles[0], scenario.gains
        self.goal, self.gains, self.n = scenario.goal, gains, scenario.dimension
        self.A, self.B = scenario.nominal.closed_loop, scenario.plant.B
        self.H, self.barrier = scenario.hessian, obstacle.hessian
        self.center = obstacle.center - scenario.goal
        matrices = (self.A, self.B @ self.B.T, self.H, self.center, self.barrier)
        self.arguments = (*(np.array(m) for m in matrices), gains.p, gains.gamma, gains.alpha)
        self.size = np.linalg.eigvalsh(self.barrier)[-1] ** -0.5

    def speed(self, x: np.ndarray) -> float:
        """Return the closed loop's speed under DAQP's input, relative to the terms that cancel."""
        gains, m = self.gains, self.B.shape[1]
        demand = np.sqrt(gains.gamma * x @ self.H @ x)
        slope, normal, drift = self.H @ x / demand, self.barrier @ (x - self.center), self.A @ x
        rows = np.array([[*(slope @ self.B), -1], [*(-normal @ self.B), 0]])
        h = (normal @ (x - self.center) - 1) / 2
        upper = np.array([-demand - slope @ drift, gains.alpha * h + normal @ drift])
        lengths = np.linalg.norm(rows, axis=1)
        cost, lower = np.diag([1.0] * m + [gains.p]), np.full(2, -1e30)
        z, _, flag, _ = daqp.solve(
            cost, np.zeros(m + 1), rows / lengths[:, None], upper / lengths, lower, primal_tol=1e-13
        )
        terms = np.linalg.norm(drift) + gains.p * np.linalg.norm(self.B @ self.B.T @ self.H @ x)
        return np.linalg.norm(drift + self.B @ z[:m]) / terms if flag > 0 else np.inf

    def rates(self, x: np.ndarray, step: float) -> np.ndarray:
        """Return the eigenvalues but −α of the closed loop, differenced in extended precision."""
        x, h = x.astype(np.longdouble), step * self.size
        columns = [
            velocity(x + h * e, 0, *self.arguments) - velocity(x - h * e, 0, *self.arguments)
            for e in np.eye(self.n)
        ]
        values = np.linalg.eigvals((np.array(columns).T / (2 * h)).astype(float))
        return np.delete(values, np.abs(values + self.gains.alpha).argmin())

    def boundary(self, random: np.random.Generator, count: int, growth: float = 1.0) -> np.ndarray:
        """Return random points on the boundary of the obstacle, grown."""
        y = random.normal(size=(count, self.n))
        y *= growth / np.linalg.norm(y, axis=1, keepdims=True)
        return self.center + np.linalg.solve(np.linalg.cholesky(self.barrier).T, y.T).T

    def rest_points(
        self, random: np.random.Generator, count: int
    ) -> list[tuple[float, np.ndarray]]:
        """Return (λ, x) from Newton's method on the QP's optimality conditions at rest."""
        n, G = self.n, self.B @ self.B.T
        M, N = G @ self.barrier, self.gains.p * G @ self.H - self.A
        x = self.boundary(random, count)
        level = np.linalg.norm(N) / np.linalg.norm(M) * 10 ** random.uniform(-1.5, 2.5, count)
        most = 1e9 * np.linalg.norm(N) / np.linalg.norm(M)
        for _ in range(30):
            offset = x - self.center
            residual = level[:, None] * (offset @ M.T) - x @ N.T
            system = np.zeros((count, n + 1, n + 1))
            system[:, :n, :n], system[:, :n, n] = level[:, None, None] * M - N, offset @ M.T
            system[:, n, :n] = offset @ self.barrier
            # Rings would make it singular.
            system += 1e-13 * (1 + np.abs(system)) * random.normal(size=(n + 1, n + 1))
            system[np.linalg.det(system) == 0] = np.eye(n + 1)
            step = np.linalg.solve(system, np.pad(residual, ((0, 0), (0, 1)))[..., None])[..., 0]
            offset, level = offset - step[:, :n], np.clip(level - step[:, n], -most, most)
            radii = np.sqrt(((offset @ self.barrier) * offset).sum(axis=1, keepdims=True))
            x = self.center + offset / radii
        residual = level[:, None] * ((x - self.center) @ M.T) - x @ N.T
        solved = np.linalg.norm(residual, axis=1) < 1e-11 * np.linalg.norm(x @ N.T, axis=1)
        return list(zip(level[solved & (level > 0)], x[solved & (level > 0)], strict=True))

    def stops(self, random: np.random.Generator, count: int) -> list[np.ndarray]:
        """Integrate from behind the obstacle; return the points of rest short of the goal."""
        starts = self.boundary(random, 3 * count, 1.2)
        starts = starts[np.argsort(-starts @ self.barrier @ self.center)[:count]]
        # One more starts almost straight behind the centre.
        way = self.center + 1e-2 * self.size * random.normal(size=self.n)
        starts = np.vstack([starts, self.center + 1.2 * way / np.sqrt(way @ self.barrier @ way)])
        slow = [x for start in starts if (x := self._settled(start, 100.0)) is not None]
        # Near a bifurcation the state crawls, so a far longer wait confirms each stop.
        return [x for start in slow if (x := self._settled(start, 1e6)) is not None]

    def _settled(self, start: np.ndarray, wait: float) -> np.ndarray | None:
        """Return the state after twice `wait`, if it did not move in the second half."""
        with warnings.catch_warnings():
            # An invalid barrier asks for an unbounded input, and the integrator gives up.
            warnings.simplefilter("ignore")
            path, info = odeint(
                _compiled_velocity,
                start,
                [0, wait, 2 * wait],
                self.arguments,
                mxstep=1500,
                rtol=1e-8,
                atol=1e-9 * self.size,
                full_output=True,
            )
        if "successful" not in info["message"] or np.linalg.norm(path[2]) < 1e-2 * self.size:
            return None
        return path[2] if np.linalg.norm(path[2] - path[1]) < 1e-6 * self.size else None

    def check(self, listed: list[Equilibrium], seed: int = 0, trajectories: int = 4) -> Counter:
        """Count the evidence, and each of FAULTS, in a list of boundary equilibria."""
        random, tally = np.random.default_rng(seed), Counter()
        for index, equilibrium in enumerate(listed):
            x = equilibrium.point - self.goal
            tally[equilibrium.verdict] += 1
            tally["rings"] += equilibrium.dimension > 0
            tally["paper wrong"] += equilibrium.paper_disagrees
            tally["not at rest"] += not self.speed(x) < 1e-7
            tally["listed twice"] += self._is_listed(
                x, equilibrium.multiplier, listed[:index], 1e-6
            )
            tally.update(self._judge(equilibrium))
        roots = self.rest_points(random, 24 * self.n)
        tally["missed"] += any(not self._is_listed(x, level, listed, 1e-3) for level, x in roots)
        for stop in self.stops(random, trajectories):
            tally["stops"] += 1
            deadlocks = [equilibrium for equilibrium in listed if equilibrium.is_deadlock]
            tally["unlisted stop"] += not self._is_listed(stop, np.nan, deadlocks, 1e-3)
        return tally

    def _judge(self, equilibrium: Equilibrium) -> list[str]:
        claimed = np.array(equilibrium.rates)
        scale = max(np.abs(claimed).max(), self.gains.alpha)
        # Where L_g h is small, the closed loop is smooth only very near the point.
        for step in (1e-6, 1e-8, 1e-10):
            measured = self.rates(equilibrium.point - self.goal, step)
            gaps = np.abs(measured[:, None] - claimed)
            if max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= 1e-5 * scale:
                break
        else:
            return ["wrong rates"]
        rate = measured.real.max()
        verdicts = {"unstable" if rate > 0 else "stable"}
        if abs(rate) < 1e-6 * scale:
            verdicts.add("marginal")
        return [] if equilibrium.verdict in verdicts else ["wrong verdict"]

    def _is_listed(
        self, x: np.ndarray, level: float, listed: list[Equilibrium], tolerance: float
    ) -> bool:
        return any(
            np.linalg.norm(e.point - self.goal - x) < tolerance * self.size
            or (e.dimension > 0 and abs(e.multiplier - level) < 1e-6 * level)
            for e in listed
        )
