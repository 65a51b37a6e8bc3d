"""The one QP that every controller uses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control import step
from clfcbf_ros.control.barriers.base import GAIN, GRADIENT, SAMPLES, SERVED, Barrier
from clfcbf_ros.control.clf import GeneralClf, QuadraticClf
from clfcbf_ros.control.hold import control_points
from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.result import INPUT, INVALID_STATE, SOLVER_FAILED, STATUSES, StepResult
from clfcbf_ros.control.routing import Guide
from clfcbf_ros.control.sizes import numba_type, room_for
from clfcbf_ros.control.solvers import osqp_backend
from clfcbf_ros.control.solvers.active_set import UNCERTIFIED, new_rows, solve_qp
from clfcbf_ros.control.state import MAX_HOLD_ROWS, PATH_POINTS, QPState
from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.jit.copies import KeepsViews
from clfcbf_ros.model.checks import MAX_MAGNITUDE, Array, positive_definite, suggestion
from clfcbf_ros.model.plants import LinearPlant, Plant

SOLVERS = ("active_set", "osqp")

# A step from Python has no time to look these up.
_ARRAY, _FLOAT, _empty = np.ndarray, np.dtype(float), np.empty


class QP(KeepsViews):
    """Builds, solves and checks the CLF-CBF QP (Reis and Aguiar, arXiv:2402.08027)::

        min ½(u − u_nom)ᵀW(u − u_nom) + ½pδ²
        subject to  ∇hᵢᵀ(f + gu) + ∂hᵢ/∂t ≥ −αhᵢ,   ∇Vᵀ(f + gu) + γ(V) ≤ δ,   lower ≤ u ≤ upper

    It adds rows until the input is safe for the whole period. It is compiled when it is built.

    >>> from clfcbf_ros import LinearPlant, Obstacle
    >>> from clfcbf_ros.control.barriers.ellipsoids import Ellipsoids
    >>> disc = Ellipsoids({0: Obstacle([3, 0], np.eye(2))}, dimension=2)
    >>> QP(LinearPlant(np.zeros((2, 2)), np.eye(2)), [disc], dt=0.01).step([1, 0], [2, 1]).u
    array([0.75, 1.  ])

    Args:
        clf: None leaves out its row, which makes the QP a safety filter.
        weight: W, by default the identity.
        solver: "active_set" or "osqp". Each is the other's fallback.
        model: Kernels that run before the barriers'. Unless the plant is linear, they write f and
            g.
        sampler: For a nonlinear plant or a barrier that is not convex, the kernel that writes the
            path under the held input, and such a barrier's SAMPLES. A linear plant needs none.
        guide: Moves the centre of a quadratic CLF.

    Attributes:
        state: All that a step works with, apart from the barriers' `table`.
        targets: The Hessian that suits each obstacle, and last the reference.
        hessian: A view of the quadratic CLF's Hessian.
        arrays: The arguments of the compiled step, for a compiled closed loop.
    """

    def __init__(
        self,
        plant: Plant,
        barriers: Sequence[Barrier],
        dt: float,
        *,
        alpha: float = 1.0,
        clf: QuadraticClf | GeneralClf | None = None,
        weight: ArrayLike | None = None,
        solver: str = "active_set",
        model: Sequence[Kernel] = (),
        sampler: Kernel | None = None,
        guide: Guide | None = None,
    ) -> None:
        n, m = plant.state_dim, plant.input_dim
        memory = QPState.boxed(room_for(plant))
        state: QPState = memory[0]
        self.plant, self.state, self._barriers = plant, state, [b for b in barriers if b.count]
        state.n, state.m, state.solver.variables, state.dt, state.clf.p = n, m, m + 1, dt, 1.0
        state.lower[:m], state.upper[:m] = plant.bounds()
        state.osqp_first, state.can_stop = check_solver(solver) == "osqp", plant.is_driftless
        state.weighted, state.moving = weight is not None, any(b.moves for b in barriers)
        W = np.eye(m) if weight is None else positive_definite(weight, "weight", m)
        state.R[:m, :m] = np.linalg.cholesky(W).T
        state.R_inverse[:m, :m] = np.linalg.inv(state.R[:m, :m])
        self.targets = np.zeros((1, n, n)) if clf is None else clf.attach(state)

        state.sampled, points = True, np.zeros((0, n + 1, n))
        if isinstance(plant, LinearPlant):
            state.linear, state.A[:n, :n], state.g[:n, :m] = True, plant.A, plant.B
            state.g_inverse[:m, :n] = np.linalg.pinv(plant.B)
            if sampler is None and all(barrier.convex for barrier in self._barriers):
                state.sampled, points = False, control_points(plant, dt, alpha, state.moving)
        self.guide, model = guide, model if guide is None else [*model, guide.kernel]
        self._plug_in(model, alpha, sampler or Kernel(self._sample_path))

        self._rows = new_rows(m + 1, self.table.shape[1] + 1 + 2 * m + MAX_HOLD_ROWS)
        self.arrays = memory, self.table, self._rows, self.targets, points
        self.hessian: Array = state.shape_law.H[:n, :n]
        self._no_nominal, self.report_size = np.zeros(m), INPUT + 3 * m + 2
        self._input = slice(INPUT, INPUT + m)
        self._expect(n)
        self._step = _entry_point(self.arrays)
        if state.osqp_first:
            solve_qp(state.solver, self._rows, 0)  # Compiles the fallback.
            osqp_backend.load()
        self.reset()

    def step(self, x: ArrayLike, nominal: ArrayLike | None = None) -> StepResult:
        """Return the input to hold for one period from state `x`.

        Args:
            nominal: u_nom, unless the CLF or a kernel gives it. By default zero.

        Raises:
            StateError: If an argument is not finite or has the wrong length. Nothing changes.
        """
        if type(x) is not _ARRAY or x.ndim != 1 or x.dtype is not _FLOAT:
            x = checked_vector(x, len(self._x))
        if nominal is None:
            nominal = self._no_nominal
        elif type(nominal) is not _ARRAY or nominal.ndim != 1 or nominal.dtype is not _FLOAT:
            nominal = checked_vector(nominal, self.state.m, "nominal input")
        report = _empty(self.report_size)
        status = self._step(x, nominal, report, 0)
        if status < 0:
            budget = osqp_backend.Budget()
            while status < 0:
                self._serve(status, budget)
                status = self._step(x, nominal, report, status)
        if status == INVALID_STATE:  # One of these raises, with the cause.
            checked_vector(x, len(self._x))
            checked_vector(nominal, self.state.m, "nominal input")
        u = self.stop_input() if status == SOLVER_FAILED else report[self._input]
        return StepResult(u, STATUSES[status], report)

    def stop_input(self, elapsed: float = 0.0) -> Array:
        """Return the stop input at the last finite state, after stopping for `elapsed` seconds."""
        return self.plant.stop(self.state.x[: self.state.n].copy())

    def reset(self) -> None:
        """Forget all earlier steps, and return to the reference Hessian."""
        choice = self.state.choice
        choice.active, choice.quiet, choice.backoff, choice.stalled = -1, 0.0, 0.0, 0.0
        self.state.time, self.state.solver.guesses, self.table[SERVED] = 0.0, 0, False
        watch = self.state.divergence
        watch.rise = watch.duration = watch.gained = watch.kappa = 0.0
        self.hessian[:] = self.targets[-1]

    def move(self, shifts: Array, velocities: Array) -> None:
        """Displace the moving barriers by  shift + t·velocity.  Both have a row for each owner."""
        for barrier in self._barriers:
            if barrier.moves:
                barrier.move(shifts, velocities)
        if self.guide is not None:
            self.guide.move(shifts, velocities)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The addresses of machine code and of the kernels' data are the copy's own."""
        super().__setstate__(state)
        self.set_kernels(self._kernels)
        self._step = _entry_point(self.arrays)

    def _expect(self, length: int) -> None:
        """Take states of this length."""
        self.state.offers, self._x = length, self.state.offered[:length]

    def _plug_in(self, model: Sequence[Kernel], alpha: float, sampler: Kernel) -> None:
        """Give each barrier its columns of the table, and tell the step where the kernels are."""
        n, firsts = self.state.n, np.cumsum([0, *(barrier.count for barrier in self._barriers)])
        extra = (barrier.extra_fields(n, self.state.m) for barrier in self._barriers)
        self.table = np.zeros((GRADIENT + n + max(extra, default=n * n), firsts[-1]))
        self.table[GAIN] = alpha
        self._kernels = [(kernel, 0) for kernel in model]
        for barrier, first in zip(self._barriers, firsts.tolist(), strict=False):
            barrier.attach(self.table[:, first : first + barrier.count])
            self._kernels.append((barrier.kernel, first))
        self.state.kernel_count = len(self._kernels)
        self._kernels.append((sampler, 0))
        self.set_kernels(self._kernels)

    def set_kernels(self, kernels: list[tuple[Kernel, int]]) -> None:
        """Run these in place of the present ones, each with its first column."""
        self._kernels = kernels
        for index, (kernel, first) in enumerate(kernels):
            self.state.kernels[index] = kernel.slot(self.state, first)

    def _serve(self, request: int, budget: osqp_backend.Budget) -> None:
        """Do what the compiled step cannot."""
        state = self.state
        if request == step.SOLVER:
            state.verdict = osqp_backend.solve_osqp(state.solver, self._rows, state.rows, budget)
            if state.verdict == UNCERTIFIED and state.osqp_first:
                state.verdict = solve_qp(state.solver, self._rows, state.rows)
        else:
            kernel, first = self._kernels[state.kernels_run - 1 if request == step.KERNEL else -1]
            lowest = kernel.function(state, self.table, kernel.parameters, first)
            state.min_barrier = min(state.min_barrier, lowest)

    def _sample_path(self, state: QPState, *_: object) -> float:
        n, m = state.n, state.m
        path = self.plant.path(state.x[:n].copy(), state.u[:m].copy(), state.dt, PATH_POINTS)
        state.path[:, :n] = path
        for barrier in self._barriers:
            barrier.columns[SAMPLES:GRADIENT] = barrier.values(path)
        return math.inf


