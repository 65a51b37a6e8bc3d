"""The timing of one topic: its rate, its delay, its gaps and the order of its stamps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from statistics import median
from typing import Any

from clfcbf_ros.robot.io.inspection.problem import Problem

# A stamp this far (s) from the time of arrival is no late message: it comes from another clock.
OTHER_CLOCK = 86400.0
# The typical delay is the median over so many of the latest messages.
_RECENT = 1000
_MOST_FRAMES = 4


class Stream:
    """Counts a topic's messages in bounded memory. Times are in seconds.

    Args:
        timeout: The silence, or the age on arrival, at which the robot stops.

    Attributes:
        frames: The first few that the messages have named.
        last: When the latest message arrived.
    """

    def __init__(self, topic: str, timeout: float) -> None:
        self.topic, self.timeout = topic, timeout
        self.count = 0
        self.frames: list[str] = []
        self._first = self.last = self._stamp = 0.0
        self._delays: deque[float] = deque(maxlen=_RECENT)
        self._gaps = self._late = self._unordered = self._unstamped = 0
        self._longest_gap = (0.0, 0.0)

    def add(self, stamp: float, received: float, frame: str) -> None:
        """Note a message. A stamp of zero means that the sender left it out."""
        if not self.count:
            self._first = received
        elif (gap := max(received - self.last, self._stamp and stamp - self._stamp)) > self.timeout:
            self._gaps += 1
            self._longest_gap = max(self._longest_gap, (gap, self.last))
        self.count, self.last = self.count + 1, received
        if frame and frame not in self.frames and len(self.frames) < _MOST_FRAMES:
            self.frames.append(frame)
        if not stamp:
            self._unstamped += 1
            return
        self._unordered += stamp <= self._stamp
        self._late += self.timeout < received - stamp < OTHER_CLOCK
        self._delays.append(received - stamp)
        self._stamp = stamp

    @property
    def rate(self) -> float | None:
        """Messages a second, once there are two."""
        return (self.count - 1) / (self.last - self._first) if self.last > self._first else None

    @property
    def delay(self) -> float | None:
        """The typical time from a stamp to its arrival, if there are stamps."""
        return median(self._delays) if self._delays else None

    def summary(self) -> dict[str, Any]:
        """Return the figures, rounded to what they can tell."""
        rate, delay = self.rate, self.delay
        return {
            "messages": self.count,
            "rate": None if rate is None else round(rate, 2),
            "delay": None if delay is None else round(delay, 4),
            "frame": self.frames[0] if self.frames else None,
        }

    def problems(self, start: float, end: float) -> Iterator[Problem]:
        """Yield the faults of timing. Listening went on from `start` to `end`."""
        topic, limit = self.topic, f"the time-out of {self.timeout:g} s"
        if not self.count:
            yield Problem("silent", topic, "no message arrived")
            return
        if self._gaps:
            gap, since = self._longest_gap
            words = f"a gap of {gap:.2f} s at {since - start:.1f} s is longer than {limit}"
            more = f", and so are {self._gaps - 1} more" if self._gaps > 1 else ""
            yield Problem("gap", topic, words + more)
        if end - self.last > self.timeout:
            words = (
                f"it ends at {self.last - start:.1f} s, leaving a gap of {end - self.last:.2f} s"
            )
            yield Problem("gap", topic, words)
        if self._unordered:
            words = f"{self._share(self._unordered)} stamps are out of order, or repeat"
            yield Problem("unordered", topic, words, serious=2 * self._unordered >= self.count)
        if self._unstamped:
            words = (
                f"{self._share(self._unstamped)} messages have no stamp, so their age is unknown"
            )
            yield Problem("unstamped", topic, words, serious=False)
        delay = self.delay or 0.0
        if not -self.timeout < delay < OTHER_CLOCK:
            words = (
                f"its stamps are {abs(delay):.1f} s {'behind' if delay > 0 else 'ahead of'} the "
                "receiver's clock: check use_sim_time, and synchronize the clocks"
            )
            yield Problem("clock", topic, words, serious=False)
        elif self._late:
            words = (
                f"{self._share(self._late)} messages arrive late, with stamps older than {limit} "
                "(a slow link, or clocks that are not synchronized)"
            )
            yield Problem("late", topic, words)
        if len(self.frames) > 1:
            names = " and ".join(map(repr, self.frames))
            yield Problem("frames", topic, f"it mixes the frames {names}")

    def _share(self, count: int) -> str:
        return f"{count:,} of {self.count:,}"


def rounded_up(value: float) -> float:
    """Return the next hundredth, as a setting to suggest."""
    return math.ceil(100 * value - 1e-3) / 100
