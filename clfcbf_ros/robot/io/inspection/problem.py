"""One finding about a robot's data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Problem:
    """Something that the owner should know before the robot drives.

    Attributes:
        kind: One word for programs, such as ``gap`` or ``pose``.
        message: A whole sentence, with the cure where one is known.
        serious: Whether it would stop the robot, or make it unsafe.
        changes: The values that would mend it, by their keys in the scenario file.
    """

    kind: str
    topic: str
    message: str
    serious: bool = True
    changes: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.topic}: {self.message}"
