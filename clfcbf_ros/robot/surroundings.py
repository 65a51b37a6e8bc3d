"""All that the navigator knows about what is around the robot."""

from __future__ import annotations

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.ellipses import EllipseTracker
from clfcbf_ros.robot.footprint import Footprint, Pose
from clfcbf_ros.robot.known import KnownObstacles
from clfcbf_ros.robot.memory import ReturnMemory
from clfcbf_ros.robot.scan import Scan
from clfcbf_ros.robot.seen import SeenSpace

# Returns are recorded to at least this distance (m), and clustered to this one.
_HORIZON = 8.0
_CLUSTER_REACH = 6.0
# A return out of view is kept for this long (s), or for the time to drive this far (m).
_LIFETIME = 60.0
_LIFETIME_TRAVEL = 30.0


class Surroundings:
    """The remembered returns and the file's obstacles, the ellipses, and the space seen.

    Attributes:
        points: Everything to keep clear of, as of the last scan.
        covered: Whether something sits on the lidar, ahead of it and behind it.
    """

    def __init__(
        self, scenario: Scenario, robot: Robot, footprint: Footprint, stopping_distance: float
    ) -> None:
        turning = footprint.radius + robot.margin
        # A scan has to last until it is stale, and then until the robot has stopped.
        reach = turning + stopping_distance + robot.max_speed * robot.scan_timeout + 0.5
        horizon, nearby = max(_HORIZON, 1.5 * reach), turning + 0.75
        lifetime = max(_LIFETIME, _LIFETIME_TRAVEL / robot.max_speed)
        self._memory = ReturnMemory(footprint, horizon, lifetime, nearby)
        self.known = KnownObstacles(scenario.obstacles, horizon)
        self.seen = SeenSpace(footprint, robot.margin, max(reach, 2.0), nearby - 0.25)
        link = footprint.half_width + robot.margin
        self.tracker = EllipseTracker(link, 2 * turning, _CLUSTER_REACH)
        self.clear()

    def clear(self) -> None:
        """Forget every scan."""
        self._memory.clear()
        self.seen.clear()
        self.tracker.clear()
        self.points: Array = np.zeros((0, 2))
        self.covered = (False, False)

    def update(self, scan: Scan, pose: Pose, now: float) -> None:
        """Take in a scan that was made with the robot at `pose`."""
        self._memory.update(scan, pose, now)
        self.seen.update(scan, pose, now, self._memory.complete_since)
        parts = self._memory.points, scan.too_close, self.known.points(pose[:2])
        self.points, self.covered = np.concatenate(parts), scan.covered
        self.tracker.update(self.points, pose[:2])
