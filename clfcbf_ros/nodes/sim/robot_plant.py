"""The ``plant`` node on a robot: ``cmd_vel`` in; ``odom``, its sensors and ``/clock`` out."""

from __future__ import annotations

import json
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64MultiArray, String

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.lockstep import ROBOT_ANSWER, ROBOT_STEP, read_answer
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.robot import twists
from clfcbf_ros.nodes.robot.markers import MarkerPublisher, world_markers
from clfcbf_ros.nodes.sim.plant import COMMAND_TIMEOUT, PlantNode
from clfcbf_ros.nodes.sim.robot_sensors import Sensors
from clfcbf_ros.robot.base.twist import STANDSTILL, Twist, wrap
from clfcbf_ros.robot.io import messages
from clfcbf_ros.simulation.robot_run import required_goal, robot_run
from clfcbf_ros.simulation.robot_simulator import RobotSimulator
from clfcbf_ros.simulation.run import Run

SEND_GOAL = Option("send_goal", bool, "Publish the scenario's goal on goal_pose.", live=False)

_GOAL_PERIOD = 0.25
# The run also begins once a controller has stood still through this many sendings of the goal.
_GOALS_UNHEEDED = 12
# A lockstep ends when commands come but the controller has been silent for this long (s).
_ABANDONED = 2.0


