"""The QP of a plant that is written in Python: routines write f and g, and follow its path."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.barriers.base import Barrier
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.qp import QP
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.control.state import PATH_POINTS, QPState, states
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import stopping_input
from clfcbf_ros.model.nominal import nonlinear_nominal
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.traced_plant import TracedPlant
from clfcbf_ros.tracing.flow import integrate
from clfcbf_ros.tracing.native import Callback, Routine, floats_at
from clfcbf_ros.tracing.tracer import TRACING

# The model kernel's memory. Its first row has the addresses of its routine and of the parameters.
# The second is the routine's argument: x, t and H(x − goal). The third is that goal.
_ROUTINE, _PARAMETERS = range(2)
_ARGUMENT, _GOAL = 1, 2


class TracedQP(QP):
    """Runs the traces of a user's functions while they hold, and else calls the functions.

    Args:
        sampler: The kernel that follows the held input. Its memory begins with the integrator's.
    """

    def __init__(
        self,
        plant: TracedPlant,
        barriers: Sequence[Barrier],
        dt: float,
        sampler: Kernel,
        **options: Any,
    ) -> None:
        self.model, self.tracer, self._sampler = plant, plant.tracer, sampler
        self._memory = np.zeros((_GOAL + 1, 2 * plant.n + 1))
        model = [Kernel(_write_model, self._memory)]
        super().__init__(plant.plant, barriers, dt, model=model, sampler=sampler, **options)
        self.state.linear, self._dt = False, dt
        # Views, since Python looks a record's field up slowly.
        self._clock, self._end = self.arrays[0]["time"], self.state.path[-1, : plant.n]
        self._f, self._g = self.state.f[: plant.n], self.state.g[: plant.n, : plant.m]
        self.link()

    def step(self, x: ArrayLike, nominal: ArrayLike | None = None) -> StepResult:
        result = QP.step(self, x, nominal)
        return result if self.tracer.trusted() else self.checked(result, nominal)

    def checked(self, result: StepResult, nominal: ArrayLike | None) -> StepResult:
        """Return the last step's result if the traces held in it, and else take it again."""
        state, errors = self.state, self.tracer.errors
        later, dt = self._clock.item(), self._dt
        now = later - dt
        points = [(self._x.copy(), now)]
        if result.status != "solver_failed":
            points.append((self._end.copy(), later))
        self.model.end_step()
        if errors:
            state.time = now
            raise errors.pop()
        try:
            if self.tracer.still_holds(*points):
                return result
        finally:  # A warning may have been made an error.
            if self._untraced != len(self.tracer.untraced):
                self.link()
        state.time = now
        return self.step(self._x, nominal)

    def stop_input(self, elapsed: float = 0.0) -> Array:
        state = self.state
        return stopping_input(self.model.at_time(state.time), state.x[: state.n].copy(), state.dt)

    def link(self) -> None:
        """Give the kernels their routines. Call it again when a function has lost its trace."""
        self._untraced = len(self.tracer.untraced)
        self._routine = self._native() if self._is_traced() else self._callback()
        self._memory[0, :2] = self._routine.address, self.tracer.parameters.values.ctypes.data
        self.model.link(self._sampler.parameters)

    def take_over(self, memory: Array, table: Array) -> None:
        """Go on from the record and the table of a QP that was built alike."""
        self.arrays[0][:], self.table[:] = memory, table
        self.set_kernels(self._kernels)

    def _is_traced(self) -> bool:
        """Tell whether `_terms` takes symbols."""
        return self.model.traced

    def _terms(self, x: Any, t: Any, slope: Any, f: Any, g: Any) -> list[tuple[Array, Any]]:
        """Return more that each step writes: views of the record, each with its new entries.

        It is given numbers or symbols. `slope` is H(x − goal), for a quadratic CLF.
        """
        return []

    def _all_terms(self, x: Any, t: Any, slope: Any, f: Any, g: Any) -> list[tuple[Array, Any]]:
        return [(self._f, f), (self._g, g), *self._terms(x, t, slope, f, g)]

    def _native(self) -> Routine:
        from clfcbf_ros.tracing import symbols

        model, n = self.model, self.model.n
        places: list[Array] = []
        with TRACING:
            slope = symbols.casadi.SX.sym("slope", n)
            parts = (slope, (n,)), (model.f.expression, (n,)), (model.g.expression, (n, model.m))
            arguments = [*self.tracer.stand_ins[:2], *(symbols.from_casadi(*p) for p in parts)]

            def entries() -> Any:
                terms = self._all_terms(*arguments)
                places[:] = [_places(view, self.state.nominal) for view, _ in terms]
                return np.concatenate([np.asarray(new, dtype=object).ravel() for _, new in terms])

            x, t, p = self.tracer.symbols
            column = symbols.record(entries)
            z = symbols.casadi.vertcat(x, t, slope)
            return Routine(z, p, column, np.concatenate(places).tolist())

    def _callback(self) -> Callback:
        model, n = self.model, self.model.n

        def write(address: int, *_: int) -> None:
            z = floats_at(address, 2 * n + 1).copy()
            here = model.begin_step(z[:n], z[n])
            for view, new in self._all_terms(
                here.x, here.t, z[n + 1 :], here.drift, here.bracket(1)
            ):
                view[...] = new

        return Callback(write, lambda _: self.state.f.fill(np.nan), self.tracer.errors)


