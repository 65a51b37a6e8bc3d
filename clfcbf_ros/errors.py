"""The errors that this package raises on purpose."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class ClfCbfError(Exception):
    """Base class. The message is complete and fit to show to a user."""


class ScenarioError(ClfCbfError, ValueError):
    """A problem description is wrong.

    Attributes:
        cause: What is wrong.
        key: Where, as a dotted path such as ``obstacles[1].center``.
        source: The file, if the description came from one.
    """

    def __init__(self, cause: str, key: str = "", source: str = "") -> None:
        super().__init__(cause, key, source)
        self.cause = cause
        self.key = key
        self.source = source

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.key, self.cause) if part)


@contextmanager
def located(key: str = "", source: str = "") -> Iterator[None]:
    """Prefix the key of any ScenarioError raised inside, and name its source."""
    try:
        yield
    except ScenarioError as error:
        path = ".".join(part for part in (key, error.key) if part)
        raise ScenarioError(error.cause, path, error.source or source) from None


class StateError(ClfCbfError, ValueError):
    """A state or pose is not finite or has the wrong length. The next good one is served."""


class SlowPathWarning(UserWarning):
    """Each step has to call one of your functions in Python. The message says why."""


class BarrierWarning(UserWarning):
    """A barrier may not be kept, as it is posed. The message names the barrier and the cure."""
