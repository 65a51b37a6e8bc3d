"""Copies and pickles of objects that hold views of each other's arrays.

Python looks a record's field up slowly, so our objects keep views of the memory that compiled code
works in. NumPy copies and pickles a view as an array of its own, and a copy would then write its
input where the compiled code no longer reads.
"""

from __future__ import annotations

from typing import Any

import numpy as np


class KeepsViews:
    """A base class whose copies have their views on their own copy of the memory.

    It covers arrays and records among the attributes, in tuples, lists and dicts too. Each class
    that holds a view, or the array that is viewed, has to derive from it.

    >>> import copy
    >>> first = KeepsViews()
    >>> first.memory = np.zeros(3)
    >>> first.tail = first.memory[1:]
    >>> second = copy.deepcopy(first)
    >>> second.tail[:] = 7
    >>> first.memory, second.memory
    (array([0., 0., 0.]), array([0., 7., 7.]))
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: _described(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class _View:
    """Stands for a view, and turns into that view of its owner's copy."""

    def __init__(self, view: Any, owner: np.ndarray) -> None:
        is_record = isinstance(view, np.void)
        array = np.frombuffer(view, np.uint8) if is_record else view
        offset = array.ctypes.data - owner.ctypes.data
        layout = ((), ()) if is_record else (view.shape, view.strides)
        self._arguments = owner, offset, *layout, view.dtype, is_record

    def __reduce__(self) -> tuple[Any, ...]:
        return _view, self._arguments


def _view(
    owner: np.ndarray, offset: int, shape: Any, strides: Any, dtype: Any, record: bool
) -> Any:
    view = np.ndarray(shape, dtype, owner.reshape(-1, order="A").view(np.uint8), offset, strides)
    return view[()] if record else view


def _described(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void):
        owner = value
        while isinstance(owner.base, np.ndarray | np.void):
            owner = owner.base
        if owner is value or not value.size or not isinstance(owner, np.ndarray):
            return value
        return _View(value, owner) if owner.flags.forc and not owner.dtype.hasobject else value
    if isinstance(value, tuple | list | dict):
        items = list(value.values() if isinstance(value, dict) else value)
        described = [*map(_described, items)]
        if any(new is not old for new, old in zip(described, items, strict=True)):
            if isinstance(value, dict):
                return dict(zip(value, described, strict=True))
            return getattr(value, "_make", type(value))(described)
    return value
