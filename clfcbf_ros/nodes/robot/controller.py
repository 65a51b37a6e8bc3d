"""The ``controller`` node on a robot: odometry and scans in, ``cmd_vel`` out."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

from clfcbf_ros.errors import ScenarioError, StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.files.scenario_file import dump_scenario
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.lockstep import ROBOT_ANSWER, ROBOT_STEP, Answerer
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.robot import odometry as robot_odometry
from clfcbf_ros.nodes.robot.commands import CommandFeed
from clfcbf_ros.nodes.robot.frames import Frames
from clfcbf_ros.nodes.robot.markers import MarkerPublisher, navigator_markers
from clfcbf_ros.nodes.robot.orders import Orders
from clfcbf_ros.nodes.robot.output import CommandOutput
from clfcbf_ros.nodes.robot.pace import Pace
from clfcbf_ros.nodes.robot.sensors import LidarParameters, SensorFeeds
from clfcbf_ros.nodes.robot.status import StatusReport
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.navigator import Navigator

if TYPE_CHECKING:
    from clfcbf_ros.nodes.robot.actions import Nav2Actions

ADAPTIVE = Option("adaptive", bool, "Reshape the CLF, and take detours round walls.", live=False)
MODE = Option(
    "mode",
    str,
    "Navigate to goals and along plans, follow Nav2's paths only, or filter cmd_vel_in.",
    choices=("navigate", "follow", "filter"),
    live=False,
)
TRACKING = Option("tracking", bool, "Follow what moves, and give way to it.", live=False)
GOAL_TOPICS = Option("goal_topics", bool, "Obey goal_pose and plan.", live=False)
START_ENABLED = Option("start_enabled", bool, "Drive without a call of ~/enable.", live=False)

_DISABLED = "driving is disabled"
_CHECK_PERIOD = 0.5
# After this many poses with no step between them, another simulator has taken over.
_FOREIGN_AFTER = 20


class RobotControllerNode(ScenarioNode):
    """Sends one command in every ``simulation.dt``. It never drives to the file's goal.

    Attributes:
        history: Set it to a list to have the Hessian after each period appended.
    """

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__("controller", scenario, **options)
        self.adaptive = self.parameters.declare(ADAPTIVE, True)
        self._tracking = self.parameters.declare(TRACKING, True)
        mode = self.parameters.declare(MODE, "navigate")
        filtering = mode == "filter"
        self._enabled = self.parameters.declare(START_ENABLED, True)
        self._output = CommandOutput(self)
        self.get_logger().info(
            "starting; this compiles for a while, unless 'clfcbf doctor' has run"
        )
        self._lidar = LidarParameters(self)
        self.navigator = self._new_navigator(self.scenario)
        self.history: list[Any] | None = None
        self._command = Command(0.0, 0.0, "idle")
        self._checked_at = time.monotonic()
        self._markers = MarkerPublisher(self, 0.2)
        self._status = StatusReport(self)

        # After the compilation, so that no message grows old in a queue. The lockstep comes
        # first, so that the plant is known for what it is before its goal arrives.
        self._lockstep = Answerer(self, ROBOT_ANSWER)
        self._step_heard_at, self._poses_since_step = 0.0, 0
        if self.on_sim_time:
            topics.subscribe(self, Float64MultiArray, ROBOT_STEP, self._on_step)
        self._frames = Frames(self)
        self._odometry = robot_odometry.OdometryFeed(self, self._on_pose, self._on_jump)
        self._sensors = SensorFeeds(
            self, self.navigator, self._odometry, self._frames, self._resume
        )
        self._input = CommandFeed(self) if filtering else None
        self._orders = Orders(self, self._odometry, self._frames, self._steer, self._on_order)
        self._listens = self.parameters.declare(GOAL_TOPICS, mode == "navigate") and not filtering
        if self._listens:
            self._orders.listen()
        self._actions = None if filtering else self._serve_actions(mode == "navigate")
        self._last_stamp = 0.0
        self.parameters.watch(["goal"], self._on_goal_parameter)
        self.create_service(SetBool, "~/enable", self._on_enable)
        self._pace = Pace(self, self._on_period, self._on_longer_period)

    def change_scenario(self, scenario: Scenario) -> None:
        if _settings(scenario) != _settings(self.scenario):
            self._renew_navigator(scenario)
            self._pace.set_period(scenario.simulation.dt)
            self.diagnostics.clear("slow")

    def tick(self) -> None:
        self._orders.update()
        self._watch_periods()
        if time.monotonic() - self._checked_at > _CHECK_PERIOD:
            self._checked_at = time.monotonic()
            if self._sensors.check_mounts():
                self._renew_navigator(self.navigator.scenario)
            self._output.check_topic()
            if self._input is not None:
                self._input.check_topic()
            if not self._lockstep.in_lockstep:
                self._odometry.check_clock()
        if self._odometry.frame is not None:
            self._markers.publish_if_due(
                self._odometry.frame,
                lambda: navigator_markers(self.navigator, self._odometry.now(self._pace.period)[0]),
            )

    def diagnostic_values(self) -> Mapping[str, object]:
        return {
            **vars(self._command),
            **self._summary(),
            "tf2": self._frames.available,
            "stamped": self._output.stamped,
            "tracks": len(self.navigator.tracks),
            "period": self._pace.period,
            "odom_period": self._odometry.watchdog.period,
            **self._sensors.periods(),
        }

    def close(self) -> None:
        if self._actions is not None:
            self._actions.close()
        self._output.close(self._odometry.base_frame)

    def _summary(self) -> dict[str, object]:
        orders = self._orders
        return {
            "status": self._command.status,
            "reason": self._command.reason,
            "enabled": self._enabled,
            "goal": None if orders.current is None else orders.points[-1].tolist(),
            "yaw": orders.yaw,
            "orders": orders.count,
            "frame": self._odometry.frame,
        }

    def _new_navigator(self, scenario: Scenario) -> Navigator:
        return Navigator(
            self._lidar.apply(scenario),
            self.adaptive,
            detour=self.adaptive,
            tracking=self._tracking,
        )

    def _renew_navigator(self, scenario: Scenario) -> None:
        """Keep the order. The robot stands until the next scan."""
        self.navigator = self._new_navigator(self._sensors.placed(scenario))
        self._sensors.serve(self.navigator)
        self._steer(self._orders.points, self._orders.yaw)

    def _on_longer_period(self, period: float) -> None:
        settings = self.scenario.simulation
        longer = replace(settings, dt=period, duration=max(period, settings.duration))
        self._renew_navigator(replace(self.scenario, simulation=longer))
        self.diagnostics.warn(
            "slow",
            f"the computer or /clock cannot keep simulation.dt = {settings.dt:g} s: "
            f"going on with {period:g} s",
        )

    def _serve_actions(self, navigates: bool) -> Nav2Actions | None:
        try:
            from clfcbf_ros.nodes.robot.actions import Nav2Actions
        except ImportError as error:
            words = f"Nav2's messages are missing ({error}): install ros-$ROS_DISTRO-nav2-msgs"
            if not navigates:
                raise ScenarioError(f"is follow, but {words}", MODE.name) from None
            self.get_logger().info(f"serving no navigate_to_pose or follow_path, as {words}")
            return None
        return Nav2Actions(self, self._orders, self._odometry, navigates, self._stop_at_once)

    def _steer(self, points: Array, yaw: float | None) -> None:
        self.navigator.set_path(points, yaw)

    def _on_order(self) -> None:
        self.diagnostics.clear("jump")
        self._resume()

    def _stop_at_once(self) -> None:
        if not self._lockstep.in_lockstep:
            self._output.send((0.0, 0.0), self._odometry.base_frame)

    def _on_goal_parameter(self, values: Mapping[str, Any]) -> None:
        if self._input is not None:
            raise ScenarioError("has no use in filter mode", "goal")
        goal = values["goal"]
        # Loading a dump of the parameters sets the file's goal, which is no order.
        if goal != self.parameters["goal"]:
            self._orders.go_to(goal)

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._enabled = request.data
        if not self._enabled:
            current, shown = self._orders.current, self._status.shown
            if (
                current
                and self._command.status == "reached"
                and shown["orders"] == self._orders.count
            ):
                # Or the robot would drive back there, from wherever it is taken meanwhile.
                self._orders.end(current.order, "reached", "")
            self._stop_at_once()
        response.success = True
        response.message = "driving is enabled" if self._enabled else _DISABLED
        self.get_logger().info(response.message)
        return response

    def _on_pose(self) -> None:
        if self._odometry.stamp < self._last_stamp:
            self._sensors.forget()
            self._frames.forget()
        self._last_stamp = self._odometry.stamp
        self._poses_since_step += 1
        if self._poses_since_step > _FOREIGN_AFTER:
            self._lockstep.leave()
        self._resume()

    def _on_jump(self, words: str) -> None:
        self.navigator.reset()
        self._sensors.forget()
        if self._orders.current is None:
            self.diagnostics.warn("forgot", f"{words}: forgot the scans", BRIEFLY)
        else:
            self.diagnostics.error("jump", f"{words}: dropped the goal; send it again")
        self._orders.end_all("failed", words)

    def _on_period(self) -> None:
        if self._lockstep.in_lockstep:
            self._pace.forget()
            return
        self._sensors.deliver()
        odometry, sensors = self._odometry.fault(), self._sensors.fault()
        self._decide(odometry or sensors or self._output.fault())
        self._send()

    def _on_step(self, message: Float64MultiArray) -> None:
        self._step_heard_at, self._poses_since_step = time.monotonic(), 0
        if self._lockstep.hear(message):
            self._resume()
        else:
            self._output.repeat()

    def _resume(self) -> None:
        """In lockstep, answer the plant once all that belongs to its step has come."""
        step = self._lockstep.waiting
        if step is None or not step.waits or len(step.numbers) != 2:
            return
        stamp, has_goal = step.numbers.tolist()
        if stamp != self._odometry.stamp or not self._sensors.all_end_at(stamp):
            return
        if self._lockstep.begins_run:
            if has_goal and self._listens and self._orders.current is None:
                return
            self._renew_navigator(self.scenario)
            self._pace.set_period(self.scenario.simulation.dt)
        self._sensors.deliver()
        self._decide("")
        command = self._command
        self._lockstep.answer(step, np.array([command.v, command.omega]), command.status)
        self._send()
        if self.history is not None:
            self.history.append(self.navigator.hessian)

    def _decide(self, fault: str) -> None:
        """Make the navigator's one call of this period."""
        navigator, odometry, source = self.navigator, self._odometry, self._input
        no_order = "" if source is None else source.fault()
        if fault or no_order or not self._enabled:
            self._command = navigator.hold(fault or (no_order if self._enabled else _DISABLED))
        else:
            pose, stamp = odometry.now(self._pace.period)
            try:
                if source is None or source.velocity is None:
                    self._command = navigator.step(pose, odometry.velocity, stamp)
                else:
                    wanted = source.velocity
                    self._command = navigator.filter_velocity(
                        pose, *wanted, odometry.velocity, stamp
                    )
            except StateError as error:
                fault = str(error)
                self._command = navigator.hold(fault)
        self._report(fault)

    def _send(self) -> None:
        velocity = self._command.v, self._command.omega
        self._odometry.note_command(velocity)
        released = not self._lockstep.in_lockstep and self._command.status in ("idle", "reached")
        self._output.send(velocity, self._odometry.base_frame, may_release=released)

    def _report(self, fault: str) -> None:
        """Tell of the period just decided. Only now do the status and the goal belong together."""
        command, status = self._command, self._status
        if command.status == "stale_scan":
            fault = self._sensors.stale(command.reason)
        elif command.status == "no_scan":
            fault = command.reason
        has_order = self._orders.current is not None or self._input is not None
        started = self._odometry.frame is not None and self._sensors.started
        status.explain(command, fault, has_order or not self._enabled, started)
        status.show(self._summary())
        if self._actions is not None:
            hindrance, period = status.why_stopped if self._enabled else "", self._pace.period
            self._actions.note_period(command, hindrance, lambda: self.navigator.route, period)

    def _watch_periods(self) -> None:
        """Stop the robot if its periods have ceased, which only a simulator can make them do."""
        timeout = max(self.parameters[robot_odometry.TIMEOUT.name], 3 * self._pace.period)
        since_step = time.monotonic() - self._step_heard_at
        silence = since_step if self._lockstep.in_lockstep else self._pace.silence()
        if self.on_sim_time and silence > timeout:
            # The navigator is not told: no time has passed for it.
            self._output.interrupt(self._odometry.base_frame)
            words = "stopped: /clock stands still, so the odometry and the scan are stale"
            self.diagnostics.warn("clock", f"{words} (use_sim_time is set)")
        else:
            self.diagnostics.clear("clock")


def _settings(scenario: Scenario) -> dict[str, Any]:
    """Return what the navigator reads of a scenario."""
    document = json.loads(dump_scenario(scenario))
    return {key: document[key] for key in document.keys() - {"start", "goal", "world"}}
