"""A client that hides the message types of the compatibilizer's services."""

from __future__ import annotations

import os
import time
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.model.files.scenario_file import dump_scenario, load_scenario
from clfcbf_ros.model.scenario import Scenario


class ServiceError(ClfCbfError):
    """The compatibilizer is not there, did not answer in time, or refused the request."""


class CompatibilizerClient:
    """Calls a running compatibilizer. It has a ROS context of its own; use one in each thread.

    A search that finds no shape is a result whose ``success`` is false, not an error.

        with CompatibilizerClient() as client:
            client.solve("simulation_1").save("shapes.json")

    Args:
        namespace: The compatibilizer's namespace.
        timeout: The longest wait for the node and its answer, in each call (s).
    """

    def __init__(self, namespace: str = "", *, timeout: float = 90.0) -> None:
        self._timeout = timeout
        self._context = Context()
        self._context.init([], initialize_logging=False)
        self._node = Node(
            f"compatibilizer_client_{os.getpid()}_{id(self):x}",
            context=self._context,
            namespace=namespace,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._own: Any = self._node.create_client(Trigger, "compatibilizer/compatibilize")
        self._solve: Any = self._node.create_client(SetParametersAtomically, "compatibilizer/solve")

    def compatibilize(self) -> Compatibilization:
        """Return the shapes for the node's own scenario."""
        return _result(self._call(self._own, Trigger.Request()).message)

    def solve(
        self,
        scenario: Scenario | str | os.PathLike[str],
        *,
        method: str | None = None,
        time_limit: float | None = None,
    ) -> Compatibilization:
        """Return the shapes for a scenario, a file of this machine or a shipped name."""
        problem = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        values = {"scenario": dump_scenario(problem), "method": method, "time_limit": time_limit}
        request = SetParametersAtomically.Request()
        request.parameters = [
            Parameter(name, value=value).to_parameter_msg()
            for name, value in values.items()
            if value is not None
        ]
        return _result(self._call(self._solve, request).result.reason)

    def close(self) -> None:
        """Leave the ROS graph."""
        if self._context.ok():
            self._executor.shutdown()
            self._node.destroy_node()
            self._context.shutdown()

    def __enter__(self) -> CompatibilizerClient:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, client: Any, request: Any) -> Any:
        name = self._node.resolve_service_name(client.srv_name)
        deadline = time.monotonic() + self._timeout
        while not client.service_is_ready():
            if time.monotonic() > deadline:
                raise ServiceError(f"{name}: no such service after {self._timeout:g} s")
            time.sleep(0.02)
        future = client.call_async(request)
        while not future.done():
            self._executor.spin_once(timeout_sec=0.1)
            gone = not client.service_is_ready()
            if not future.done() and (gone or time.monotonic() > deadline):
                client.remove_pending_request(future)
                cause = "the node went away" if gone else f"no answer in {self._timeout:g} s"
                raise ServiceError(f"{name}: {cause}")
        return future.result()


def _result(text: str) -> Compatibilization:
    if not text.startswith("{"):
        raise ServiceError(text)
    return Compatibilization.from_json(text)
