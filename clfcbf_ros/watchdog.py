"""How long a stream of messages has been silent, and how fast it comes."""

from __future__ import annotations

from typing import Protocol

_WINDOW = 1.0


class Clock(Protocol):
    """The two times (s) of a node, or of a recording that is played back."""

    on_sim_time: bool

    def steady_time(self) -> float:
        """Return a time that never jumps."""

    def stamp_time(self) -> float:
        """Return the time that stamps go by; zero until a simulator has told it."""


class Watchdog:
    """Times one stream. Call `feed` for each good message and `silence` on each tick.

    On wall time it reads the steady clock, which never jumps. On simulated time it adds up the
    forward moves of ``/clock``; while that stands still, as when the simulator has died, it
    reads the steady clock again.

    Attributes:
        count: The number of messages so far.
        period: The mean time between messages over about the last second, if known.
    """

    def __init__(self, clock: Clock) -> None:
        self.count = 0
        self.period: float | None = None
        self._clock = clock
        self._fed_at = self._clock_moved_at = self._clock.steady_time()
        self._clock_read = self._clock_time = self._clock_time_fed = 0.0
        self._count_seen = 0
        self._window: tuple[float, int] | None = None

    def feed(self) -> None:
        """Note a message."""
        self._fed_at = self._clock.steady_time()
        self.count += 1

    def forget_period(self) -> None:
        """Measure the period anew, so that an outage does not count."""
        self.period = self._window = None

    def real_silence(self) -> float:
        """Return the real seconds since the last message, whatever ``/clock`` does."""
        return self._clock.steady_time() - self._fed_at

    def silence(self) -> float:
        """Return the seconds since the last message."""
        now = self._clock.steady_time()
        fed, self._count_seen = self.count != self._count_seen, self.count
        if not self._clock.on_sim_time:
            if fed:
                self._measure(self._fed_at)
            return now - self._fed_at
        reading = self._clock.stamp_time()
        if reading != self._clock_read:
            # Zero is not a time: it means that no clock has been heard yet.
            if self._clock_read:
                self._clock_time += max(0.0, reading - self._clock_read)
            self._clock_read, self._clock_moved_at = reading, now
        if fed:
            self._clock_time_fed = self._clock_time
            self._measure(self._clock_time)
        frozen_for = now - max(self._fed_at, self._clock_moved_at)
        return max(self._clock_time - self._clock_time_fed, frozen_for)

    def _measure(self, now: float) -> None:
        if self._window is not None:
            since, count = self._window
            if now - since < _WINDOW:
                return
            self.period = (now - since) / (self.count - count)
        self._window = now, self.count