class ScenarioQP(TracedQP):
    """The QP of a scenario whose plant is not linear, with Sontag's nominal input."""

    def __init__(self, scenario: Scenario, barriers: Sequence[Barrier], **options: Any) -> None:
        self._scenario, self._arguments = scenario, (barriers, options)
        plant = TracedPlant.alone(scenario.plant, [scenario.goal])
        sampler = Kernel(_sample_path, plant.new_memory())
        super().__init__(plant, barriers, scenario.simulation.dt, sampler, **options)
        self._memory[_GOAL, : plant.n] = scenario.goal

    def __getstate__(self) -> Any:
        return self._scenario, self._arguments, self.tracer.called(), self.arrays[0], self.table

    def __setstate__(self, state: Any) -> None:
        """Trace again: in a copy, or in another process, the functions may reach other values."""
        scenario, (barriers, options), called, memory, table = state
        table = table.copy()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.__init__(scenario, barriers, **options)  # type: ignore[misc]
        self.tracer.call_from_now_on(called)
        self.link()
        self.take_over(memory, table)

    def _terms(self, x: Any, t: Any, slope: Any, f: Any, g: Any) -> list[tuple[Array, Any]]:
        state, plant, n, m = self.state, self.plant, self.model.n, self.model.m
        nominal = nonlinear_nominal(plant, self._scenario.nominal.feed_forward, f, g, slope)
        terms = [(state.nominal[:m], nominal)]
        if not plant.is_driftless:  # Only the escape needs it, and only with drift.
            terms.append((state.g_inverse[:m, :n], _pseudo_inverse(g)))
        return terms


def _places(view: Array, origin: Array) -> Array:
    """Return how many floats each entry of a view lies after the first of `origin`."""
    offsets = np.tensordot(view.strides, np.indices(view.shape), 1).ravel()
    return (view.ctypes.data - origin.ctypes.data + offsets) // view.itemsize  # type: ignore[no-any-return]


def _pseudo_inverse(g: Any) -> Any:
    """Return g⁺, slightly damped so that it stays finite where g loses rank."""
    solve: Any = np.linalg.solve
    if g.dtype == object:
        from clfcbf_ros.tracing.stand_ins import solve
    wide = g if g.shape[0] <= g.shape[1] else g.T
    gram = wide @ wide.T
    inverse = solve(gram + (1e-14 * np.trace(gram) + 1e-60) * np.eye(len(gram)), wide)
    return inverse.T if wide is g else inverse


@compiled_lean
def _write_model(state: QPState, table: Array, memory: Array, first: int) -> float:
    n, z = states(state), memory[_ARGUMENT]
    for j in range(n):
        z[j], z[n + 1 + j] = state.x[j], 0.0
        for k in range(n if state.clf.quadratic else 0):
            z[n + 1 + j] += state.shape_law.H[j, k] * (state.x[k] - memory[_GOAL, k])
    z[n] = state.time
    call(int(memory[0, _ROUTINE]), z, int(memory[0, _PARAMETERS]), state.nominal)
    return math.inf


@compiled_lean
def _sample_path(state: QPState, table: Array, work: Array, first: int) -> float:
    n = states(state)
    if math.isnan(integrate(work, state.x, state.u, n, state.time, state.dt, state.path, 0.0)):
        state.path[PATH_POINTS - 1, 0] = math.nan
    return math.inf
