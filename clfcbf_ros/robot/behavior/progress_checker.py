"""Notice that the robot is getting nowhere."""

from __future__ import annotations

import math

from clfcbf_ros.robot.base.desired import Motion
from clfcbf_ros.robot.planning.polyline import Position
from clfcbf_ros.robot.planning.tuning import Tuning

# Progress is this share of what is left, or of what the robot could have driven meanwhile.
_SHARE = 0.1


class ProgressChecker:
    """Watches a measure of what is left to do, in metres. It has to fall with the robot's creep."""

    def __init__(self, tuning: Tuning, pace: float = 1.0) -> None:
        self._tuning, self._pace = tuning, pace
        self.restart()

    def restart(self) -> None:
        """Begin afresh."""
        self._least = math.inf
        self._since: float | None = None

    def rebase(self) -> None:
        """Take the next measure as it comes, since it is of a new path. The clock runs on."""
        self._least = math.inf

    def shift(self, change: float) -> None:
        """Allow for a change of the measure that the robot did not bring about."""
        self._least += change

    def excuse(self, time: float) -> None:
        """Leave this much time out of the count."""
        if self._since is not None:
            self._since += time

    def is_stalled(self, left: float, motion: Motion) -> bool:
        """Tell whether `left` has failed to fall for too long."""
        patience, speed = self._tuning.patience, self._pace * self._tuning.creep
        if self._since is None:
            self._since = motion.time
        if self._least == math.inf:
            self._least = left
        elif left < self._least - min(_SHARE * speed * patience, _SHARE * left):
            self._least, self._since = left, motion.time
        return motion.time - self._since > patience


class Tally:
    """Counts how often something happens within `radius` of one place."""

    def __init__(self, radius: float) -> None:
        self._radius = radius
        self.clear()

    def clear(self) -> None:
        """Count from zero."""
        self._count, self._place = 0, (math.inf, math.inf)

    def add(self, position: Position) -> int:
        """Count one more, and return the count."""
        if math.dist(position, self._place) > self._radius:
            self._count, self._place = 0, position
        self._count += 1
        return self._count
