"""A problem whose CLF, barriers and class-K functions are the user's own Python functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.checks import Array, bounded, store, vector
from clfcbf_ros.model.clf import clf_gradient, clf_value
from clfcbf_ros.model.nominal import feed_forward, nonlinear_nominal
from clfcbf_ros.model.plants import NonlinearPlant, Plant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.settings import SimulationSettings
from clfcbf_ros.model.tracing.gradient import Gradient

# Stands for a gradient that was left out, in a field that never holds None once built.
_DERIVED: Any = None


@dataclass(frozen=True)
class ScalarField:
    """A function of the state: a CLF V, or a barrier h (safe where h ≥ 0).

    >>> ScalarField(lambda x: x[0] * np.sin(x[1])).gradient([2, 0])
    array([0., 2.])

    Attributes:
        gradient: Derived from `value` if it is left out.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], ArrayLike] = _DERIVED
    name: str = ""

    def __post_init__(self) -> None:
        if self.gradient is None or isinstance(self.gradient, Gradient):
            store(self, gradient=Gradient(self.value, self.name or "a ScalarField"))

    @property
    def supplied_gradient(self) -> Callable[..., ArrayLike] | None:
        """The gradient that it was given, if any."""
        return None if isinstance(self.gradient, Gradient) else self.gradient


def _field(given: Any, key: str, name: str = "") -> ScalarField:
    """Return a ScalarField, an obstacle or a bare function as a ScalarField."""
    if hasattr(given, "value"):
        return ScalarField(given.value, given.gradient, given.name or name)
    if not callable(given):
        raise ScenarioError(f"must be a function or a ScalarField, not {given!r}", key)
    return ScalarField(given, name=name or key)


@dataclass(frozen=True, eq=False)
class GeneralProblem:
    """min ½‖u − u_nom‖² + ½pδ² subject to V̇ + gamma(V) ≤ δ and ḣᵢ ≥ −alpha(hᵢ).

    Attributes:
        clf: The V of the QP, not its transform. Zero at the goal. A bare function will do.
        barriers: Likewise, or obstacles. The input has to act on the rate of each.
        gamma: A class-K function.
        alpha: An extended class-K function, so also defined below zero.
        feed_forward: The input that holds the goal, derived from the plant.
    """

    plant: Plant
    clf: ScalarField
    barriers: tuple[ScalarField, ...]
    goal: Array
    start: Array | None = None
    gamma: Callable[[float], float] = float
    alpha: Callable[[float], float] = float
    p: float = 1.0
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    feed_forward: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        n = self.plant.state_dim
        goal = vector(self.goal, "goal", n)
        if isinstance(self.plant, NonlinearPlant):
            with located("plant"):
                self.plant.check_at(goal)
        barriers = tuple(
            _field(barrier, f"barriers[{index}]", f"obstacle_{index}")
            for index, barrier in enumerate(self.barriers)
        )
        store(
            self,
            goal=goal,
            clf=_field(self.clf, "clf"),
            barriers=barriers,
            p=bounded(self.p, "p"),
            start=None if self.start is None else vector(self.start, "start", n),
            feed_forward=feed_forward(self.plant, goal),
        )
        if not abs(self.clf.value(goal)) <= 1e-9:
            raise ScenarioError("must be zero at the goal", "clf")
        for key, function in (("gamma", self.gamma), ("alpha", self.alpha)):
            if not (function(0.0) == 0 and 0 < function(0.5) < function(1.0)):
                raise ScenarioError("must be zero at zero and increase", key)
        for barrier in barriers:
            if not barrier.value(goal) >= 0:
                raise ScenarioError(f"lies inside obstacle {barrier.name!r}", "goal")

    @classmethod
    def from_scenario(cls, scenario: Scenario) -> GeneralProblem:
        """Return the problem that a scenario with nonlinear drift poses, with its CLF fixed."""
        if any(obstacle.velocity is not None for obstacle in scenario.obstacles):
            raise ScenarioError("must stand still in a general problem", "obstacles")
        H, goal, gains = scenario.hessian, scenario.goal, scenario.gains
        return cls(
            scenario.plant,
            ScalarField(
                lambda x: clf_value(H, x - goal, gains.gamma),
                lambda x: clf_gradient(H, x - goal, gains.gamma),
            ),
            tuple(ScalarField(o.value, o.gradient, o.name) for o in scenario.barriers),
            goal,
            scenario.start,
            partial(mul, gains.gamma),
            partial(mul, gains.alpha),
            gains.p,
            scenario.simulation,
        )

    def barrier_values(self, points: Array) -> Array:
        """Return h of every barrier (columns) at every point (rows)."""
        return np.array([[barrier.value(x) for barrier in self.barriers] for x in points], float)

    def transformed_value(self, x: Array) -> float:
        """Return V̄(x), the integral of gamma from 0 to V(x)."""
        from scipy.integrate import quad

        return float(quad(self.gamma, 0, self.clf.value(x))[0])

    def transformed_gradient(self, x: Array) -> Array:
        """Return ∇V̄ = gamma(V)∇V."""
        return self.gamma(self.clf.value(x)) * np.asarray(self.clf.gradient(x), dtype=float)

    def nominal_input(self, x: Array) -> Array:
        """Return u_nom(x): the feed-forward, plus Sontag's feedback on V̄ if the plant has drift."""
        return nonlinear_nominal(self.plant, self.feed_forward, x, self.transformed_gradient(x))
