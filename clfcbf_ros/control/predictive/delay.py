"""The inputs that have been sent but have yet to act, and where they lead."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.control.predictive.plan import DURATION, START, held_plan, set_times
from clfcbf_ros.control.predictive.planner import Planner
from clfcbf_ros.control.predictive.verifier import verify
from clfcbf_ros.model.checks import Array


class Delay:
    """The inputs under way, in the user's units and the oldest first.

    Those from before the first step are unknown. That step takes them to cancel the drift, unless
    the plant has numbers as its stop input. Later steps see from the state what they were.

    Attributes:
        unknown: How many of the inputs are such guesses.
    """

    def __init__(self, seconds: float, dt: float, m: int) -> None:
        self.unknown = count = max(1, math.ceil(seconds / dt - 1e-9))
        self._durations = [seconds - (count - 1) * dt, *[dt] * count]
        self._inputs, self._dt = np.zeros((count, m)), dt
        self._last: Array | None = None

    def predict(self, planner: Planner, y: Array, now: float) -> tuple[Array, bool]:
        """Return the scaled state at which the next input acts, and whether the way is safe."""
        scaled, rest = planner.scaled, planner.endings[0]._replace(stages=0)
        if self.unknown:
            self._inputs[: self.unknown] = self._guess(planner, y)
        plan = held_plan(planner.model, y, now, rest.held, len(self._inputs), rest)
        plan.stages[:, DURATION] = self._durations
        plan.stages[:-1, len(y) : START] = (self._inputs - scaled.input_centre) / scaled.input_scale
        set_times(plan.stages, now)
        clear = verify(planner.model, plan, now, False, False)[0]
        return plan.stages[-1, : len(y)].copy(), bool(clear)

    def send(self, u: Array, x: Array) -> None:
        """Note the input that answers the state `x`."""
        self._inputs[:-1], self._inputs[-1] = self._inputs[1:], u
        self._last, self.unknown = x, max(0, self.unknown - 1)

    def _guess(self, planner: Planner, y: Array) -> Array:
        scaled = planner.scaled
        if self._last is None:
            given = scaled.system.plant.stop_input
            return scaled.input_for(y, np.zeros(len(y))) if isinstance(given, str) else given
        moved = y - (self._last - scaled.centre) / scaled.scale
        for i in np.flatnonzero(turns := planner.model.turns):
            moved[i] -= turns[i] * round(moved[i] / turns[i])
        return scaled.input_for(y - moved / 2, moved / self._dt)
