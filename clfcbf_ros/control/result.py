"""What one control step returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from clfcbf_ros.model.checks import Array

STATUSES = (
    "ok",
    "infeasible",
    "solver_failed",
    "recovering",
    "invalid_state",
    "diverging",
    "no_route",
)
OK, INFEASIBLE, SOLVER_FAILED, RECOVERING, INVALID_STATE, DIVERGING, NO_ROUTE = range(7)

# The report of one step: these fields, then u, then (barrier, multiplier) for each active row.
SLACK, MIN_BARRIER, ACTIVE_OBSTACLE, CLF_MULTIPLIER, ACTIVE_COUNT, INPUT = range(6)


class StepResult:
    """The input for one period, and how the QP arrived at it.

    Attributes:
        u: The input to hold for one period. Always finite and within the limits.
        status: One of

            - ``"ok"``: every constraint holds.
            - ``"recovering"``: the state is inside an obstacle, and `u` leads it out.
            - ``"infeasible"``: no input meets every barrier, and `u` breaks them least. A mass
              that is too fast to stop in time brakes.
            - ``"solver_failed"``: no answer passed the checks, and `u` is the stop input.
            - ``"diverging"``: every constraint holds, but the state is running away from the goal.
            - ``"no_route"``: no way leads to the goal, and `u` stops the state.
    """

    __slots__ = ("_report", "status", "u")

    def __init__(self, u: Array, status: str, report: Array) -> None:
        self.u = u
        self.status = status
        self._report = report

    @property
    def slack(self) -> float:
        """δ, by which the CLF's decrease falls short."""
        return float(self._report[SLACK])

    @property
    def min_barrier(self) -> float:
        """The lowest h at this state; infinite without obstacles."""
        return float(self._report[MIN_BARRIER])

    @property
    def active_obstacle(self) -> int:
        """The index of the obstacle that the shape serves, or −1. It outlasts a brief release."""
        return int(self._report[ACTIVE_OBSTACLE])

    @property
    def clf_multiplier(self) -> float:
        """The KKT multiplier of the CLF constraint."""
        return float(self._report[CLF_MULTIPLIER])

    @property
    def multipliers(self) -> dict[int, float]:
        """The KKT multiplier of each active obstacle, by index. All others are zero."""
        pairs = self._report[INPUT + len(self.u) :].reshape(-1, 2)
        total: dict[int, float] = {}
        for index, multiplier in pairs[: int(self._report[ACTIVE_COUNT])].tolist():
            total[int(index)] = total.get(int(index), 0.0) + multiplier
        return total

    @property
    def active_set(self) -> tuple[int, ...]:
        """The indices of the obstacles whose constraints are active."""
        return tuple(sorted(self.multipliers))

    def __repr__(self) -> str:
        return f"StepResult(u={self.u}, status={self.status!r}, active_set={self.active_set})"


class BatchResult:
    """The results of many steps. Index it for the `StepResult` of one.

    Attributes:
        u: The inputs, one row each.
        status: The statuses, as an array of strings.
        min_barrier: The lowest h at each state.
    """

    def __init__(self, reports: Array, codes: Any, inputs: int) -> None:
        self.u: Array = reports[:, INPUT : INPUT + inputs].copy()
        self.status = np.array(STATUSES)[codes]
        self.min_barrier: Array = reports[:, MIN_BARRIER].copy()
        self._reports = reports

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, row: int) -> StepResult:
        return StepResult(self.u[row], str(self.status[row]), self._reports[row])

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        return f"BatchResult({', '.join(f'{count} {status}' for status, count in counts)})"
