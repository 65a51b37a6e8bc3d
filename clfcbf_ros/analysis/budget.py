"""A time limit and cooperative cancellation for long solves."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from clfcbf_ros.model.checks import bounded


class Stopped(Exception):
    """The budget is spent. The solver that holds the best answer so far catches this."""


class Budget:
    """Tells one solve when to stop.

    Attributes:
        cause: Why the solve was stopped, or empty while it has not been.
    """

    def __init__(
        self, time_limit: float | None = None, cancelled: Callable[[], bool] | None = None
    ) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self._seconds = math.inf if unlimited else bounded(time_limit or 0, "time_limit", 0)
        self._deadline = time.monotonic() + self._seconds
        self._cancelled = cancelled
        self.cause = ""

    def check(self) -> None:
        """Raise Stopped if the time is up or the caller has cancelled."""
        if not self.cause and time.monotonic() >= self._deadline:
            self.cause = f"the time limit of {self._seconds:g} s ran out"
        if not self.cause and self._cancelled is not None and self._cancelled():
            self.cause = "the solve was cancelled"
        if self.cause:
            raise Stopped(self.cause)
