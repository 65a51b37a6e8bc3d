"""The ``stop_guard`` node, which stops a base that has no command time-out of its own."""

from __future__ import annotations

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from clfcbf_ros.nodes.robot import twists
from clfcbf_ros.nodes.robot.twists import OUTPUT, TwistPublisher

NAME = "stop_guard"

_PERIOD = 0.1
# They go on for long enough to come after the last command of a controller that is still ending.
_STOPS = 10


class StopGuardNode(Node):
    """Sends nothing until it is told to end, and then a stop.

    The launch ends it as soon as the controller has ended. A process that started only then would
    take seconds to be connected to the base. This one's publisher appears once it has found a
    subscriber, which tells the controller that it may set off.

    Attributes:
        finished: Never set: only a signal ends it.
    """

    def __init__(self) -> None:
        super().__init__(NAME, start_parameter_services=False)
        self.finished = False
        self._kinds = twists.output_types(self, steered=True)
        self._output: TwistPublisher | None = None
        # Python runs a signal's handler only when the executor wakes.
        self.create_timer(_PERIOD, self._follow, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        """Stop the robot."""
        if self._output is not None:
            self._output.stop("base_link", _STOPS)

    def _follow(self) -> None:
        if self._output is not None:
            self._output.follow()
        elif self.get_subscriptions_info_by_topic(self.resolve_topic_name(OUTPUT)):
            self._output = TwistPublisher(self, self._kinds)
            self._output.follow()
