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
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle
from clfcbf_ros.model.plants import NonlinearPlant, Plant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.settings import SimulationSettings
from clfcbf_ros.tracing.gradient import Gradient

# Stands for a gradient that was left out, in a field that never holds None once built.
_DERIVED: Any = None
# Stands for a goal that was left out. Whatever needs one calls `require_goal` first.
_NONE: Any = None


@dataclass(frozen=True)
class ScalarField:
    """A function of the state: a CLF V, or a barrier h (safe where h ≥ 0).

    >>> ScalarField(lambda x: x[0] * np.sin(x[1])).gradient([2, 0])
    array([0., 2.])

    Attributes:
        gradient: Derived from `value` if it is left out.
    """

    value: Callable[..., Any]
    gradient: Callable[..., ArrayLike] = _DERIVED
    name: str = ""

    def __post_init__(self) -> None:
        if self.gradient is None or isinstance(self.gradient, Gradient):
            store(self, gradient=Gradient(self.value, self.name or "a ScalarField"))

    @property
    def supplied_gradient(self) -> Callable[..., ArrayLike] | None:
        """The gradient that it was given, if any."""
        return None if isinstance(self.gradient, Gradient) else self.gradient


@dataclass(frozen=True)
class _ObstacleField(ScalarField):
    """An obstacle on the first states. A controller keeps off its convex pieces one by one."""

    obstacle: Any = None


def _on_first_states(method: Callable[[Array], Any], dimension: int, x: Any) -> Any:
    """Return an obstacle's value or gradient, for a state that may have more entries."""
    answer = method(x[:dimension])
    return np.pad(answer, (0, len(x) - dimension)) if np.ndim(answer) else answer


def _field(given: Any, key: str, name: str, states: int) -> ScalarField:
    """Return a ScalarField, an obstacle or a bare function as a ScalarField."""
    if isinstance(given := getattr(given, "obstacle", given), AnyObstacle):
        if given.velocity is not None and given.velocity.any():
            raise ScenarioError("must stand still here; a SafetyFilter takes moving ones", key)
        d = len(given.center) if isinstance(given, Obstacle) else 2 + (given.heights is not None)
        methods = (
            partial(_on_first_states, m, min(d, states)) for m in (given.value, given.gradient)
        )
        return _ObstacleField(next(methods), next(methods), given.name or name, given)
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
        barriers: Likewise, or obstacles, of any relative degree.
        goal: None if the CLF is zero on a whole set of states, such as those of one speed. The
            nominal input is then zero, and the problem can be neither simulated nor analysed.
        gamma: A class-K function.
        alpha: An extended class-K function, so also defined below zero.
        feed_forward: The input that holds the goal, derived from the plant.
    """

    plant: Plant
    clf: ScalarField
    barriers: tuple[ScalarField, ...]
    goal: Array = _NONE
    start: Array | None = None
    gamma: Callable[[float], float] = float
    alpha: Callable[[float], float] = float
    p: float = 1.0
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    feed_forward: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        n = self.plant.state_dim
        goal = None if self.goal is None else vector(self.goal, "goal", n)
        if isinstance(self.plant, NonlinearPlant) and goal is not None:
            with located("plant"):
                self.plant.check_at(goal)
        barriers = tuple(
            _field(barrier, f"barriers[{index}]", f"obstacle_{index}", n)
            for index, barrier in enumerate(self.barriers)
        )
        steady = np.zeros(self.plant.input_dim) if goal is None else feed_forward(self.plant, goal)
        store(
            self,
            goal=goal,
            clf=_field(self.clf, "clf", "", n),
            barriers=barriers,
            p=bounded(self.p, "p"),
            start=None if self.start is None else vector(self.start, "start", n),
            feed_forward=steady,
        )
        if goal is not None and not abs(self.clf.value(goal)) <= 1e-9:
            raise ScenarioError("must be zero at the goal", "clf")
        for key, function in (("gamma", self.gamma), ("alpha", self.alpha)):
            if not (function(0.0) == 0 and 0 < function(0.5) < function(1.0)):
                raise ScenarioError("must be zero at zero and increase", key)
        for barrier in barriers if goal is not None else ():
            if not np.min(barrier.value(goal)) >= 0:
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
            tuple(_field(o, "obstacles", o.name, len(goal)) for o in scenario.barriers),
            goal,
            scenario.start,
            partial(mul, gains.gamma),
            partial(mul, gains.alpha),
            gains.p,
            scenario.simulation,
        )

    @property
    def stabilizes(self) -> bool:
        """Whether the nominal input has Sontag's feedback in it."""
        return self.goal is not None and self.plant.stabilize and not self.plant.is_driftless

    def require_goal(self, work: str) -> None:
        """Raise ScenarioError if there is no goal, which this work needs."""
        if self.goal is None:
            raise ScenarioError(f"is missing, and {work} needs one", "goal")

    def barrier_values(self, points: Array) -> Array:
        """Return h of every barrier (columns) at every point (rows)."""
        return np.array([[np.min(each.value(x)) for each in self.barriers] for x in points], float)

    def transformed_value(self, x: Array) -> float:
        """Return V̄(x), the integral of gamma from 0 to V(x)."""
        from scipy.integrate import quad

        return float(quad(self.gamma, 0, self.clf.value(x))[0])

    def transformed_gradient(self, x: Array) -> Array:
        """Return ∇V̄ = gamma(V)∇V."""
        return self.gamma(self.clf.value(x)) * np.asarray(self.clf.gradient(x), dtype=float)

    def nominal_input(self, x: Array) -> Array:
        """Return u_nom(x): the feed-forward, plus Sontag's feedback on V̄ if the plant has drift."""
        if not self.stabilizes:
            return self.feed_forward
        f, g = self.plant.drift(x), self.plant.input_matrix(x)
        return nonlinear_nominal(self.plant, self.feed_forward, f, g, self.transformed_gradient(x))
