"""The QP of a user's own plant and barriers, with a CLF or without."""

from __future__ import annotations

import numbers
from itertools import zip_longest
from typing import Any

import numpy as np

from clfcbf_ros.control.barriers.functions.barrier import Functions
from clfcbf_ros.control.barriers.functions.chains import ClassK
from clfcbf_ros.control.barriers.functions.degree import RelativeDegrees
from clfcbf_ros.control.system import System
from clfcbf_ros.control.traced import TracedQP
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, positive_definite, vector


class Alphas:
    """The class-K functions of a system's barriers, however many links each turns out to have.

    Args:
        alpha: A gain or a function, or a list with one for each barrier. An entry may itself be a
            list, with one for each link.
    """

    def __init__(self, system: System, alpha: Any, dt: float) -> None:
        self._system, known = system, {}

        def class_k(entry: Any) -> Any:
            if _is_list(entry):
                return [*map(class_k, entry)]
            if id(entry) not in known:
                known[id(entry)] = entry, ClassK.checked(entry, system.tracer, dt)
            return known[id(entry)][1]

        self._each = class_k(_one_each(alpha, len(system.given), "alpha", "barrier"))
        self._each.append(ClassK(0.5 / dt))  # For a mass's speed limit.

    def for_rows(self, degrees: list[int]) -> list[list[ClassK]]:
        """Return a class-K function for each link of each row."""
        owners, each = self._system.owners, "derivative that this barrier needs"
        links = [
            _one_each(self._each[i], degree, f"alpha[{i}]", each)
            for i, degree in enumerate(highest_by_owner(owners, degrees))
        ]
        return [links[owner][:degree] for owner, degree in zip(owners, degrees, strict=True)]


class SystemQP(TracedQP):
    """Has a row for each entry of each barrier.

    Attributes:
        functions: Its barriers.
    """

    def __init__(
        self, system: System, alphas: list[list[ClassK]], dt: float, weight: Any, **options: Any
    ) -> None:
        self.system, self.functions = system, Functions(system, alphas)
        weight = _checked_weight(weight, system.m)
        barriers, sampler = [self.functions], self.functions.sampler
        super().__init__(system.model, barriers, dt, sampler, weight=weight, **options)
        self.state.self_guarding = True

    def link(self) -> None:
        super().link()
        self.functions.link()

    def margins(self, x: Array, t: float) -> list[Array]:
        """Return the links of each barrier. For one of several rows, each link is their least."""
        if not (self.tracer.trusted() or self.tracer.still_holds((x, t))):
            self.link()
        rows: list[list[Array]] = [[] for _ in self.system.barriers]
        for owner, links in zip(self.system.owners, self.functions.links(x, t), strict=True):
            rows[owner].append(links)
        return [np.min(list(zip_longest(*each, fillvalue=np.inf)), axis=1) for each in rows]


def chains_for(system: System, alpha: Any, dt: float) -> list[list[ClassK]]:
    """Return a class-K function for each link of each of a system's rows."""
    return Alphas(system, alpha, dt).for_rows(RelativeDegrees(system)())


def highest_by_owner(owners: list[int], degrees: list[int]) -> list[int]:
    """Return the highest relative degree among each barrier's rows."""
    highest: dict[int, int] = {}
    for owner, degree in zip(owners, degrees, strict=True):
        highest[owner] = max(degree, highest.get(owner, 0))
    return list(highest.values())


def _is_list(given: Any) -> bool:
    return not callable(given) and np.iterable(given) and not isinstance(given, str)


def _one_each(given: Any, count: int, key: str, each: str) -> list[Any]:
    if not _is_list(given):
        return [given] * count
    if len(entries := list(given)) != count:
        raise ScenarioError(f"has {len(entries)} entries, not {count}: one for each {each}", key)
    return entries


def _checked_weight(weight: Any, inputs: int) -> Array | None:
    if weight is None:
        return None
    if isinstance(weight, numbers.Real):
        weight = [weight] * inputs
    if np.iterable(weight) and all(np.isscalar(entry) for entry in weight):
        weight = np.diag(vector(list(weight), "weight", inputs))
    return positive_definite(weight, "weight", inputs)
