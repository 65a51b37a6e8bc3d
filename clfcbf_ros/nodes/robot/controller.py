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

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.files.scenario_file import dump_scenario
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.lockstep import ROBOT_ANSWER, ROBOT_STEP, Answerer
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.robot import twists
from clfcbf_ros.nodes.robot.frames import Frames
from clfcbf_ros.nodes.robot.goals import GoalManager
from clfcbf_ros.nodes.robot.inputs import Inputs, declare_lidar, declare_settings
from clfcbf_ros.nodes.robot.markers import MarkerPublisher, navigator_markers
from clfcbf_ros.nodes.robot.output import CommandOutput
from clfcbf_ros.nodes.robot.pace import Pace
from clfcbf_ros.nodes.robot.site import SiteInputs
from clfcbf_ros.nodes.robot.status import StatusReport
from clfcbf_ros.robot.io.loop import ControlLoop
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
        self._lidar, self._settings = declare_lidar(self), declare_settings(self)
        navigator = self._new_navigator(self.scenario)
        self.history: list[Any] | None = None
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
        self._loop = ControlLoop(navigator, self, self._settings, filtering, self._frames.latest)
        self._odometry = self._loop.odometry
        self._inputs = Inputs(self, self._loop, self._on_pose, self._resume)
        self._site = SiteInputs(self, self._loop, self._frames)
        self._goals = GoalManager(self, self._odometry, self._frames, self._steer, self._on_goal)
        self._listens = self.parameters.declare(GOAL_TOPICS, mode == "navigate") and not filtering
        if self._listens:
            self._goals.listen()
        self._actions = None if filtering else self._serve_actions(mode == "navigate")
        self._last_stamp = 0.0
        self.parameters.watch(["goal"], self._on_goal_parameter)
        self.create_service(SetBool, "~/enable", self._on_enable)
        self._pace = Pace(self, self._on_period, self._on_longer_period)

    @property
    def navigator(self) -> Navigator:
        """The one in force. A change of the scenario replaces it."""
        return self._loop.navigator

    def change_scenario(self, scenario: Scenario) -> None:
        if _settings(scenario) != _settings(self.scenario):
            self._renew_navigator(scenario)
            self._pace.set_period(scenario.simulation.dt)
            self.diagnostics.clear("slow")

    def tick(self) -> None:
        self._goals.update()
        self._watch_periods()
        if time.monotonic() - self._checked_at > _CHECK_PERIOD:
            self._checked_at = time.monotonic()
            self._check_sensors()
            self._inputs.check_sensors()
            self._output.check_topic()
            if self._loop.filters:
                self._inputs.check_commands()
            if not self._lockstep.in_lockstep and (words := self._odometry.warning()):
                self.diagnostics.warn("odom_clock", words, BRIEFLY)
        if self._odometry.frame is not None:
            self._markers.publish_if_due(
                self._odometry.frame,
                lambda: navigator_markers(self.navigator, self._loop.pose, self._site.frame),
            )

    def diagnostic_values(self) -> Mapping[str, object]:
        return {
            **vars(self._loop.command),
            **self._summary(),
            "tf2": self._frames.available,
            "stamped": self._output.stamped,
            "tracks": len(self.navigator.tracks),
            "period": self._pace.period,
            "odom_period": self._odometry.watchdog.period,
            **{
                f"{s.sensor.name or 'scan'}_period": s.watchdog.period
                for s in self._loop.sensors.values()
            },
        }

    def close(self) -> None:
        if self._actions is not None:
            self._actions.close()
        self._output.close(self._odometry.base_frame)

    def _summary(self) -> dict[str, object]:
        goals = self._goals
        return {
            "status": self._loop.command.status,
            "reason": self._loop.command.reason,
            "enabled": self._enabled,
            "goal": None if goals.current is None else goals.points[-1].tolist(),
            "yaw": goals.yaw,
            "orders": goals.count,
            "frame": self._odometry.frame,
        }

    def _new_navigator(self, scenario: Scenario) -> Navigator:
        robot = required_robot(scenario.robot)
        if self._lidar and not robot.sensors:
            scenario = replace(scenario, robot=replace(robot, **self._lidar))
        return Navigator(scenario, self.adaptive, detour=self.adaptive, tracking=self._tracking)

    def _renew_navigator(self, scenario: Scenario) -> None:
        """Keep the goal, and the poses taken from tf2. The robot stands until the next scan."""
        robot = required_robot(scenario.robot)
        for index, sensor in enumerate(robot.sources):
            if sensor.pose_from_tf and (known := self._loop.sensors.get(sensor.topic)):
                robot = robot.with_source(index, **known.adopted)
        self._loop.use(self._new_navigator(replace(scenario, robot=robot)))
        self._site.tell(self.navigator)
        self._inputs.follow_sensors()
        self._steer(self._goals.points, self._goals.yaw)

    def _check_sensors(self) -> None:
        for each in list(self._loop.sensors.values()):
            each.check_mount()
            if words := each.warning():
                self.diagnostics.warn("scan_clock", each.sensor.named(words), BRIEFLY)
            # Once only, since a new pose makes the navigator forget what it has seen.
            if each.sensor.pose_from_tf and each.changes and not each.adopted:
                each.adopted = each.changes
                self.get_logger().info(f"took the pose of {each.frame!r} from tf2: {each.changes}")
                self._renew_navigator(self.navigator.scenario)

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
        return Nav2Actions(self, self._goals, self._loop, navigates, self._stop_at_once)

    def _steer(self, points: Array, yaw: float | None) -> None:
        self.navigator.set_path(points, yaw)

    def _on_goal(self) -> None:
        self.diagnostics.clear("jump")
        self._resume()

    def _stop_at_once(self) -> None:
        if not self._lockstep.in_lockstep:
            self._output.send(twists.STOP, self._odometry.base_frame)

    def _on_goal_parameter(self, values: Mapping[str, Any]) -> None:
        if self._loop.filters:
            raise ScenarioError("has no use in filter mode", "goal")
        goal = values["goal"]
        # Loading a dump of the parameters sets the file's goal, which nobody has sent.
        if goal != self.parameters["goal"]:
            self._goals.go_to(goal)

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._enabled = request.data
        if not self._enabled:
            current, shown = self._goals.current, self._status.shown
            if (
                current
                and self._loop.command.status == "reached"
                and shown["orders"] == self._goals.count
            ):
                # Or the robot would drive back there, from wherever it is taken meanwhile.
                self._goals.end(current.goal, "reached", "")
            self._stop_at_once()
        response.success = True
        response.message = "driving is enabled" if self._enabled else _DISABLED
        self.get_logger().info(response.message)
        return response

    def _on_pose(self, jump: str) -> None:
        if jump:
            if self._goals.current is None:
                self.diagnostics.warn("forgot", f"{jump}: forgot the scans", BRIEFLY)
            else:
                self.diagnostics.error("jump", f"{jump}: dropped the goal; send it again")
            self._goals.end_all("failed", jump)
        if self._odometry.history.stamp < self._last_stamp:
            self._frames.forget()
        self._last_stamp = self._odometry.history.stamp
        self._poses_since_step += 1
        if self._poses_since_step > _FOREIGN_AFTER:
            self._lockstep.leave()
        self._resume()

    def _on_period(self) -> None:
        if self._lockstep.in_lockstep:
            self._pace.forget()
            return
        self._loop.deliver()
        self._decide(self._loop.fault() or self._output.fault())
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
        ends = [abs(sensor.ends - stamp) for sensor in self._loop.sensors.values()]
        if stamp != self._odometry.history.stamp or max(ends) >= 1e-5:
            return
        if self._lockstep.begins_run:
            if has_goal and self._listens and self._goals.current is None:
                return
            self._renew_navigator(self.scenario)
            self._pace.set_period(self.scenario.simulation.dt)
        self._loop.deliver()
        self._decide("")
        command = self._loop.command
        self._lockstep.answer(
            step, np.array([command.v, command.omega, *filter(None, [command.vy])]), command.status
        )
        self._send()
        if self.history is not None:
            self.history.append(self.navigator.hessian)

    def _send(self) -> None:
        released = not self._lockstep.in_lockstep and self._loop.command.status in (
            "idle",
            "reached",
        )
        self._output.send(self._loop.command, self._odometry.base_frame, may_release=released)

    def _decide(self, fault: str) -> None:
        """Decide a period, and tell of it. Only now do the status and the goal belong together."""
        unplaced = self._site.follow()
        fault = self._loop.decide(fault or unplaced, "" if self._enabled else _DISABLED)
        command, status, sensors = self._loop.command, self._status, self._loop.sensors.values()
        if command.status == "stale_scan":
            # In words that do not change with its age.
            late = next(
                s.sensor for s in sensors if command.reason.startswith(s.sensor.named("the last "))
            )
            fault = late.named(f"the {late.TYPE} is stale: it is older than {late.key('timeout')}")
        elif command.status == "no_scan":
            fault = command.reason
        has_goal = self._goals.current is not None or self._loop.filters
        started = None not in (self._odometry.frame, *(each.frame for each in sensors))
        status.explain(command, fault, has_goal or not self._enabled, started)
        status.show(self._summary())
        if self._actions is not None:
            hindrance, period = status.why_stopped if self._enabled else "", self._pace.period
            self._actions.note_period(command, hindrance, lambda: self.navigator.route, period)

    def _watch_periods(self) -> None:
        """Stop the robot if its periods have ceased, which only a simulator can make them do."""
        timeout = max(self._settings.odom_timeout, 3 * self._pace.period)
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
