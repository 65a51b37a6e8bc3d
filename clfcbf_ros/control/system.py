"""A user's plant and barriers, traced, with their parameters, moving obstacles and clock."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.barriers.formulas import dimension_of, formulas
from clfcbf_ros.control.movers import Movers, checked_time
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import DoubleIntegrator
from clfcbf_ros.model.general import ScalarField
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.traced_plant import TracedPlant
from clfcbf_ros.tracing.function import ROWS, UserFunction
from clfcbf_ros.tracing.parameters import Parameters, checked_parameters, is_casadi
from clfcbf_ros.tracing.rows import jacobian
from clfcbf_ros.tracing.tracer import Tracer


class System:
    """ẋ = f(x, t, p) + g(x, t, p)u,  which is safe where no entry of h(x, t, p) is negative.

    Args:
        barriers: Functions, `ScalarField`s or obstacles. A mass's speed limit is one more.
        parameters: The functions' parameters, beside or in place of the plant's own.
        near: States at which the functions are tried, beside seeded ones.

    Attributes:
        barriers: A function for each. Their entries are the rows of h.
        owners: For each row, the index of its barrier.
        moving: The indices of the obstacles that have a velocity.
        values: The present numbers of p, which end with the obstacles' motion. Changed in place.
        revision: Counts the changes to `values`.
        time: The clock (s). Its owner advances it.
    """

    def __init__(
        self,
        plant: Plant,
        barriers: Iterable[Any],
        parameters: Mapping[str, Any] | None = None,
        near: Sequence[Array | None] = (),
    ) -> None:
        if not isinstance(plant, Plant):
            cause = f"must be a plant, such as a NonlinearPlant, not {plant!r}"
            raise ScenarioError(cause, "plant")
        if is_casadi(barriers) or not np.iterable(barriers):
            raise ScenarioError("must be a list, even of one", "barriers")
        self.plant, self.given, self._near = plant, list(barriers), near
        self.n, self.m, self.time, self.revision = plant.state_dim, plant.input_dim, 0.0, 0
        obstacles = {i: getattr(each, "obstacle", each) for i, each in enumerate(self.given)}
        obstacles = {i: each for i, each in obstacles.items() if isinstance(each, AnyObstacle)}
        moving = {i: each for i, each in obstacles.items() if each.velocity is not None}
        self.moving, self._movers = tuple(moving), _movers(moving)
        named = {**getattr(plant, "parameters", {}), **checked_parameters(parameters)}
        motions = {_motion(i): np.zeros((2, len(o.velocity))) for i, o in moving.items()}
        self.parameters, self.names = Parameters(named | motions), tuple(named)
        self.values = self.parameters.values
        self._unstamped: list[Any] = []
        self._write_motions()

        self.tracer = Tracer(self.n, self.parameters, near)
        self.model = TracedPlant(plant, self.tracer)
        self.barriers = [
            self._obstacle(obstacles[i], i) if i in obstacles else self._function(each, i)
            for i, each in enumerate(self.given)
        ]
        if isinstance(plant, DoubleIntegrator):
            speeds = partial(_speeds_left, plant)
            self.barriers.append(self.tracer.formula(speeds, "max_speed", (2 * plant.dimension,)))
        self.owners = [i for i, h in enumerate(self.barriers) for _ in np.ndindex(h.shape)]
        self._entries = [k for h in self.barriers for k, _ in enumerate(np.ndindex(h.shape))]

    @property
    def untraced(self) -> list[str]:
        """Why some functions are on the slow path. Only if none is can `f`, `g` and `h` be read."""
        return self.tracer.untraced

    x = property(lambda self: self.tracer.symbols[0], doc="CasADi's symbols for the state.")
    t = property(lambda self: self.tracer.symbols[1], doc="CasADi's symbol for the time.")
    p = property(lambda self: self.tracer.symbols[2], doc="CasADi's symbols for `values`.")
    f = property(lambda self: self.model.expressions()[0], doc="The drift, n × 1.")
    g = property(lambda self: self.model.expressions()[1], doc="The input matrix, n × m.")

    @property
    def h(self) -> Any:
        """The barriers' rows, as a column."""
        import casadi

        return casadi.vertcat(casadi.SX(0, 1), *(each.expression for each in self.barriers))

    def is_traced(self, barrier: UserFunction) -> bool:
        """Tell whether a barrier and the plant both have a trace."""
        return self.model.traced and barrier.expression is not None

    def expression(self, row: int) -> Any:
        """Return one row of h, whose barrier has a trace."""
        return self.barriers[self.owners[row]].expression[self._entries[row]]

    def along_drift(self, expressions: Any) -> Any:
        """Return L_f + ∂/∂t of a column of expressions."""
        import casadi

        z, flow = casadi.vertcat(self.x, self.t), casadi.vertcat(casadi.sparsify(self.f), 1)
        return casadi.densify(jacobian(expressions, z) @ flow)

    def unused_parameters(self) -> list[str]:
        """Return the parameters that no function takes."""
        taken = {name for each in self.tracer.functions for name in each.arguments.values()}
        return [name for name in self.names if name not in taken]

    def set_parameters(self, /, **values: Any) -> None:
        """Use these from the next step. Raises StateError, and changes nothing, for a bad one."""
        self.parameters.set(values)
        self.revision += 1

    def move_obstacles(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        names: Sequence[str] | None = None,
        stamp: float | None = None,
    ) -> None:
        """Take where moving obstacles were at the time `stamp`, or else are at the next step."""
        when = self.time if stamp is None else checked_time(stamp, "stamp")
        rows = self._movers.place(positions, velocities, names, when)
        self._unstamped = [*{*self._unstamped, *rows} - (set() if stamp is None else {*rows})]
        self._write_motions()

    def moving_obstacles(self) -> dict[int, AnyObstacle]:
        """Return the obstacles that have a velocity, by their index, where they are now."""
        shifts = self._movers.shifts + self.time * self._movers.velocities
        placed = zip(self.moving, self._movers.obstacles, shifts, strict=True)
        return {index: obstacle.moved(shift) for index, obstacle, shift in placed}

    def begin_step(self, t: float | None = None) -> float:
        """Return the time of a step, after setting the clock to `t` if that is given."""
        if t is not None:
            before, self.time = self.time, checked_time(t, "time t")
            if rows := self._unstamped:
                self._movers.shifts[rows] -= (self.time - before) * self._movers.velocities[rows]
                self._write_motions()
        self._unstamped = []
        return self.time

    def still_holds(self, x: Array, x_next: Array | None = None, dt: float = 0.0) -> bool:
        """Tell whether the traces are still the functions, now at `x` and `dt` later at `x_next`.

        Call it in each step. After False, the function that has changed is on the slow path.
        """
        later = [] if x_next is None else [(x_next, self.time + dt)]
        return self.tracer.trusted() or self.tracer.still_holds((x, self.time), *later)

    def reset(self) -> None:
        """Set the clock to zero, and put moving obstacles back where they began."""
        self.time, self._unstamped = 0.0, []
        self._movers.reset()
        self._write_motions()

    def continue_from(self, other: System) -> None:
        """Take over another's clock, and the motion of each obstacle that is the same in both."""
        self.time = other.time
        self._movers = other._movers.continued(self._movers.obstacles, other.time)
        self._write_motions()

    def __getstate__(self) -> Any:
        named = {name: self.parameters.get(name) for name in self.names}
        motion = self.time, self.revision, self._movers, self._unstamped
        return (self.plant, self.given, named, self._near), motion, self.tracer.called()

    def __setstate__(self, state: Any) -> None:
        """Trace again: in a copy, or in another process, the functions may reach other values."""
        arguments, motion, called = state
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.__init__(*arguments)  # type: ignore[misc]
        self.time, revision, self._movers, self._unstamped = motion
        self._write_motions()
        self.revision = revision
        self.tracer.call_from_now_on(called)

    def _write_motions(self) -> None:
        motions = np.hstack([self._movers.shifts, self._movers.velocities]).ravel()
        self.values[len(self.values) - len(motions) :] = motions
        self.revision += 1

    def _function(self, given: Any, index: int) -> UserFunction:
        name, is_field = f"barriers[{index}]", isinstance(given, ScalarField)
        h = self.tracer.function(given.value if is_field else given, name, ROWS)
        h.take_gradient(given.supplied_gradient if is_field else None)
        return h

    def _obstacle(self, given: AnyObstacle, index: int) -> UserFunction:
        """Return an ellipsoid's h, or the distance from each convex piece of a polygon."""
        name, pieces = f"barriers[{index}]", formulas(given)
        if (d := dimension_of(given)) > self.n:
            raise ScenarioError(f"has {d} dimensions, but the state has only {self.n}", name)

        def h(x: Any, t: Any = None, motion: Any = None) -> list[Any]:
            point = x[:d] if motion is None else x[:d] - motion[0] - t * motion[1]
            return [piece(point) for piece in pieces]

        arguments = {} if given.velocity is None else {"t": "t", "motion": _motion(index)}
        return self.tracer.formula(h, name, (len(pieces),), arguments)


def _motion(index: int) -> str:
    """Return the name of the parameter that holds an obstacle's shift and velocity."""
    return f"motion of barriers[{index}]"


def _speeds_left(mass: DoubleIntegrator, x: Any) -> list[Any]:
    return [mass.max_speed - sign * v for v in x[mass.dimension :] for sign in (1, -1)]


def _movers(moving: dict[int, Any]) -> Movers:
    dimensions = {len(obstacle.velocity) for obstacle in moving.values()} or {0}
    if len(dimensions) > 1:
        raise ScenarioError("the moving obstacles must all have one dimension", "barriers")
    named = [replace(each, name=each.name or f"obstacle_{i}") for i, each in moving.items()]
    if len({each.name for each in named}) < len(named):
        raise ScenarioError("two moving obstacles have the same name", "barriers")
    return Movers(named, dimensions.pop())
