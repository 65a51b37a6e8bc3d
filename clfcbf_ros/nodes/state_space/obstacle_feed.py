"""The topic ``moving_obstacles``: a position and a velocity for each obstacle that moves.

One more number at the end is a stamp: when they were measured, in seconds on the node's clock.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from std_msgs.msg import Float64MultiArray

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.watchdog import Watchdog

TIMEOUT = Option(
    "obstacle_timeout", float, "Stop when moving_obstacles is silent this long (s).", (0.01, 1e9)
)
EXPECTED = Option("expect_obstacles", bool, "Stand still until moving_obstacles is first heard.")


class ObstacleFeed:
    """Hands each message on. Until the first, obstacles move as their scenario says.

    Args:
        count: Gives the number of obstacles that have a velocity.
        move: Takes their positions and velocities, and the age of those (s), or raises StateError.
    """

    def __init__(
        self,
        node: ScenarioNode,
        count: Callable[[], int],
        move: Callable[[Array, Array, float], None],
        timeout: float,
    ) -> None:
        self._node, self._count, self._move, self._watchdog = node, count, move, Watchdog(node)
        node.parameters.declare(TIMEOUT, timeout)
        node.parameters.declare(EXPECTED, False)
        self._heard = False
        self._stamped: tuple[Array, Array, float] | None = None
        topics.subscribe(node, Float64MultiArray, "moving_obstacles", self._on_message)

    def catch_up(self) -> None:
        """Before a step, move the obstacles on from the last message's stamp, if it had one."""
        if self._stamped is not None and len(self._stamped[0]) == self._count():
            positions, velocities, stamp = self._stamped
            self._move(positions, velocities, self._node.stamp_time() - stamp)

    def are_lost(self) -> bool:
        """Tell whether nothing says where the obstacles are now, and report it if so."""
        node = self._node
        timeout = node.parameters[TIMEOUT.name]
        lost = self._watchdog.silence() > timeout if self._heard else node.parameters[EXPECTED.name]
        if lost and self._count():
            cause = f"is stale, nothing for {timeout:g} s" if self._heard else "has not been heard"
            node.diagnostics.error("obstacles", f"moving_obstacles {cause}: stopping")
            return True
        node.diagnostics.clear("obstacles")
        return False

    def _on_message(self, message: Float64MultiArray) -> None:
        # Also a bad message shows that the file's velocities are not to be trusted.
        self._heard = True
        try:
            numbers, count = topics.numbers(message), self._count()
            if not count or len(numbers) % (2 * count) > 1 or len(numbers) < 2:
                raise StateError(
                    f"it has {len(numbers)} numbers, not a position and a velocity for each of "
                    f"the {count} obstacles that have a velocity, and perhaps a stamp"
                )
            rows = numbers[: len(numbers) // 2 * 2].reshape(count, -1).copy()
            positions, velocities = np.hsplit(rows, 2)
            stamp = float(numbers[-1]) if len(numbers) % 2 else None
            self._move(positions, velocities, 0.0 if stamp is None else self._age(stamp))
            self._stamped = None if stamp is None else (positions, velocities, stamp)
        except StateError as error:
            self._node.diagnostics.error(
                "bad_obstacles", f"rejected moving_obstacles: {error}", BRIEFLY
            )
            return
        self._watchdog.feed()

    def _age(self, stamp: float) -> float:
        """Return how old a stamp is, or raise StateError if it cannot be used."""
        age, timeout = self._node.stamp_time() - stamp, self._node.parameters[TIMEOUT.name]
        if not abs(age) <= timeout:
            raise StateError(
                f"its stamp is {age:.3g} s old, and {TIMEOUT.name} allows {timeout:g} s either "
                "way. Is the tracker on this node's clock?"
            )
        return age