class RobotPlantNode(PlantNode):
    """A simulated base and sensors. Its clock always runs; its run begins with the first move."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        stamped = self.parameters.declare(twists.STAMPED, False)
        sends_goal = self.parameters.declare(SEND_GOAL, True)
        self._goal = required_robot(self.scenario.robot).goal_pose if sends_goal else None
        self._owns_goal = self._goal is not None
        self.simulator = RobotSimulator(_with_goal(self.scenario, self._goal))
        self._command = STANDSTILL
        self._answer: Twist | None = None
        self._answered_at = self._goal_sent_at = 0.0
        self._goals_unheeded, self._commanded = 0, False
        self._orders = math.inf
        self._controller: Any = None
        self._states, self._inputs = [self.simulator.state], list[Twist]()

        # The lockstep comes first, so that a controller finds it before it finds the goal.
        self._step = topics.ArrayPublisher(self, ROBOT_STEP) if self.on_sim_time else None
        if self.on_sim_time:
            topics.subscribe(self, Float64MultiArray, ROBOT_ANSWER, self._on_answer)
        self._sensors = Sensors(self)
        self._goal_publisher = topics.publisher(self, PoseStamped, "goal_pose")
        self._markers = MarkerPublisher(self, 0.1)
        topics.subscribe(
            self, twists.CLASSES[twists.twist_type(stamped)], "cmd_vel", self._on_command
        )
        # Not goal_pose itself: a sender that waits for one subscriber has to find the controller.
        topics.subscribe(self, String, "controller/status", self._on_status, topics.LATCHED)
        self._next_period()  # The first is at dt, since a stamp of zero means none.

    def change_scenario(self, scenario: Scenario) -> None:
        old, new = (required_robot(each.robot).goal_pose for each in (self.scenario, scenario))
        changed = self.parameters[SEND_GOAL.name] and not _same(old, new)
        self._restart(scenario, new if changed else self._goal)
        if changed:
            self._owns_goal = new is not None
            self._send_goal()
        super().change_scenario(scenario)

    def tick(self) -> None:
        super().tick()
        self._markers.publish_if_due(
            self._sensors.frame, lambda: world_markers(self.scenario, self.simulator.world_time)
        )

    def record(self, controller: Any) -> None:
        """Keep the run. `controller` is the RobotControllerNode in the same executor."""
        required_goal(self.scenario)
        self._controller, controller.history = controller, [controller.navigator.hessian]

    def recorded_run(self) -> Run:
        """Return the finished run that `record` kept."""
        node, states = self._controller, self._states
        hessians = node.history[: len(states)]
        return robot_run(
            self.scenario, node.adaptive, self.simulator, states, self._inputs, hessians
        )

    def _restart(self, scenario: Scenario, goal: Array | None) -> None:
        """Judge a new run from where the robot is, at the speed that it has."""
        simulator = RobotSimulator(_with_goal(scenario.with_start(self.simulator.state), goal))
        simulator.take_over(self.simulator)
        self.simulator, self._goal, self._reported = simulator, goal, False

    def _on_status(self, message: String) -> None:
        """Once somebody else gives the orders, send no more goals, and judge by theirs."""
        try:
            status = json.loads(message.data)
            earlier, self._orders = self._orders, int(status["orders"])
            if self._owns_goal and self._orders <= earlier:
                return
            heading = [] if status["yaw"] is None else [status["yaw"]]
            goal = None if status["goal"] is None else np.array([*status["goal"], *heading], float)
            if not _same(goal, self._goal):
                self._owns_goal = False
                self._restart(self.scenario, goal)
        except (ValueError, LookupError, TypeError):
            # Also a goal inside one of the file's obstacles, by which no run can be judged.
            self._owns_goal = False
            self._restart(self.scenario, None)

    def _on_command(self, message: Any) -> None:
        try:
            self._command = messages.twist_in(message)
        except StateError as error:
            self.diagnostics.warn("control", f"ignored a command: {error}", BRIEFLY)
            return
        self._commanded = True
        self._note_command()
        if self._command != STANDSTILL and time.monotonic() - self._answered_at > _ABANDONED:
            self._in_lockstep = False
        # The answer only names the command: that has to come on cmd_vel, like any other.
        self._note_answer(self._answer == self._command)

    def _on_answer(self, message: Float64MultiArray) -> None:
        (name, _), numbers = read_answer(message), topics.numbers(message).tolist()
        if name.startswith(self._run) and len(numbers) in (2, 3):
            self._in_lockstep, self._answered_at = True, time.monotonic()
            if name == self._name:
                self._answer = numbers[0], sum(numbers[2:]), numbers[1]
                self._note_answer(self._answer == self._command)

    def _move(self, stale: bool) -> bool:
        if stale and self._command != STANDSTILL and not self._answered:
            self._command, timeout = STANDSTILL, self.parameters[COMMAND_TIMEOUT.name]
            self.diagnostics.error("stale", f"cmd_vel is stale, none for over {timeout:g} s")
        driven = self._answered or self._command != STANDSTILL
        if not (self._steps or driven or self._goals_unheeded > _GOALS_UNHEEDED):
            return False
        vx, vy, omega = self._command
        self.simulator.advance(vx, omega, vy)
        self._answer = None
        if self._controller is not None:
            self._states.append(self.simulator.state)
            self._inputs.append(self._command)
        return True

    def _publish(self) -> None:
        super()._publish()
        now = time.monotonic()
        self._sensors.set_time(self._clock_message.clock)
        sends_goal = self._owns_goal and self.simulator.outcome is None
        if self._step is not None:
            self._step.publish(np.array([self._sensors.stamp, sends_goal]), self._label())
        self._sensors.publish(self.simulator)
        # Goals are not latched, so one that the robot does not follow is sent again.
        if sends_goal and self._command == STANDSTILL and now - self._goal_sent_at > _GOAL_PERIOD:
            self._send_goal()

    def _send_goal(self) -> None:
        if self._goal is not None:
            message = PoseStamped()
            message.header.frame_id = self._sensors.frame
            messages.write_pose(message.pose, *self._goal.tolist())
            self._goal_publisher.publish(message)
            self._goal_sent_at = time.monotonic()
            self._goals_unheeded += self._commanded


def _same(one: Array | None, other: Array | None) -> bool:
    """Compare two goals, of which one may have been through a quaternion."""
    if one is None or other is None or len(one) != len(other):
        return one is other
    turn = wrap(one[2] - other[2]) if len(one) == 3 else 0.0
    return math.dist(one[:2], other[:2]) + abs(turn) < 1e-9


def _with_goal(scenario: Scenario, goal: Array | None) -> Scenario:
    if goal is not None:
        return scenario.with_goal(goal)
    return replace(scenario, robot=replace(required_robot(scenario.robot), goal_pose=None))
