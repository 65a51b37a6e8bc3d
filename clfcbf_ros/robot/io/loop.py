"""The control loop: messages in, and one command out in each period. The node and replay run it."""

from __future__ import annotations

from typing import Any

from scipy.spatial.transform import Rotation

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.robot.base.models import motion_model
from clfcbf_ros.robot.base.twist import Twist
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.odometry import OdometryInput
from clfcbf_ros.robot.io.sensors import LookUp, SensorInput
from clfcbf_ros.robot.io.settings import LoopSettings
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.watchdog import Clock, Watchdog


class ControlLoop:
    """Feeds a navigator, and stands still on odometry or sensors that cannot be trusted.

    Messages may be rclpy's or a bag's. A sensor's go to the `add` of its entry in `sensors`.

    Args:
        filters: Whether to filter another source's commands, and not drive to a goal.
        look_up: tf. Without it, the sensors' poses are not checked.

    Attributes:
        sensors: Each one's input, by the topic that the scenario gives it.
        wanted: The twist to filter; None if there is none to obey.
        pose, command: Those of the last period.
    """

    def __init__(
        self,
        navigator: Navigator,
        clock: Clock,
        settings: LoopSettings,
        filters: bool,
        look_up: LookUp | None = None,
        odometry: OdometryInput | None = None,
    ) -> None:
        self._clock, self._settings, self.filters, self._tf = clock, settings, filters, look_up
        self.odometry, self._input = odometry or OdometryInput(clock, settings), Watchdog(clock)
        self.sensors: dict[str, SensorInput] = {}
        self.wanted: Twist | None = None
        self.pose, self.command = self.odometry.history.pose, Command(0.0, 0.0, "idle")
        self.use(navigator)

    def use(self, navigator: Navigator) -> None:
        """Go on with this navigator. Its robot may have other sensors than the last one's."""
        self.navigator, robot = navigator, required_robot(navigator.scenario.robot)
        self.model = motion_model(navigator.scenario)
        self.odometry.describe(robot, self.model)
        old, self.sensors = self.sensors, {}
        for sensor in robot.sources:
            known = old.get(sensor.topic)
            if known is None or known.sensor.TYPE != sensor.TYPE:
                known = SensorInput(sensor, self.odometry, self._clock, self._look_up)
            known.sensor, self.sensors[sensor.topic] = sensor, known

    def add_odometry(self, message: Any) -> str:
        """Take in an Odometry, or raise StateError. After a jump, forget all and return words."""
        before, jump = self.odometry.history.stamp, self.odometry.add(message)
        if jump:
            self.navigator.reset()
        if jump or self.odometry.history.stamp < before:
            for sensor in self.sensors.values():
                sensor.clear()
        return jump

    def add_command(self, message: Any) -> None:
        """Take in a command to filter. A bad one raises StateError, and voids the last."""
        self.wanted = None
        self.wanted = messages.commanded_twist(message, self.model)
        self._input.feed()

    def deliver(self) -> list[SensorInput]:
        """Hand the navigator each sensor's newest message whose pose is known. Return those."""
        return [sensor for sensor in self.sensors.values() if sensor.deliver(self.navigator)]

    def fault(self) -> str:
        """Return why the robot must not drive on its odometry and sensors, or nothing."""
        faults = [one.sensor.named(one.fault()) for one in self.sensors.values()]
        return self.odometry.fault() or "; ".join(filter(None, faults))

    def decide(self, fault: str, disabled: str = "") -> str:
        """Make the navigator's one call of a period, after `deliver`. Either reason holds it.

        Returns `fault`, or else what the navigator refused.
        """
        navigator, silent = self.navigator, self._no_command()
        self.pose, twist, stamp = self.odometry.now()
        measured = twist and (twist[0], twist[2], twist[1])
        try:
            if reason := fault or disabled or silent:
                command = navigator.hold(reason)
            elif self.wanted is None:
                command = navigator.step(self.pose, measured, stamp)
            else:
                vx, vy, omega = self.wanted
                command = navigator.filter_velocity(self.pose, vx, omega, measured, stamp, vy=vy)
        except StateError as error:
            command = navigator.hold(fault := str(error))
        self.command = command
        self.odometry.note_command(command.twist)
        return fault

    def _no_command(self) -> str:
        """Return why a filter has no command to obey, or nothing."""
        if self._input.silence() > (timeout := self._settings.input_timeout) and self._input.count:
            self.wanted = None
            return f"the commands on cmd_vel_in have ended: none for over {timeout:g} s"
        return "there is no command on cmd_vel_in" if self.filters and not self.wanted else ""

    def _look_up(self, target: str, source: str) -> tuple[Rotation, Array]:
        if self._tf is None or not self._settings.check_lidar_pose:
            raise StateError("tf is not consulted")
        return self._tf(target, source)
