"""The topic ``moving_obstacles``: a position and a velocity for each obstacle that moves."""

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
        move: Takes their positions and velocities, or raises StateError.
    """

    def __init__(
        self,
        node: ScenarioNode,
        count: Callable[[], int],
        move: Callable[[Array, Array], None],
        timeout: float,
    ) -> None:
        self._node, self._count, self._move, self._watchdog = node, count, move, Watchdog(node)
        node.parameters.declare(TIMEOUT, timeout)
        node.parameters.declare(EXPECTED, False)
        self._heard = False
        topics.subscribe(node, Float64MultiArray, "moving_obstacles", self._on_message)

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
            if not count or len(numbers) % (2 * count):
                raise StateError(
                    f"it has {len(numbers)} numbers, not a position and a velocity for each of "
                    f"the {count} obstacles that have a velocity"
                )
            self._move(*np.hsplit(numbers.reshape(count, -1), 2))
        except StateError as error:
            self._node.diagnostics.error(
                "bad_obstacles", f"rejected moving_obstacles: {error}", BRIEFLY
            )
            return
        self._watchdog.feed()
