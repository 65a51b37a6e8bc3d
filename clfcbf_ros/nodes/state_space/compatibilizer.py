"""The ``compatibilizer`` node: its services, and the latched result for its own scenario."""

from __future__ import annotations

import math
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import cache, partial
from typing import Any, TypeVar

from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import SetParametersAtomically
from rclpy import task
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile
from std_msgs.msg import String
from std_srvs.srv import Trigger

from clfcbf_ros.analysis.compatibilization import METHODS, compatibilize
from clfcbf_ros.analysis.shapes import Compatibilization, fingerprint
from clfcbf_ros.errors import ClfCbfError, ScenarioError, located
from clfcbf_ros.model.checks import suggestion
from clfcbf_ros.model.files.scenario_file import load_scenario, parse_scenario
from clfcbf_ros.model.named_models import without_imports
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.background import Background
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.state_space.shape_feed import saved_shapes

TIME_LIMIT = Option("time_limit", float, "The longest search for one scenario (s).", (1e-3, 1e9))
METHOD = Option("method", str, "How to search.", choices=tuple(METHODS))
MAX_REQUESTS = 32

_REQUEST = {option.name: option for option in (Option("scenario", str, ""), TIME_LIMIT, METHOD)}
# A search that has not returned this long after its limit is answered for (s).
_GRACE = 2.0

Result = TypeVar("Result")


class CompatibilizerNode(ScenarioNode):
    """Solves on threads, so that it answers other callers meanwhile.

    Args:
        shapes: A result for `scenario`, to use in place of a search.

    Attributes:
        failure: The exception, if a search for the node's own scenario raised one.
    """

    def __init__(
        self, scenario: Scenario | None, shapes: Compatibilization | None = None, **options: Any
    ) -> None:
        super().__init__("compatibilizer", scenario, **options)
        self.parameters.declare(TIME_LIMIT, 60.0)
        self.parameters.declare(METHOD, METHOD.choices[0])
        self._result = topics.publisher(self, String, topics.SHAPES, topics.LATCHED)
        self._own, self._requests = Background(self), Background(self)
        self._deadlines: dict[task.Future, float] = {}
        self._shapes: Compatibilization | None = None
        self.failure: BaseException | None = None
        self._wanted = self.live.current
        # Counts the changes of scenario that call for other shapes.
        self._revision = 1
        self._searched = 0
        self._closed = False
        if (known := saved_shapes(self) or shapes) is not None:
            known.check(self.scenario)
            self._publish(known)
            self._searched = self._revision
        self._search_if_needed()
        shared: dict[str, Any] = {
            "callback_group": ReentrantCallbackGroup(),
            "qos_profile": QoSProfile(depth=100),
        }
        self.create_service(Trigger, "~/compatibilize", self._on_compatibilize, **shared)
        self.create_service(SetParametersAtomically, "~/solve", self._on_solve, **shared)
        try:
            from clfcbf_ros.nodes.state_space import typed_service
        except ImportError as error:
            self.get_logger().info(
                f"serving no ~/find_shapes, which needs clfcbf_interfaces: {error}"
            )
        else:
            self._typed = typed_service
            self.create_service(typed_service.SERVICE, "~/find_shapes", self._on_typed, **shared)

    @property
    def searching(self) -> bool:
        """Whether a search for the node's own scenario is under way."""
        return self._own.running > 0

    def check_change(self, scenario: Scenario) -> None:
        """Any scenario can be solved."""

    def change_scenario(self, scenario: Scenario) -> None:
        if self._wanted is None or fingerprint(scenario) != fingerprint(self._wanted):
            self._shapes = None
            self._revision += 1
        self._wanted = scenario
        self._search_if_needed()

    def tick(self) -> None:
        now = time.monotonic()
        for reply in [reply for reply, deadline in self._deadlines.items() if deadline < now]:
            self._finish(reply, "the time limit passed before the search had an answer")

    def diagnostic_values(self) -> Mapping[str, object]:
        return {"has_shapes": self._shapes is not None, "requests": self._requests.running}

    def close(self) -> None:
        self._closed = True
        self._own.close()
        self._requests.close()

    def _search(self, scenario: Scenario) -> Callable[[], Compatibilization]:
        """Return a search for the wanted scenario, which gives up once another is wanted."""
        revision = self._revision
        return partial(
            compatibilize,
            scenario,
            method=self.parameters[METHOD.name],
            time_limit=self.parameters[TIME_LIMIT.name],
            cancelled=lambda: self._closed or self._revision != revision,
        )

    def _search_if_needed(self) -> None:
        scenario = self._wanted
        if scenario is not None and self._searched != self._revision and not self.searching:
            self._searched = self._revision
            search = self._search(scenario)

            def work() -> Compatibilization:
                if scenario.dimension == 2:
                    _compile()
                return search()

            self._own.start(work, self._on_own_result)

    def _on_own_result(self, result: Future[Compatibilization]) -> None:
        if (error := result.exception()) is not None:
            self.failure = error
            self.diagnostics.error("result", _explain(error))
        elif self._searched == self._revision:
            self._keep(result.result())
        self._search_if_needed()

    def _publish(self, shapes: Compatibilization) -> None:
        self._shapes = shapes
        self._result.publish(String(data=shapes.to_json()))
        for warning in shapes.warnings:
            self.get_logger().warning(warning)
        self.diagnostics.clear("result")
        failed = [shape for shape in shapes.obstacles if not shape.success]
        if failed:
            self.diagnostics.warn(
                "result",
                f"no compatible shape for {len(failed)} of {len(shapes.obstacles)} obstacles; "
                f"{failed[0].name}: {failed[0].reason}",
            )
        else:
            self.get_logger().info(f"published the shapes of {len(shapes.obstacles)} obstacles")

    async def _on_compatibilize(self, _: Trigger.Request, response: Trigger.Response) -> Any:
        if self._wanted is None:
            response.message = "this node has no scenario: set its parameter, or call solve"
        elif self._shapes is not None and self._shapes.success:
            response.success, response.message = True, self._shapes.to_json()
        else:
            # A search that failed may do better now, with another method or more time.
            search, time_limit = self._search(self._wanted), self.parameters[TIME_LIMIT.name]
            response.success, response.message = _as_text(
                await self._serve(search, time_limit, self._keep)
            )
        return response

    def _keep(self, shapes: Compatibilization) -> None:
        better = self._shapes is None or (shapes.success and not self._shapes.success)
        if better and shapes.matches(self.scenario):
            self._publish(shapes)

    async def _on_solve(self, request: Any, response: Any) -> Any:
        try:
            values = _read_request(request.parameters)
        except ClfCbfError as error:
            response.result.reason = str(error)
            return response

        def read() -> Scenario:
            with located(source="scenario"), without_imports():
                return parse_scenario(values["scenario"])

        answer = await self._solve(read, values, lambda _, shapes: shapes)
        response.result.successful, response.result.reason = _as_text(answer)
        return response

    async def _on_typed(self, request: Any, response: Any) -> Any:
        typed = self._typed
        given = (METHOD, request.method), (TIME_LIMIT, request.time_limit)
        try:
            values = {option.name: option.read(value) for option, value in given if value}
        except ClfCbfError as error:
            answer: Any = _explain(error)
        else:
            answer = await self._solve(partial(typed.read_request, request), values, typed.reply)
        if not isinstance(answer, str):
            return answer
        response.message = answer
        return response

    def _solve(
        self,
        read: Callable[[], Scenario],
        values: Mapping[str, Any],
        write: Callable[[Scenario, Compatibilization], Result],
    ) -> Awaitable[Result | str]:
        """Serve a caller's own problem, with the method and time limit in `values`, if any."""
        method = values.get(METHOD.name, self.parameters[METHOD.name])
        time_limit = min(values.get(TIME_LIMIT.name, math.inf), self.parameters[TIME_LIMIT.name])
        deadline = time.monotonic() + time_limit

        def search() -> Result:
            scenario = read()
            left = max(deadline - time.monotonic(), TIME_LIMIT.limits[0])
            shapes = compatibilize(
                scenario, method=method, time_limit=left, cancelled=lambda: self._closed
            )
            return write(scenario, shapes)

        return self._serve(search, time_limit, lambda _: None)

    def _serve(
        self, search: Callable[[], Result], time_limit: float, keep: Callable[[Result], None]
    ) -> Awaitable[Result | str]:
        """Start a search, and return the future of its result, or of what was wrong."""
        reply: Any = task.Future(executor=self.executor)

        def done(result: Future[Result]) -> None:
            if (error := result.exception()) is not None:
                self._finish(reply, _explain(error))
            else:
                keep(result.result())
                self._finish(reply, result.result())

        if self._requests.running >= MAX_REQUESTS:
            reply.set_result(f"busy with {MAX_REQUESTS} requests: try again later")
        else:
            self._deadlines[reply] = time.monotonic() + time_limit + _GRACE
            self._requests.start(search, done)
        return reply

    def _finish(self, reply: task.Future, answer: Any) -> None:
        if self._deadlines.pop(reply, None) is not None:
            reply.set_result(answer)


