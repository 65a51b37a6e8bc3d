"""A scenario's section ``predictive``, which chooses the predictive controller and filter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model import checks
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.files.fields import Fields
from clfcbf_ros.model.files.schema import VECTOR, Form, Settings, number, rows, setting


@dataclass(frozen=True, eq=False)
class PredictiveSettings(Settings):
    """What `PredictiveController` and `PredictiveFilter` take from a scenario."""

    state_range: Array | None = setting(
        None,
        Form(Fields.matrix, checks.matrix),
        "The lowest and the highest state of interest, as two rows. It sets scales. By default a "
        "box round the goal, the start and the obstacles, within the limits.",
    )
    state_limits: Array = setting(
        (),
        rows(3, "[index, lowest, highest]"),
        "Bounds to keep, each as [index, lowest, highest]. States count from 0.",
    )
    disturbance: Array | None = setting(
        None, VECTOR, "A bound on what is added to each ẋ. A simulated plant adds nothing."
    )
    loiter: Array = setting(
        (), rows(2, "[index, value]"), "Steady values in an orbit, each as [index, value]."
    )
    delay: float = setting(
        0.0,
        number(0, 1e6),
        "The time until an input acts (s). A simulated plant has it too, and needs whole periods.",
    )
    alpha: float | None = setting(
        None, number(1e-9, 1e9), "The filter lets no h fall faster than this (1/s), where it can."
    )

    def check(self, n: int) -> None:
        """Raise unless these suit a plant with `n` states."""
        if self.state_range is not None:
            checked_range(self.state_range, n)
        checked_disturbance(self.disturbance, n)
        for key in ("state_limits", "loiter"):
            for index in getattr(self, key)[:, 0]:
                checked_index(index, key, n)
        for index, low, high in self.state_limits:
            if low >= high:
                cause = f"x[{index:g}] is to stay from {low:g} to {high:g}, which leaves no room"
                raise ScenarioError(cause, "state_limits")

    def limit_values(self, x: Any) -> list[Any]:
        """Return how far a state is within each bound. `x` may also have a column for each."""
        limits = [(int(index), low, high) for index, low, high in self.state_limits.tolist()]
        return [room for i, low, high in limits for room in (x[i] - low, high - x[i])]


def checked_range(given: Any, n: int) -> Array:
    """Return the lowest and the highest state, as two rows."""
    form = f"two rows of {n} numbers: the lowest and the highest state of interest"
    if given is None:
        raise ScenarioError(f"is needed, as {form}", "state_range")
    box = checks.matrix(given, "state_range")
    if box.shape != (2, n):
        raise ScenarioError(f"must be {form}, not of shape {box.shape}", "state_range")
    for i in np.flatnonzero(box[0] >= box[1]):
        cause = f"runs from {box[0, i]:g} to {box[1, i]:g} for x[{i}], which is no range"
        raise ScenarioError(cause, "state_range")
    return box


def checked_disturbance(given: Any, n: int) -> Array:
    """Return a bound for each ẋ. One number stands for all."""
    if given is None or np.isscalar(given):
        given = [given or 0.0] * n
    if (bound := checks.vector(given, "disturbance", n)).min() < 0:
        raise ScenarioError("bounds a size, so it cannot be negative", "disturbance")
    return bound


def checked_index(index: Any, key: str, n: int) -> int:
    """Return the index of one of `n` states."""
    if index not in range(n):
        shown = f"{index:g}" if isinstance(index, float) else repr(index)
        raise ScenarioError(f"{shown} is not the index of a state, 0 to {n - 1}", key)
    return int(index)
