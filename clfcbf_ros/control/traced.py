"""The fast path for what users write in Python: kernels that run tapes in the compiled step."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.barriers.base import SAMPLES, Barrier
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.qp import QP, python_model
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.control.state import QPState, inputs, states
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import stopping_input
from clfcbf_ros.model.nominal import nonlinear_nominal
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.tracing.flow import integrate
from clfcbf_ros.model.tracing.plant import TracedPlant
from clfcbf_ros.model.tracing.tape import LANES, input_row, output_row, run, run_lanes, scratch_row
from clfcbf_ros.model.tracing.tracer import Formula, Tracer


class TracedQP(QP):
    """A QP whose Python kernels have compiled twins, which run while their traces hold."""

    _tracer: Tracer | None = None

    def use_traces(self, tracer: Tracer, twins: Sequence[Kernel | None]) -> None:
        """Replace the model's kernel, each barrier's and the sampler, where a twin is given."""
        self._tracer, self._python_kernels = tracer, self._kernels
        self._traced_kernels = [
            (twin or kernel, first)
            for twin, (kernel, first) in zip(twins, self._kernels, strict=True)
        ]
        self.set_kernels(self._traced_kernels)

    def step(self, x: ArrayLike, nominal: ArrayLike | None = None) -> StepResult:
        result = QP.step(self, x, nominal)
        if self._tracer is None or self._tracer.still_holds(self._x):
            return result
        self._tracer = None
        return self.repeat_in_python()

    def stop_input(self, elapsed: float = 0.0) -> Array:
        return stopping_input(self.plant, self.state.x[: self.state.n].copy(), self.state.dt)

    def repeat_in_python(self) -> StepResult:
        """Take the last step again, by the user's own functions."""
        self.state.time -= self.state.dt
        self.set_kernels(self._python_kernels)
        try:
            return QP.step(self, self._x)
        finally:
            if self._tracer is not None:
                self.set_kernels(self._traced_kernels)


def model_kernel(plant: TracedPlant, more: Callable[[Any, Any], Any] = lambda x, H: ()) -> Kernel:
    """Return the kernel that writes f and g.

    Args:
        more: Gives, from x and the CLF's Hessian, u_nom and then either g's pseudo-inverse, for a
            quadratic CLF, or else ∇V and γ(V).
    """
    n = plant.state_dim

    def terms(z: Any) -> list[Any]:
        x, H = z[:n], z[n:].reshape(n, n)
        return [*plant.drift(x), *plant.input_matrix(x).flat, *more(x, H)]

    return Kernel(_write_model, plant.tracer.tape((terms, n + n * n)))


def scenario_qp(scenario: Scenario, barriers: Sequence[Barrier], **options: Any) -> QP:
    """Return the QP of a scenario whose plant is not linear, with Sontag's nominal input."""
    plant, n, tracer = (
        scenario.plant,
        scenario.dimension,
        Tracer(scenario.dimension, [scenario.goal]),
    )
    traced = TracedPlant(plant, tracer)

    def nominal(model: Any, x: Any, H: Any) -> Any:
        return nonlinear_nominal(model, scenario.nominal.feed_forward, x, H @ (x - scenario.goal))

    def write_nominal(state: QPState, x: Array) -> None:
        state.nominal[: state.m] = nominal(plant, x, state.shape_law.H[:n, :n])

    def more(x: Any, H: Any) -> list[Any]:
        return [*nominal(traced, x, H), *_pseudo_inverse(traced, x).flat]

    model = [python_model(plant, write_nominal), *options.pop("model", ())]
    qp = TracedQP(plant, barriers, scenario.simulation.dt, model=model, **options)
    if not tracer.failure:
        twins: list[Kernel | None] = [None] * (qp.state.kernel_count + 1)
        twins[0] = model_kernel(traced, more)
        twins[-1] = sampler(traced) if all(barrier.convex for barrier in barriers) else None
        qp.use_traces(tracer, twins)
    return qp


def _pseudo_inverse(plant: TracedPlant, x: Any) -> Any:
    """Return g⁺, slightly damped so that it stays finite where g loses rank."""
    from clfcbf_ros.tracing.stand_ins import solve

    g = plant.input_matrix(x)
    if plant.is_driftless:  # Only the escape needs it, and only with drift.
        return np.zeros(g.shape)
    wide = g if plant.state_dim <= plant.input_dim else g.T
    gram = wide @ wide.T
    inverse = solve(gram + (1e-14 * np.trace(gram) + 1e-60) * np.eye(len(gram)), wide)
    return inverse.T if wide is g else inverse


def sampler(plant: TracedPlant, values: Formula = lambda z: (), size: int = 0) -> Kernel:
    """Return the kernel that follows the held input.

    Args:
        values: Gives h of the table's first columns from z, which begins with x and the time.
        size: The length of z.
    """
    return Kernel(_sample_path, plant.flow_tape((values, size or plant.state_dim + 1)))


@compiled_inline
def run_at_state(state: QPState, tape: Array) -> int:
    """Run a routine whose first inputs are x, and return the row of its first output."""
    row = input_row(tape, 0)
    for j in range(states(state)):
        tape[row + j, 0] = state.x[j]
    run(tape, 0)
    return output_row(tape, 0)


@compiled_lean
def _write_model(state: QPState, table: Array, tape: Array, first: int) -> float:
    n, m, row = states(state), inputs(state), input_row(tape, 0)
    for j in range(n if state.clf.quadratic else 0):
        for k in range(n):
            tape[row + n + j * n + k, 0] = state.shape_law.H[j, k]
    row = run_at_state(state, tape)
    for j in range(n):
        state.f[j] = tape[row + j, 0]
        for k in range(m):
            state.g[j, k] = tape[row + n + j * m + k, 0]
    row += n + n * m
    for k in range(m if state.clf.present else 0):
        state.nominal[k] = tape[row + k, 0]
        for j in range(n if state.clf.quadratic else 0):
            state.g_inverse[k, j] = tape[row + m + k * n + j, 0]
    if state.clf.present and not state.clf.quadratic:
        for j in range(n):
            state.clf.gradient[j] = tape[row + m + j, 0]
        state.clf.demand = tape[row + m + n, 0]
    return math.inf


@compiled_lean
def _sample_path(state: QPState, table: Array, tape: Array, first: int) -> float:
    n, row = states(state), input_row(tape, 1)
    followed = integrate(tape, state.x, state.u, n, state.dt, state.path)
    for point in range(LANES):
        for j in range(n):
            if not followed:
                state.path[point, j] = math.nan
            tape[row + j, point] = state.path[point, j]
        tape[row + n, point] = state.time + state.dt * (point + 1) / LANES
    run_lanes(tape, 1)
    row = output_row(tape, 1)
    for i in range(scratch_row(tape, 1) - row):
        for point in range(LANES):
            table[SAMPLES + point, i] = tape[row + i, point] if followed else math.nan
    return math.inf
