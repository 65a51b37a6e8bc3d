"""Slow work on threads, with its result handed back to the executor's thread."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from rclpy.node import Node

Result = TypeVar("Result")


class Background:
    """Runs functions on daemon threads, so that a long one never delays a shutdown.

    Attributes:
        running: The number of jobs whose result has not been handed back yet.
    """

    def __init__(self, node: Node) -> None:
        self.running = 0
        self._finished: deque[tuple[Callable[[Future[Any]], None], Future[Any]]] = deque()
        self._wake = node.create_guard_condition(self._hand_back)
        self._lock = threading.Lock()
        self._closed = False

    def start(self, work: Callable[[], Result], done: Callable[[Future[Result]], None]) -> None:
        """Run `work`, then call `done` with its result or its exception."""

        def run() -> None:
            future: Future[Result] = Future()
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            with self._lock:
                if not self._closed:
                    self._finished.append((done, future))
                    self._wake.trigger()

        self.running += 1
        threading.Thread(target=run, daemon=True).start()

    def close(self) -> None:
        """Drop the results of the jobs that still run. Call before the node is destroyed."""
        with self._lock:
            self._closed = True

    def _hand_back(self) -> None:
        while self._finished:
            done, future = self._finished.popleft()
            self.running -= 1
            done(future)
