"""The CLF-CBF controller of a scenario, with the shape law that removes its deadlocks."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.analysis.authority import misposed
from clfcbf_ros.analysis.compatibilization import compatibilize
from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.barriers.base import Barrier
from clfcbf_ros.control.barriers.ellipsoids import Ellipsoids
from clfcbf_ros.control.barriers.polygons import Polygons
from clfcbf_ros.control.clf import QuadraticClf
from clfcbf_ros.control.mass import MassQP
from clfcbf_ros.control.movers import Movers, checked_time
from clfcbf_ros.control.qp import QP, check_solver
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.control.routing import guide_for
from clfcbf_ros.control.shape.law import check_same_dimensions, is_usable, shape_targets
from clfcbf_ros.control.traced import ScenarioQP
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, positive_definite
from clfcbf_ros.model.double_integrator import DoubleIntegrator
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.plants import LinearPlant
from clfcbf_ros.model.scenario import Scenario


class Controller:
    """Turns each state into an input that is safe to hold for one period.

    >>> from clfcbf_ros import load_scenario
    >>> controller = Controller(load_scenario("simulation_1"), adaptive=False)
    >>> controller.step([9, -1]).u.round(4)
    array([16.617 , -1.7368])

    It is compiled and ready when the constructor returns. Use it from one thread at a time.

    Args:
        scenario: The problem.
        adaptive: Reshape the CLF, or move its centre along a free route, to remove deadlocks.
            False uses the CLF and the obstacles exactly as written.
        solver: "active_set" or "osqp". Each is the other's fallback.
        shapes: A compatibilization of this scenario, which saves solving for one.
        external_shape: Leave solving and the shape law to others, who call `set_shapes` and
            `set_hessian`.
    """

    def __init__(
        self,
        scenario: Scenario,
        adaptive: bool = True,
        *,
        solver: str = "active_set",
        shapes: Compatibilization | None = None,
        external_shape: bool = False,
    ) -> None:
        if scenario.robot is not None:
            raise ScenarioError(
                f"a base of type {scenario.robot.TYPE} is driven by Navigator", "plant.type"
            )
        scenario.require_clf()
        self._adaptive = bool(adaptive)
        self._owns_shape = self._adaptive and not external_shape
        self._solver = check_solver(solver)
        self._solving: Future[tuple[Compatibilization, QP]] | None = None
        if shapes is None and self._owns_shape:
            shapes = compatibilize(scenario)
        self._scenario, self._shapes = scenario, shapes if adaptive else None
        self._qp = self._build(scenario, self._shapes)
        self._movers = Movers(scenario.barriers, scenario.dimension)

    @property
    def scenario(self) -> Scenario:
        """The problem that the next step solves."""
        return self._scenario

    @property
    def shapes(self) -> Compatibilization | None:
        """The compatibilization in use, with its warnings, or None."""
        return self._shapes

    @property
    def time(self) -> float:
        """The time of the next step (s). It begins at zero, and each step adds one period."""
        return float(self._qp.state.time)

    @property
    def hessian(self) -> Array:
        """The CLF's Hessian that the next step uses."""
        return self._qp.hessian.copy()

    @property
    def route(self) -> Array:
        """The waypoints that lie ahead (rows), the goal last. Empty if there is no way."""
        goal, qp = self._scenario.goal, self._qp
        if qp.guide is None or not qp.state.route.engaged:
            return goal[None]
        return qp.guide.waypoints()

    @property
    def moving_obstacles(self) -> dict[int, AnyObstacle]:
        """Each obstacle that has a velocity, by index, as the next step sees it."""
        offsets = self._movers.shifts + self._qp.state.time * self._movers.velocities
        barriers = enumerate(self._scenario.barriers)
        return {i: each.moved(offsets[i]) for i, each in barriers if each.velocity is not None}

    def step(self, x: ArrayLike) -> StepResult:
        """Return the input for state `x`, and advance the shape by one period.

        Raises:
            StateError: If `x` is not finite or has the wrong length. Nothing changes.
        """
        if self._solving is not None and self._solving.done():
            self._take_solved(self._solving)
        return self._qp.step(x)

    def move_obstacles(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        names: Sequence[str] | None = None,
        stamp: float | None = None,
    ) -> None:
        """Say where the moving obstacles are at the next step, and how fast they go from there.

        It solves nothing, so it can be called in every period. An obstacle moves if the scenario
        gives it a velocity, which may be zero. A polygon's position is the middle of its bounds.

        Args:
            positions: A row for each moving obstacle, in the scenario's order, or for each name.
            stamp: When they were there, if not at the next step. It is on the clock of `time`.

        Raises:
            StateError: If a value is not finite, or a shape or a name is wrong. Nothing changes.
        """
        when = self.time if stamp is None else checked_time(stamp, "stamp")
        self._movers.place(positions, velocities, names, when)
        self._qp.move(self._movers.shifts, self._movers.velocities)

    def reset(self) -> None:
        """Return to the reference shape, and put moving obstacles back where they began."""
        self._movers.reset()
        self._qp.move(self._movers.shifts, self._movers.velocities)
        self._qp.reset()

    def stop_input(self, elapsed: float = 0.0) -> Array:
        """Return the input to command when there is no state to act on.

        A mass brakes until it should be at rest: `elapsed` is for how long it has done so (s).
        """
        return self._qp.stop_input(elapsed)

    def update(self, scenario: Scenario) -> None:
        """Go on with another goal, other obstacles or other gains, from the very next step.

        Shapes that no longer fit are solved again on a thread. Until they arrive, the controller
        is safe with the reference CLF.
        """
        check_same_dimensions(self._scenario, scenario)
        fits = self._shapes is not None and self._shapes.matches(scenario)
        self._switch(scenario, self._shapes if fits else None)
        if self._owns_shape and not fits:
            self._solving = Future()
            arguments = scenario, self._solving
            threading.Thread(target=self._solve, args=arguments, daemon=True).start()

    def set_shapes(self, shapes: Compatibilization) -> None:
        """Use these shapes. Raises, and keeps the old ones, if they are for another scenario."""
        self._switch(self._scenario, shapes if self._adaptive else None)

    def set_hessian(self, hessian: ArrayLike) -> None:
        """Use this Hessian. Raises, and keeps the old one, unless it is a valid CLF's."""
        H = positive_definite(hessian, "clf_hessian", len(self._qp.hessian))
        if not is_usable(H, self._scenario) and not np.array_equal(H, self._scenario.hessian):
            raise ScenarioError("does not meet the CLF condition", "clf_hessian")
        self._qp.hessian[:] = H

    def __getstate__(self) -> dict[str, Any]:
        """Wait for shapes that are on their way, so that a copy goes on as this does."""
        if self._solving is not None:
            self._take_solved(self._solving)
        return vars(self)

    def _solve(self, scenario: Scenario, done: Future[tuple[Compatibilization, QP]]) -> None:
        try:
            shapes = compatibilize(scenario, cancelled=lambda: self._solving is not done)
            done.set_result((shapes, self._build(scenario, shapes)))
        except Exception as error:
            done.set_exception(error)

    def _take_solved(self, done: Future[tuple[Compatibilization, QP]]) -> None:
        self._solving = None  # First, so that a failed solve raises only once.
        self._switch(self._scenario, *done.result())

    def _switch(
        self, scenario: Scenario, shapes: Compatibilization | None, qp: QP | None = None
    ) -> None:
        old, new = self._qp, qp or self._build(scenario, shapes)
        self._scenario, self._shapes, self._qp, self._solving = scenario, shapes, new, None
        for field in ("time", "x", "velocity", "u"):
            setattr(new.state, field, getattr(old.state, field))
        self._movers = self._movers.continued(scenario.barriers, old.state.time)
        new.move(self._movers.shifts, self._movers.velocities)
        if self._adaptive and is_usable(old.hessian, scenario):
            new.hessian[:] = old.hessian

    def _build(self, scenario: Scenario, shapes: Compatibilization | None) -> QP:
        if shapes is not None:
            shapes.check(scenario)
        if cause := misposed(scenario):
            raise ScenarioError(cause, "obstacles")
        plant, dt = scenario.plant, scenario.simulation.dt
        covers = () if shapes is None else shapes.obstacles
        barriers: list[Barrier] = [Ellipsoids(scenario.ellipsoids, scenario.dimension, covers)]
        barriers += [Polygons(scenario.polygons)] if scenario.polygons else []
        targets = shape_targets(scenario, shapes)
        clf = QuadraticClf(scenario, targets, shapes is not None, self._owns_shape)
        options: dict[str, Any] = {
            "alpha": scenario.gains.alpha,
            "clf": clf,
            "solver": self._solver,
            "guide": guide_for(scenario, shapes) if self._adaptive else None,
        }
        if isinstance(plant, DoubleIntegrator):
            return MassQP(plant, barriers, dt, **options)
        if not isinstance(plant, LinearPlant):
            return ScenarioQP(scenario, barriers, **options)
        _check_sampled_feedback(plant, scenario.nominal.gain, dt)
        return QP(plant, barriers, dt, **options)


def _check_sampled_feedback(plant: LinearPlant, gain: Array, dt: float) -> None:
    """Refuse a period at which the nominal feedback, once sampled, no longer stabilizes."""
    if gain.any():
        sampled = np.eye(len(plant.A)) + plant.flow(dt) @ (plant.A - plant.B @ gain)
        if np.abs(np.linalg.eigvals(sampled)).max() >= 1:
            raise ScenarioError(
                f"the period {dt:g} s is too long to stabilize this plant", "simulation.dt"
            )
