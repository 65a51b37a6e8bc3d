"""The robot's poses over the last seconds, which place a reading at its own stamp."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque

from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist, drive, wrap

# A pose is carried this far (s) beyond either end of the record.
_OVERHANG = 0.005
_MOST_POSES = 10_000


class PoseHistory:
    """Stamps are in seconds, and zero stands for none.

    Attributes:
        stamp: That of the last pose.
        pose: The last one.
        velocity: The last measured one.
    """

    def __init__(self) -> None:
        self.stamp = 0.0
        self.pose: Pose = (0.0, 0.0, 0.0)
        self.velocity: Twist = STANDSTILL
        self._stamps: deque[float] = deque(maxlen=_MOST_POSES)
        self._poses: deque[Pose] = deque(maxlen=_MOST_POSES)

    def add(self, stamp: float, pose: Pose, velocity: Twist, keep: float) -> None:
        """Note a pose, and forget those that are over `keep` seconds older, or newer."""
        if stamp < self.stamp:
            self.clear()
        self.stamp, self.pose, self.velocity = stamp, pose, velocity
        self._stamps.append(stamp)
        self._poses.append(pose)
        while self._stamps[0] < stamp - keep:
            self._stamps.popleft()
            self._poses.popleft()

    def clear(self) -> None:
        """Forget the poses, which have lost their meaning."""
        self._stamps.clear()
        self._poses.clear()

    def covers(self, stamp: float) -> bool:
        """Tell whether the poses have come as far as `stamp`."""
        return bool(self._poses) and (not self.stamp or stamp <= self.stamp + _OVERHANG)

    def at(self, stamp: float) -> Pose | None:
        """Return the pose at a stamp that is covered; None if that is before the record begins."""
        if not (stamp and self.stamp) or stamp == self.stamp:
            return self.pose
        if stamp > self.stamp:
            return drive(self.pose, self.velocity, stamp - self.stamp)
        after = bisect_left(self._stamps, stamp)
        if after == 0:
            return self._poses[0] if stamp >= self._stamps[0] - _OVERHANG else None
        start, end = self._stamps[after - 1], self._stamps[after]
        (x, y, yaw), (x1, y1, yaw1) = self._poses[after - 1], self._poses[after]
        share = (stamp - start) / (end - start)
        return x + share * (x1 - x), y + share * (y1 - y), yaw + share * wrap(yaw1 - yaw)
