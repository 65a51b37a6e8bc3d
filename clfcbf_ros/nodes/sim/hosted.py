"""The four nodes in one process, on simulated time, for a machine with no ``ros2`` command."""

from __future__ import annotations

import time
import uuid
from contextlib import ExitStack
from typing import Any

from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import LoggingSeverity, set_logger_level
from rclpy.parameter import Parameter

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import transport
from clfcbf_ros.nodes.roles import node_class
from clfcbf_ros.simulation.kinds import kind_of
from clfcbf_ros.simulation.run import Run

# In one thread no node dies on its own, so a time-out could only spoil a run on a busy machine.
_NEVER = 1e9
_PARAMETERS = {
    "use_sim_time": True,
    "real_time_factor": 0.0,
    "exit_when_done": True,
    "expect_shapes": True,
    **dict.fromkeys(("state_timeout", "shape_timeout", "startup_timeout", "time_limit"), _NEVER),
}
# The nodes share one DDS participant, which then neither announces itself nor listens for others.
_ALONE = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF",
    "ROS_LOCALHOST_ONLY": None,
    "ROS_STATIC_PEERS": None,
    "ROS_DISCOVERY_SERVER": None,
}
_GLOBAL_TOPICS = ("/clock", "/diagnostics", "/parameter_events")
_STALLED_AFTER = 60


def run_nodes(
    scenario: Scenario,
    adaptive: bool = True,
    *,
    solver: str = "active_set",
    shapes: Compatibilization | None = None,
) -> Run:
    """Run a scenario on the four nodes. The arguments and the result are those of `simulate`.

    The nodes see no other ROS node, are seen by none, and print nothing.
    """
    scenario.required_start()
    if not adaptive or shapes is not None:
        scenario.require_clf()
    values = {**_PARAMETERS, "adaptive": bool(adaptive), "solver": solver}
    namespace = f"clfcbf_run_{uuid.uuid4().hex}"
    set_logger_level(namespace, LoggingSeverity.FATAL)
    # A middleware that ignores the discovery range still finds no topic in common with others.
    remaps = [word for topic in _GLOBAL_TOPICS for word in ("-r", f"{topic}:={topic[1:]}")]
    with ExitStack() as cleanup:
        cleanup.enter_context(transport.environment(_ALONE))
        cleanup.enter_context(transport.stdout_to_stderr())
        context = Context()
        context.init([], initialize_logging=False)
        cleanup.callback(context.try_shutdown)
        executor = SingleThreadedExecutor(context=context)
        cleanup.callback(executor.shutdown)

        def start(name: str, *arguments: Any) -> Any:
            node = node_class(name, scenario)(
                *arguments,
                context=context,
                namespace=namespace,
                cli_args=["--ros-args", *remaps],
                enable_rosout=False,
                start_parameter_services=False,
                parameter_overrides=[Parameter(key, value=value) for key, value in values.items()],
            )
            cleanup.callback(node.destroy_node)
            cleanup.callback(node.close)
            executor.add_node(node)
            return node

        plant, controller = start("plant", scenario), start("controller", scenario)
        if scenario.predictive is None:
            start("shape_controller", scenario)
        # A robot's navigator finds its own shapes, for the obstacles that it sees.
        solves = adaptive and kind_of(scenario).takes_shapes
        compatibilizer = start("compatibilizer", *((scenario, shapes) if solves else (None,)))
        plant.record(controller)
        _spin(executor, plant, compatibilizer)
        run: Run = plant.recorded_run()
    return run


def _spin(executor: SingleThreadedExecutor, plant: Any, compatibilizer: Any) -> None:
    """Spin until the plant has finished. Raise rather than hang."""
    reading, idle_checks, due = None, 0, 0.0
    while not plant.finished:
        executor.spin_once()
        if time.monotonic() < due:
            continue
        due = time.monotonic() + 1
        if compatibilizer.failure is not None:
            raise compatibilizer.failure
        previous, reading = reading, plant.get_clock().now().nanoseconds
        idle_checks = idle_checks + 1 if reading == previous and not compatibilizer.searching else 0
        if idle_checks > _STALLED_AFTER:
            raise ClfCbfError(f"the nodes stopped answering each other at {reading * 1e-9:g} s")
