"""What the nodes share: a live scenario, parameters, diagnostics and a steady tick."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.timer import Timer

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes.diagnostics import Diagnostics
from clfcbf_ros.nodes.live_scenario import LiveScenario
from clfcbf_ros.nodes.parameters import Parameters

TICK = 0.05


class ScenarioNode(Node):
    """A node that works on one scenario. Subclasses fill in the hooks.

    Args:
        scenario: As read from its file. Parameters override it.
        options: Passed on to rclpy's Node.

    Attributes:
        finished: Set it to end the process.
    """

    def __init__(self, name: str, scenario: Scenario | None, **options: Any) -> None:
        super().__init__(name, **options)
        self.finished = False
        self.on_sim_time = self.get_parameter("use_sim_time").value is True
        self.parameters = Parameters(self)
        self.diagnostics = Diagnostics(self, self.diagnostic_values)
        self.live = LiveScenario(self, self.parameters, self.diagnostics, scenario, self._change)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_steady_timer(TICK, self._tick)

    @property
    def scenario(self) -> Scenario:
        """The scenario in force."""
        if self.live.current is None:
            raise ScenarioError("is not set; give a file or a shipped name", "scenario")
        return self.live.current

    def steady_time(self) -> float:
        """Return a time (s) that never jumps."""
        return time.monotonic()

    def stamp_time(self) -> float:
        """Return the node's time (s), which may be that of ``/clock``."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def create_steady_timer(self, period: float, callback: Callable[[], None]) -> Timer:
        """Create a timer that goes on when ``/clock`` stops or jumps."""
        return self.create_timer(period, callback, clock=self._steady_clock)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Serve both services that set parameters. Humble has no callbacks before and after."""
        converted = [self.parameters.converted(parameter) for parameter in parameter_list]
        result = super().set_parameters_atomically(converted)
        self.parameters.flush()
        return result

    def check_change(self, scenario: Scenario) -> None:
        """Hook: raise ScenarioError if a running node cannot go over to `scenario`."""
        if _interface(scenario) != _interface(self.scenario):
            raise ScenarioError(
                f"is {_interface(scenario)}, but the node runs {_interface(self.scenario)}; "
                "restart it to change that",
                "plant",
            )

    def change_scenario(self, scenario: Scenario) -> None:
        """Hook: put `scenario` in force, or raise ClfCbfError and change nothing.

        `self.scenario` is still the old one.
        """

    def tick(self) -> None:
        """Hook: called every TICK seconds of real time."""

    def diagnostic_values(self) -> Mapping[str, object]:
        """Hook: the figures for ``/diagnostics``."""
        return {}

    def close(self) -> None:
        """Hook: called once before the node is destroyed, while it can still publish."""

    def _change(self, scenario: Scenario) -> None:
        self.check_change(scenario)
        self.change_scenario(scenario)

    def _tick(self) -> None:
        self.tick()
        self.diagnostics.publish_if_due()


def _interface(scenario: Scenario) -> str:
    if scenario.robot is not None:
        return f"a robot of type {scenario.robot.TYPE}"
    kind = "one" if scenario.predictive is None else "a predictive one"
    return f"{kind} with {scenario.plant.state_dim} states and {scenario.plant.input_dim} inputs"
