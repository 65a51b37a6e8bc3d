"""A plan as the user reads it."""

from __future__ import annotations

from dataclasses import dataclass

from clfcbf_ros.model.checks import Array


@dataclass(frozen=True, eq=False)
class PredictedPlan:
    """What the model would do from the last step on, if nothing else were wanted of it.

    Attributes:
        times: When each input begins to act, and when the last one ends (s).
        states: A row for each of those times.
        inputs: A row for each but the last.
        ending: "rest" or "orbit". The plan includes one round of an orbit.
        verified: Whether it keeps every barrier.
    """

    times: Array
    states: Array
    inputs: Array
    ending: str
    verified: bool
