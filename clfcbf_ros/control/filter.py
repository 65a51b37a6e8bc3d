"""A safety filter between a user's own controller and a user's own model."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from clfcbf_ros.control import batch
from clfcbf_ros.control.barriers.functions.advice import warn_of_trouble
from clfcbf_ros.control.barriers.functions.degree import RelativeDegrees
from clfcbf_ros.control.movers import checked_time
from clfcbf_ros.control.qp import QP, checked_vector
from clfcbf_ros.control.result import BatchResult, StepResult
from clfcbf_ros.control.system import System
from clfcbf_ros.control.system_qp import Alphas, SystemQP, highest_by_owner
from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.model.checks import Array, bounded
from clfcbf_ros.model.double_integrator import DoubleIntegrator, stopping_input
from clfcbf_ros.model.general import ScalarField
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.scenario import Scenario

Alpha = float | Callable[[float], float]

# What a copy builds anew, since it holds machine code.
_DERIVED = "_system", "_tracer", "_alphas", "_find_degrees", "_qp", "_qps"


class SafetyFilter:
    """Changes a nominal input as little as it can, so that every barrier h stays non-negative.

        min (u − u_nom)ᵀW(u − u_nom)   subject to   ψ̇ᵢ ≥ −αᵢ(ψᵢ)   and the limits

    ψᵢ is hᵢ if the input acts on its rate. Otherwise it is the high-order barrier that the filter
    derives from hᵢ (Ames et al., "Control Barrier Functions: Theory and Applications", 2019; Xiao
    and Belta, "Control Barrier Functions for Systems with High Relative Degree", 2019).

    A mass at 2 m/s, 2 m from a wall, is told to speed up:

    >>> from clfcbf_ros import NonlinearPlant
    >>> mass = NonlinearPlant(states=2, inputs=1, f=lambda x: [x[1], 0], g=lambda x: [[0], [1]])
    >>> safety = SafetyFilter(mass, [lambda x: 2 - x[0]], alpha=1.5, dt=0.01)
    >>> result = safety.step([0, 2], [1])
    >>> result.u.round(6), result.status, safety.relative_degrees
    (array([-1.5]), 'ok', (2,))

    It is compiled and ready when the constructor returns. Use it from one thread at a time.

    Args:
        plant: Any plant, with its input limits. A mass's speed limit is one more barrier.
        barriers: Functions of the state that return one number or a vector, or obstacles. An
            obstacle with fewer dimensions than the state bounds the first states.
        alpha: A gain (1/s) or a class-K function. Or a list with one for each barrier, in which an
            entry may itself be a list with one for each derivative that the barrier needs.
        dt: For how long each input is held (s).
        weight: W, or its diagonal. By default the identity.
        solver: "active_set" or "osqp". Each is the other's fallback.
        parameters: Numbers or arrays, by name. After the state, f, g and each barrier take those
            that they name. A required argument `t` is the time (s).

    Attributes:
        relative_degrees: For each barrier, which of its derivatives the input first acts on. For
            a vector, the highest of its entries'.
        moving: The indices of the obstacles that have a velocity.

    Raises:
        ScenarioError: If a function has the wrong shape, or the input never reaches a barrier.

    Warns:
        SlowPathWarning: If each step has to call a function. The filter then works, but slowly.
        BarrierWarning: If it finds a safe state from which a barrier's row cannot be met.
    """

    _just_moved = False  # Whether obstacles have been put where the next step is to find them.

    def __init__(
        self,
        plant: Plant,
        barriers: Sequence[Callable[..., Any] | ScalarField | AnyObstacle],
        alpha: Alpha | Sequence[Alpha | Sequence[Alpha]] = 1.0,
        dt: float = 0.01,
        *,
        weight: ArrayLike | None = None,
        solver: str = "active_set",
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        system = System(plant, barriers, parameters)
        self._set_up(system, alpha, bounded(dt, "dt"), weight, solver)
        if unused := system.unused_parameters():
            system.tracer.warn(f"no function takes the parameter {unused[0]!r}", UserWarning)
        warn_of_trouble(system, self._qp.functions)

    @classmethod
    def from_scenario(cls, scenario: Scenario, *, solver: str = "active_set") -> SafetyFilter:
        """Return the filter for a scenario's plant and obstacles, with its α and its period.

        A mass gets a first gain at which its limits can stop it from full speed.
        """
        if scenario.robot is not None:
            raise ScenarioError(
                f"a base of type {scenario.robot.TYPE} is filtered by Navigator", "plant.type"
            )
        scenario.require_clf()
        plant, barriers, dt = scenario.plant, scenario.barriers, scenario.simulation.dt
        alpha: Any = scenario.gains.alpha
        if isinstance(plant, DoubleIntegrator):
            alpha = [[min(alpha, plant.max_acceleration / plant.max_speed), alpha]] * len(barriers)
        return cls(plant, barriers, alpha, dt, solver=solver)

    @property
    def traced(self) -> bool:
        """Whether every function runs as machine code, and none on the slow path."""
        return not self._system.untraced

    @property
    def time(self) -> float:
        """The time of the next step (s). It begins at zero, and each step adds `dt`."""
        return float(self._qp.state.time)

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the parameters, by name."""
        return {name: self._system.parameters.get(name) for name in self._system.names}

    def step(self, x: ArrayLike, u_nominal: ArrayLike, t: float | None = None) -> StepResult:
        """Return the input nearest to `u_nominal` that is safe to hold for `dt` from state `x`.

        Its status is "recovering" where one of the `margins` is negative.

        Args:
            t: Sets the clock (s), by which functions of time and moving obstacles go.

        Raises:
            StateError: If an argument is not finite or has the wrong length. Nothing changes.
        """
        qp = self._qp
        if t is not None or self._just_moved or u_nominal is None:
            x = checked_vector(x, self.plant.state_dim)
            u_nominal = checked_vector(u_nominal, self.plant.input_dim, "nominal input")
            qp.state.time, self._just_moved = self._clocked().begin_step(t), False
        result = QP.step(qp, x, u_nominal)
        return result if self._tracer.trusted() else qp.checked(result, u_nominal)

    def step_many(
        self, states: ArrayLike, inputs: ArrayLike, t: ArrayLike | None = None
    ) -> BatchResult:
        """Filter each row of `inputs` at that row of `states`, in compiled code.

        The rows have nothing to do with each other, and the clock does not move.

        Args:
            t: The time of all rows, or of each. By default the clock's.

        Raises:
            StateError: If an argument is not finite or has the wrong shape.
        """
        return batch.step_many(self._qp, states, inputs, self.time if t is None else t)

    def set_parameters(self, /, **values: ArrayLike) -> None:
        """Use these values from the next step. It compiles nothing, so call it in any period.

        Only if a value that becomes zero, or ceases to be, changes a relative degree are the rows
        derived again.

        Raises:
            StateError: For an unknown name, another shape, a value that is not finite, or one
                with which the input no longer reaches a barrier. Nothing changes.
        """
        parameters = self._system.parameters
        if (before := parameters.set(values)) is not None:
            try:
                self._follow_degrees()
            except ScenarioError as error:
                parameters.set({name: parameters.get(name, before) for name in values})
                raise StateError(f"with these parameters, {error}") from None

    def margins(self, x: ArrayLike, t: float | None = None) -> list[Array]:
        """Return h of each barrier at `x`, followed by the high-order barriers derived from it.

        The filter keeps the states at which none is negative. With a relative degree above one,
        that leaves out those which approach the boundary too fast for the gains. For a vector or a
        polygon, each number is the least over its rows.
        """
        when = self.time if t is None else checked_time(t, "time t")
        return self._qp.margins(checked_vector(x, self.plant.state_dim), when)

    def move_obstacles(
        self,
        positions: ArrayLike,
        velocities: ArrayLike,
        names: Sequence[str] | None = None,
        stamp: float | None = None,
    ) -> None:
        """Like `Controller.move_obstacles`, for the obstacles that have a velocity."""
        self._clocked().move_obstacles(positions, velocities, names, stamp)
        self._just_moved = True

    def reset(self) -> None:
        """Set the clock to zero, and put moving obstacles back where they began."""
        self._qp.reset()
        self._system.reset()

    def stop(self, x: ArrayLike) -> StepResult:
        """Return the plant's stop input, filtered: for when the nominal input has ended."""
        state, plant = (
            checked_vector(x, self.plant.state_dim),
            self._system.model.at_time(self.time),
        )
        return self.step(state, stopping_input(plant, state, self.dt))

    def stop_input(self) -> Array:
        """Return the input to command when there is no state to act on."""
        return self._qp.stop_input()

    def __getstate__(self) -> Any:
        qp = self._qp
        others = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return self._clocked(), others, qp.tracer.called(), qp.arrays[0], qp.table

    def __setstate__(self, state: Any) -> None:
        system, others, called, memory, table = state
        vars(self).update(others)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._set_up(system, *self._options)
        system.tracer.call_from_now_on(called)
        self._qp.link()
        self._qp.take_over(memory, table)

    def _set_up(self, system: System, alpha: Any, dt: float, weight: Any, solver: str) -> None:
        self.plant, self.dt, self.moving = system.plant, dt, system.moving
        self._system, self._options = system, (alpha, dt, weight, solver)
        self._alphas, self._find_degrees = Alphas(system, alpha, dt), RelativeDegrees(system)
        self._tracer = system.tracer
        self._qps: dict[tuple[int, ...], SystemQP] = {}
        self._follow_degrees()

    def _follow_degrees(self) -> None:
        """Use the QP for the relative degrees that the present parameters give."""
        system, (_, dt, weight, solver) = self._system, self._options
        degrees = self._find_degrees()
        if (qp := self._qps.get(tuple(degrees))) is None:
            qp = SystemQP(system, self._alphas.for_rows(degrees), dt, weight, solver=solver)
        if self._qps and qp is not self._qp:
            qp.link()
            qp.state.time, qp.state.x = self._qp.state.time, self._qp.state.x
        self._qp: SystemQP = self._qps.setdefault(tuple(degrees), qp)
        self.relative_degrees = tuple(highest_by_owner(system.owners, degrees)[: len(system.given)])

    def _clocked(self) -> System:
        """Return the system, with the clock that the compiled step has kept."""
        self._system.time = self.time
        return self._system


def carry_on(old: SafetyFilter, new: SafetyFilter) -> None:
    """Give a new filter an old one's clock, last state, and each unchanged obstacle's motion."""
    new._system.continue_from(old._clocked())
    new._qp.state.time, new._qp.state.x = old.time, old._qp.state.x
