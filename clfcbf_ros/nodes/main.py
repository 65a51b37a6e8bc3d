"""Run one node as a process. Heavy imports wait until the signal handlers are in place."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.libraries import explained
from clfcbf_ros.nodes import transport

if TYPE_CHECKING:
    from clfcbf_ros.nodes.base import ScenarioNode
    from clfcbf_ros.nodes.robot.stop_guard import StopGuardNode

BAD_INPUT = 2


class _Signals:
    """Turns SIGINT and SIGTERM into a flag, so that a node can still publish as it ends."""

    def __init__(self) -> None:
        self.received = False
        self.interrupt = True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def _handle(self, *_: object) -> None:
        self.received = True
        if self.interrupt:
            self.interrupt = False
            raise KeyboardInterrupt

    def ignore(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def main(name: str) -> int:
    """Run the executable `name` until it is finished or signalled, and return its exit status."""
    signals = _Signals()
    with ExitStack() as cleanup:
        try:
            with explained():
                node = _start(name, cleanup)
            signals.interrupt = False
        except BaseException as error:
            # An interrupted import or compilation can surface as any exception.
            if signals.received:
                signals.ignore()
                return 0
            if not isinstance(error, ClfCbfError):
                raise
            signals.ignore()
            print(f"{name}: {error}", file=sys.stderr)
            return BAD_INPUT
        from rclpy.executors import SingleThreadedExecutor

        executor = SingleThreadedExecutor()
        cleanup.callback(executor.shutdown)
        cleanup.callback(node.close)
        cleanup.callback(signals.ignore)
        executor.add_node(node)
        # Python runs a signal handler when the wait returns, which the node's tick sees to.
        while not (signals.received or node.finished):
            executor.spin_once()
    return 0


def _start(name: str, cleanup: ExitStack) -> ScenarioNode | StopGuardNode:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    with _starting_ros():
        os.environ.update(transport.safe_settings(rclpy.get_rmw_implementation_identifier()))
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    cleanup.callback(rclpy.try_shutdown)
    node = _stop_guard() if name == "stop_guard" else _scenario_node(name)
    cleanup.callback(node.destroy_node)
    # Collecting numba's many objects would pause a control step, and delay the exit by seconds.
    gc.freeze()
    node.get_logger().info("ready")
    return node


def _stop_guard() -> StopGuardNode:
    from clfcbf_ros.nodes.robot.stop_guard import StopGuardNode

    return StopGuardNode()


def _scenario_node(name: str) -> ScenarioNode:
    import rclpy

    from clfcbf_ros.model.files.scenario_file import load_scenario
    from clfcbf_ros.nodes.overrides import SCENARIO
    from clfcbf_ros.nodes.parameters import given
    from clfcbf_ros.nodes.roles import node_class
    from clfcbf_ros.nodes.state_space.modes import MODE, MODEL

    # The scenario decides the node's class, and only a node can read its parameters.
    with _starting_ros():
        reader = rclpy.create_node(name, start_parameter_services=False, enable_rosout=False)
    try:
        source = given(reader, SCENARIO)
        scenario = load_scenario(source) if source else None
        # A robot's controller is one class in all its modes.
        has_modes = name == "controller" and (scenario is None or scenario.robot is None)
        mode, model = (given(reader, o) if has_modes else None for o in (MODE, MODEL))
    finally:
        reader.destroy_node()
    if not (source or model) and name != "compatibilizer":
        raise ClfCbfError("needs a scenario: --ros-args -p scenario:=FILE, or a shipped name")
    node: ScenarioNode = node_class(name, scenario, bool(model) or mode == "filter")(scenario)
    return node


@contextmanager
def _starting_ros() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # rclpy's classes for a bad argument are private.
        raise ClfCbfError(f"ROS cannot start: {error}") from None
