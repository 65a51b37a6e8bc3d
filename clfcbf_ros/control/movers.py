"""Where the moving obstacles are."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import MAX_MAGNITUDE, Array, suggestion
from clfcbf_ros.model.obstacles import AnyObstacle


class Movers:
    """Each barrier is displaced from its place in the scenario by  shift + t·velocity.

    Attributes:
        shifts: A row for each of the scenario's barriers.
        velocities: The same.
    """

    def __init__(self, obstacles: Sequence[AnyObstacle], n: int) -> None:
        self.obstacles = obstacles
        self._places, self._given = np.zeros((2, len(obstacles), n))
        self._indices = {o.name: i for i, o in enumerate(obstacles) if o.velocity is not None}
        self._all = np.array([*self._indices.values()], dtype=int)
        for i in self._all:
            bounds = obstacles[i].bounds(n)
            self._places[i] = np.where(np.isfinite(bounds), bounds, 0.0).mean(axis=0)
            self._given[i] = obstacles[i].velocity
        self.reset()

    def reset(self) -> None:
        """Return to the scenario's places and velocities."""
        self.shifts, self.velocities = np.zeros_like(self._given), self._given.copy()

    def place(
        self, positions: ArrayLike, velocities: ArrayLike, names: Sequence[str] | None, time: float
    ) -> list[int]:
        """Take the positions and velocities at `time` of the named obstacles, or of all.

        Returns their rows.
        """
        rows = self._all if names is None else np.array([*map(self._index, names)], dtype=int)
        shape = len(rows), self._given.shape[1]
        at, speed = (
            _checked(positions, shape, "positions"),
            _checked(velocities, shape, "velocities"),
        )
        self.shifts[rows], self.velocities[rows] = at - self._places[rows] - time * speed, speed
        return rows.tolist()  # type: ignore[no-any-return]

    def continued(self, obstacles: Sequence[AnyObstacle], time: float) -> Movers:
        """Return those of other obstacles. One that is unchanged goes on; the rest begin now."""
        sizes = (len(each.velocity) for each in obstacles if each.velocity is not None)
        new = Movers(obstacles, next(sizes, self._given.shape[1]))
        new.shifts -= time * new.velocities
        for name in new._indices.keys() & self._indices.keys():
            i, old = new._indices[name], self._indices[name]
            if np.array_equal(
                [new._places[i], new._given[i]], [self._places[old], self._given[old]]
            ):
                new.shifts[i], new.velocities[i] = self.shifts[old], self.velocities[old]
        return new

    def _index(self, name: str) -> int:
        if name not in self._indices:
            hint = suggestion(name, [*self._indices]) if self._indices else "give it a velocity"
            raise StateError(f"no moving obstacle is called {name!r}; {hint}")
        return self._indices[name]


def checked_time(time: Any, name: str) -> float:
    """Return a time (s) as a float, or raise StateError."""
    if not (isinstance(time, numbers.Real) and abs(float(time)) <= MAX_MAGNITUDE):
        raise StateError(f"the {name} must be one finite number of seconds, not {time!r}")
    return float(time)


def _checked(given: ArrayLike, shape: tuple[int, int], name: str) -> Array:
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise StateError(f"the {name} must be rows of numbers, not {given!r}") from None
    if array.shape != shape and (array.size or shape[0]):
        raise StateError(
            f"the {name} must have shape {shape}, a row for each obstacle that the scenario gives "
            f"a velocity, not {array.shape}"
        )
    if not np.abs(array).max(initial=0) <= MAX_MAGNITUDE:
        raise StateError(f"the {name} must be finite: {array.tolist()}")
    return array.reshape(shape)
