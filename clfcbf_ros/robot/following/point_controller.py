"""The CLF-CBF controller on a point ahead of the axle, which is a planar integrator."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.analysis.planar import nearest_planar_hessian
from clfcbf_ros.control.barriers.base import GAIN
from clfcbf_ros.control.barriers.ellipsoids import Ellipsoids
from clfcbf_ros.control.clf import QuadraticClf
from clfcbf_ros.control.qp import QP
from clfcbf_ros.jit.copies import KeepsViews
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.scenario import Scenario


class PointController(KeepsViews):
    """The package's control step, with a target and one obstacle that may change every period.

    Attributes:
        barrier: The centre and the Hessian of the ellipse that it steers round, if any.
    """

    def __init__(self, scenario: Scenario, adaptive: bool) -> None:
        self._scenario, self._adaptive = scenario, adaptive
        self._ellipse = Ellipsoids({0: Obstacle(np.zeros(2), np.eye(2))}, 2)
        clf = QuadraticClf(scenario, np.tile(scenario.hessian, (2, 1, 1)), adaptive, adaptive)
        # The rate in the table changes every period; at any rate the stop check has the last word.
        self._qp = QP(scenario.plant, [self._ellipse], scenario.simulation.dt, alpha=0, clf=clf)
        self.hessian, self._center = self._qp.hessian, self._qp.state.clf.center
        self._choice = self._qp.state.choice
        self.reset()

    def reset(self) -> None:
        """Return to the reference shape."""
        self._qp.reset()
        self.barrier: tuple[Array, Array] | None = None
        self._solved_for: tuple[float, ...] = ()

    def velocity(
        self, point: complex, target: complex, barrier: tuple[Array, Array] | None, reach: float
    ) -> complex:
        """Return the point's velocity, as a share of what it would be with no obstacle.

        The plant has no drift, so scaling time moves no equilibrium. The barrier's rate is scaled
        so that it begins to act about `reach` metres from the ellipse.
        """
        gains, self.barrier = self._scenario.gains, barrier
        (xx, xy), (_, yy) = self.hessian.tolist()
        x, y = point.real - target.real, point.imag - target.imag
        slope = xx * x + xy * y, xy * x + yy * y
        steepness, value = slope[0] ** 2 + slope[1] ** 2, slope[0] * x + slope[1] * y
        if value <= 0:
            return 0j
        free = gains.p * math.sqrt(steepness) / (1 + gains.p * steepness / (gains.gamma * value))
        self._center[:], self._qp.table[GAIN] = (target.real, target.imag), free / reach
        if barrier is None:
            self._ellipse.remove_from(0)
            self._choice.active, self._choice.stalled = -1, 0.0
        else:
            self._ellipse.place(0, *barrier)
            self._compatibilize(barrier, target)
        result = self._qp.step(np.array([point.real, point.imag]))
        return complex(*result.u.tolist()) / free if result.status in ("ok", "recovering") else 0j

    def _compatibilize(self, barrier: tuple[Array, Array], target: complex) -> None:
        """Find the Hessian that suits the obstacle, if that or the target has changed."""
        center, hessian = barrier
        problem = (*center.tolist(), *hessian.ravel().tolist(), target.real, target.imag)
        if self._adaptive and problem != self._solved_for:
            self._solved_for = problem
            goal, scenario = np.array([target.real, target.imag]), self._scenario
            self._qp.targets[0] = nearest_planar_hessian(
                scenario.hessian, center, hessian, goal, scenario.shape.margin
            )
