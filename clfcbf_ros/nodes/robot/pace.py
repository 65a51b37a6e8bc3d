"""The controller's timer, and the period that it really keeps."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

from clfcbf_ros.nodes.base import ScenarioNode

# So many periods in a row, each this many times too long, are no accident.
_IN_A_ROW, _SLOW = 10, 1.5
# The navigator's longest period (s).
_LONGEST = 1.0


class Pace:
    """Calls `step` once a period, on ``/clock`` or else on the steady clock.

    The navigator counts time in periods, so its braking is only right if they are as long as it
    thinks. A slow computer, or a ``/clock`` that moves in coarse steps, lengthens the period here.

    Args:
        lengthened: Called with the new period.

    Attributes:
        period: The one in force.
    """

    def __init__(
        self, node: ScenarioNode, step: Callable[[], None], lengthened: Callable[[float], None]
    ) -> None:
        self._node, self._step, self._lengthened = node, step, lengthened
        self.period = node.scenario.simulation.dt
        self._intervals: deque[float] = deque(maxlen=_IN_A_ROW)
        self._reading, self._stepped_at = 0.0, time.monotonic()
        create = node.create_timer if node.on_sim_time else node.create_steady_timer
        self._timer = create(self.period, self._on_timer)

    def set_period(self, period: float) -> None:
        """Go on with another period."""
        self.period, self._timer.timer_period_ns = period, round(period * 1e9)
        self._intervals.clear()

    def forget(self) -> None:
        """Measure anew."""
        self._intervals.clear()

    def silence(self) -> float:
        """Return the real seconds since the last period began."""
        return time.monotonic() - self._stepped_at

    def _on_timer(self) -> None:
        node, self._stepped_at = self._node, time.monotonic()
        now = node.stamp_time() if node.on_sim_time else self._stepped_at
        self._intervals.append(now - self._reading)
        self._reading = now
        if len(self._intervals) == _IN_A_ROW:
            shortest = min(round(min(self._intervals), 3), _LONGEST)
            if shortest > _SLOW * self.period:
                self.set_period(shortest)
                self._lengthened(shortest)
        self._step()
