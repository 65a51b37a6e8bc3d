"""One sensor's messages, and whether they can be trusted."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from scipy.spatial.transform import Rotation

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.sensors import Sensor
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.inspection.mounts import mount_changes
from clfcbf_ros.robot.io.message_filter import MessageFilter
from clfcbf_ros.robot.io.odometry import OdometryInput
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.watchdog import Clock, Watchdog

# Messages in two frames stop the robot for this long (s).
_MIXED_FOR = 2.0
# From a target and a source frame to the rotation and then the shift, or raises StateError.
LookUp = Callable[[str, str], tuple[Rotation, Array]]


class SensorInput(MessageFilter):
    """Watches the age and the frame of a sensor's messages, and holds its pose against tf.

    Attributes:
        frame: That of the last message; None before the first.
        refusals: How many the navigator would not take, and why.
        changes: The settings in which tf contradicts the sensor's.
        adopted: Those that have been taken from tf.
    """

    def __init__(
        self, sensor: Sensor, odometry: OdometryInput, clock: Clock, look_up: LookUp
    ) -> None:
        super().__init__(sensor, odometry.history)
        self._odometry, self._clock, self._look_up = odometry, clock, look_up
        self.topic, self.watchdog = sensor.topic, Watchdog(clock)
        self.frame: str | None = None
        self.changes: dict[str, Any] = {}
        self.adopted: dict[str, Any] = {}
        self.refusals: Counter[str] = Counter()
        self._mount_fault = self._mixed_fault = self._refused = ""
        self._mixed_until = self._heard_at = -math.inf

    def add(self, message: Any) -> None:
        previous, self.frame = self.frame, messages.frame_name(message.header.frame_id)
        self._heard_at = self._clock.steady_time()
        if previous != self.frame:
            self.check_mount()
            if previous and self.frame:
                names = " and ".join(map(repr, sorted((previous, self.frame))))
                self._mixed_fault = (
                    f"{self.sensor.TYPE}s come in the frames {names}, but there is one "
                    f"{self.sensor.key('pose').removeprefix('plant.')}: give each sensor a topic "
                    "of its own in plant.sensors"
                )
                self._mixed_until = self._heard_at + _MIXED_FOR
        super().add(message)
        if self._mount_fault or self._heard_at < self._mixed_until:
            self.clear()

    def deliver(self, navigator: Navigator) -> bool:
        before = self.placed
        try:
            if not super().deliver(navigator):
                return False
        except StateError as error:
            self._refused = str(error)
            # Under the words of the first, since they may hold numbers.
            self.refusals[next(iter(self.refusals), self._refused)] += 1
            return False
        self._refused = ""
        # A driver that has hung may go on sending its last message.
        if not self.placed or self.placed != before:
            self.watchdog.feed()
        return True

    def fault(self) -> str:
        """Return why the robot must not drive on this sensor, or nothing."""
        kind, timeout, now = self.sensor.TYPE, self.sensor.timeout, self._clock.steady_time()
        stale = self.watchdog.silence() > timeout or not self.watchdog.count
        if self.frame is None:
            return f"no {kind} has arrived on {self.topic}"
        if now < self._mixed_until:
            return self._mixed_fault
        if self._mount_fault or self._refused or not stale:
            return self._mount_fault or self._refused
        ahead = self.stamp - self._history.stamp if self.stamp and self._history.stamp else 0.0
        if ahead < -timeout and now - self._heard_at < timeout:
            return f"the {kind} is stale: its stamps are over {timeout:g} s behind the odometry's"
        if ahead > timeout:
            return f"the {kind} is stamped in the future of the odometry, so it cannot be placed"
        return f"the {kind} is stale: nothing new for over {timeout:g} s"

    def warning(self) -> str:
        """Return words if its messages have no stamps, while the odometry has."""
        words = f"the {self.sensor.TYPE}s have no stamps, so they are placed with the latest pose"
        return words if self.watchdog.count and self._history.stamp and not self.placed else ""

    def check_mount(self) -> None:
        """Hold the sensor's pose against tf's, where that is known."""
        self._mount_fault, self.changes, base, frame = "", {}, self._odometry.base_frame, self.frame
        if frame and frame != base:
            with suppress(StateError):
                self.changes = mount_changes(self.sensor, frame, *self._look_up(base, frame))
        if self.changes and self.sensor.pose_from_tf and not self.adopted:
            self._mount_fault = f"taking the pose of {frame!r} from tf2"
        elif self.changes:
            settings = (f"{self.sensor.key(key)} to {_yaml(v)}" for key, v in self.changes.items())
            self._mount_fault = (
                f"tf2 has {frame!r} elsewhere on {base!r}: set {' and '.join(settings)}"
            )


def _yaml(value: bool | list[float]) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"[{', '.join(f'{number:.3f}' for number in value)}]"