def _as_text(answer: Compatibilization | str) -> tuple[bool, str]:
    """Return success, and the JSON report or what was wrong."""
    return (False, answer) if isinstance(answer, str) else (answer.success, answer.to_json())


@cache
def _compile() -> None:
    """Compile the planar search outside a time limit, which a cold start could use up."""
    compatibilize(load_scenario("example_1"))


def _read_request(parameters: Sequence[ParameterMessage]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for parameter in parameters:
        name = parameter.name[:60]
        if name not in _REQUEST:
            raise ScenarioError(f"unknown parameter {name!r}; {suggestion(name, _REQUEST)}")
        if name in values:
            raise ScenarioError("is given twice", name)
        try:
            value = parameter_value_to_python(parameter.value)
        except RuntimeError:
            value = None
        if value is None:
            raise ScenarioError("has no valid type; give type: 4 for text, 3 for a number", name)
        values[name] = _REQUEST[name].read(value)
    if "scenario" not in values:
        raise ScenarioError(
            "is missing: give YAML or JSON text in this string parameter", "scenario"
        )
    return values


def _explain(error: BaseException) -> str:
    text = str(error) if isinstance(error, ClfCbfError) else f"the search failed: {error!r}"
    # A ROS string ends at a NUL and has to be valid UTF-8.
    return text.replace("\0", " ").encode("utf-8", "replace").decode()
