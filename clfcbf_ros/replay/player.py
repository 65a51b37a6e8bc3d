"""Give a recording's messages to the control loop, as the controller node does in filter mode."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.replay.journal import Journal
from clfcbf_ros.replay.topics import Choice
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.loop import ControlLoop
from clfcbf_ros.robot.io.odometry import OdometryInput
from clfcbf_ros.robot.io.settings import LoopSettings
from clfcbf_ros.robot.navigator import Navigator

# Of a longer silence, only this much (s) is played. By then nothing in the navigator changes.
_LONGEST_SILENCE = 120.0


class _Standing(OdometryInput):
    """For a recording with no odometry: the robot is at the origin at every sensor's stamp."""

    def add(self, message: Any) -> str:
        stamp = max(messages.seconds(message.header.stamp), self.history.stamp)
        self.history.add(0.0, STANDSTILL, STANDSTILL, 0.0)
        self.history.add(stamp, STANDSTILL, STANDSTILL, math.inf)
        return ""

    def fault(self) -> str:
        return ""

    def now(self) -> tuple[Pose, None, None]:
        return STANDSTILL, None, None


class Player:
    """The loop's clock, with a period for each ``simulation.dt`` from the recording's start.

    Attributes:
        refused: How many commands were useless, under the words for the first.
        jumps: When the odometry jumped, and words for how.
    """

    on_sim_time = False

    def __init__(self, scenario: Scenario, choice: Choice, journal: Journal) -> None:
        robot, self._dt = required_robot(scenario.robot), scenario.simulation.dt
        if len(choice.sensors) < len(robot.sources):
            # Or the missing ones would stop the robot throughout.
            recorded = replace(robot, sensors=tuple(choice.sensors.values()))
            scenario = replace(scenario, robot=recorded)
        self._choice, self._journal, settings = choice, journal, LoopSettings.for_period(self._dt)
        self._periods, self._time, self._epoch = 0, 0.0, 0.0
        odometry = None if choice.odometry else _Standing(self, settings)
        self.loop = ControlLoop(Navigator(scenario), self, settings, True, odometry=odometry)
        self.sensors = {topic: self.loop.sensors[s.topic] for topic, s in choice.sensors.items()}
        self.refused: Counter[str] = Counter()
        self.jumps: list[tuple[float, str]] = []

    def steady_time(self) -> float:
        return self._time

    def stamp_time(self) -> float:
        return self._epoch + self._time

    def take(self, time: float, received: float, topic: str, message: Any) -> None:
        """Play on until `time`, and then take in a message that the recorder `received` then."""
        due = math.ceil(time / self._dt - 1e-6)
        for _ in range(min(due - self._periods, int(_LONGEST_SILENCE / self._dt))):
            self.run_period()
        self._periods, self._time, self._epoch = max(due, self._periods), time, received - time
        try:
            if topic == self._choice.command:
                self.loop.add_command(message)
            elif topic in self.sensors:
                self.sensors[topic].add(message)
                if not self._choice.odometry:
                    self.loop.odometry.add(message)
            elif jump := self.loop.add_odometry(message):
                self.jumps.append((time, jump))
        except StateError as error:
            if topic == self._choice.command:  # The inspection counts bad poses.
                self.refused[next(iter(self.refused), str(error))] += 1

    def run_period(self) -> None:
        """Play the next period."""
        loop, history, time = self.loop, self.loop.odometry.history, self._periods * self._dt
        self._periods, self._time = self._periods + 1, time
        for sensor in loop.deliver():
            self._journal.note_view(time, history.at(sensor.placed) or history.pose, loop.navigator)
        loop.decide(loop.fault())
        if loop.wanted:
            self._journal.note_command(time, loop.pose, loop.wanted, loop.command)
