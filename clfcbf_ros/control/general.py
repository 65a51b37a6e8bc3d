"""The controller for a CLF, barriers and class-K functions that are written in Python."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.control.barriers.functions.advice import warn_of_trouble
from clfcbf_ros.control.clf import GeneralClf
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.control.system import System
from clfcbf_ros.control.system_qp import SystemQP, chains_for, highest_by_owner
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.general import GeneralProblem
from clfcbf_ros.model.nominal import sontag_gain
from clfcbf_ros.tracing.rows import Rows, difference_step, differences, jacobian


class GeneralController:
    """The QP of a `SafetyFilter` with a CLF's row, on a GeneralProblem. The CLF keeps its shape.

    The barriers may have any relative degree. The feedback is never so strong that one period
    would carry the state past the CLF's lowest point, so the input does not chatter.

    Args:
        weight: W in the cost (u − u_nom)ᵀW(u − u_nom), or its diagonal. By default the identity.
        solver: "active_set" or "osqp". Each is the other's fallback.

    Attributes:
        relative_degrees: For each barrier, which of its derivatives the input first acts on.
    """

    def __init__(
        self,
        problem: GeneralProblem,
        *,
        solver: str = "active_set",
        weight: ArrayLike | None = None,
    ) -> None:
        self.problem = problem
        self._options: dict[str, Any] = {"solver": solver, "weight": weight}
        self._qp = _GeneralQP(problem, weight, solver)
        degrees = [len(each) for each in self._qp.functions.alphas]
        highest = highest_by_owner(self._qp.system.owners, degrees)
        self.relative_degrees = tuple(highest[: len(problem.barriers)])
        warn_of_trouble(self._qp.system, self._qp.functions)

    def step(self, x: ArrayLike, u_nominal: ArrayLike | None = None) -> StepResult:
        """Return the input to hold for one period.

        Args:
            u_nominal: The input to stay near, in place of the problem's `nominal_input`.

        Raises:
            StateError: If an argument is not finite or has the wrong length.
        """
        self._qp.state.clf.follows = u_nominal is not None
        return self._qp.step(x, u_nominal)

    def __getstate__(self) -> Any:
        qp = self._qp
        return {**vars(self), "_qp": None}, qp.tracer.called(), qp.arrays[0], qp.table

    def __setstate__(self, state: Any) -> None:
        """Trace again: in a copy, or in another process, the functions may reach other values."""
        others, called, memory, table = state
        vars(self).update(others)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._qp = _GeneralQP(self.problem, **self._options)
        self._qp.tracer.call_from_now_on(called)
        self._qp.link()
        self._qp.take_over(memory, table)


class _GeneralQP(SystemQP):
    def __init__(self, problem: GeneralProblem, weight: Any, solver: str) -> None:
        system = System(problem.plant, problem.barriers, near=[problem.goal, problem.start])
        self._problem, tracer, dt = problem, system.tracer, problem.simulation.dt
        self._clf = tracer.function(problem.clf.value, "clf")
        self._clf.take_gradient(problem.clf.supplied_gradient)
        self._gamma = tracer.class_k(problem.gamma, "gamma")
        alphas = chains_for(system, problem.alpha, dt)
        clf = GeneralClf(problem.p, problem.goal is not None)
        super().__init__(system, alphas, dt, weight, clf=clf, solver=solver)

    def link(self) -> None:
        R = self.state.R[: self.model.m, : self.model.m]
        self._lightest = float(np.linalg.eigvalsh(R.T @ R)[0])
        self._rows_of_clf = None if self._is_traced() else Rows([self._clf], self.tracer)
        super().link()

    def _is_traced(self) -> bool:
        return self.model.traced and all(f.expression is not None for f in (self._clf, self._gamma))

    def _terms(self, x: Any, t: Any, slope: Any, f: Any, g: Any) -> list[tuple[Array, Any]]:
        clf, n, m, steady = self.state.clf, self.model.n, self.model.m, self._problem.feed_forward
        views = [clf.feed_forward[:m], clf.gradient[:n]]
        views += [self.arrays[0]["clf"][name] for name in ("demand", "most", "spent")]
        demand, gradient, bend = self._symbols() if x.dtype == object else self._numbers(x, t, g)
        if demand == 0:  # At the goal V may have a corner, and nothing is to be done.
            return list(zip(views, (steady, np.zeros(n), 0.0, 0.0, 0.0), strict=True))
        # Under u = −λ·L_gV, one period overshoots V's lowest point if λ·dt·‖gᵀ∇²V g‖ > 1.
        most = 1 / (self.state.dt * np.abs(bend).sum(axis=1).max() + 1e-300)
        effect, gain = gradient @ g, 0.0
        if self._problem.stabilizes:
            gain = demand * sontag_gain(demand * (gradient @ (f + g @ steady)), demand * effect)
            gain = np.minimum(gain, most)
        values = (
            steady - gain * effect,
            gradient,
            demand,
            *np.multiply([most, gain], self._lightest),
        )
        return list(zip(views, values, strict=True))

    def _symbols(self) -> tuple[Any, Any, Any]:
        """Return γ(V), ∇V and gᵀ∇²V g."""
        from clfcbf_ros.tracing.symbols import from_casadi

        system, V = self.system, self._clf.expression
        gradient = jacobian(V, system.x).T
        return (
            from_casadi(self._gamma.trace.function(V, system.t, system.p), ()),
            from_casadi(gradient, (system.n,)),
            from_casadi(system.g.T @ jacobian(gradient, system.x) @ system.g, (system.m,) * 2),
        )

    def _numbers(self, x: Array, t: float, g: Array) -> tuple[Any, Any, Any]:
        rows = self._rows_of_clf
        assert rows is not None
        if (demand := self._gamma(self._clf(x, t), t)) == 0:
            return 0.0, None, None
        length = difference_step(x, 2, rows.precision)
        changes = differences(lambda *at: rows.gradients(*at)[:, 0], x, t, g, length)
        return demand, rows.gradients(x[None], np.array([t]))[0, 0], g.T @ changes