def check_solver(solver: str) -> str:
    """Return the name of a known solver, or raise."""
    if solver not in SOLVERS:
        raise ScenarioError(f"unknown solver {solver!r}; {suggestion(solver, SOLVERS)}", "solver")
    return solver


def checked_vector(x: ArrayLike, length: int, name: str = "state") -> Array:
    """Return `x` as a vector, or raise StateError with the cause."""
    try:
        given = np.asarray(x, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise StateError(f"the {name} must be {length} numbers, not {x!r}") from None
    if given.shape != (length,):
        raise StateError(f"the {name} must have length {length}, not shape {given.shape}")
    if not math.hypot(*given.tolist()) <= MAX_MAGNITUDE:
        raise StateError(f"the {name} must be finite and at most {MAX_MAGNITUDE:g}: {given}")
    return given


def _entry_point(arrays: tuple[Any, ...]) -> Any:
    """Return the machine code of `step.enter` on these arrays, which skips numba's dispatch."""
    function: Any = step.enter
    if hasattr(function, "compile"):  # It has not under NUMBA_DISABLE_JIT.
        memory = numba_type(QPState, len(arrays[0][0].x))[::1]
        given = numba.types.Array(numba.float64, 1, "A", readonly=True)
        own = given, given, numba.float64[::1], numba.int64
        function = function.compile((memory, *map(numba.typeof, arrays[1:]), *own))
    return partial(function, *arrays)
