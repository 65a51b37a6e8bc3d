"""Where the robot was while a lidar swept, from the poses that the navigator is given."""

from __future__ import annotations

import cmath
import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.sensors import Lidar
from clfcbf_ros.robot.base.motion import MotionModel
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist, wrap
from clfcbf_ros.robot.perception.poses import PoseHistory

# No lidar takes longer (s) over a sweep, so a longer one is a driver's mistake.
LONGEST_SWEEP = 1.0
# A sweep is followed in steps of at most this time (s).
_STEP = 0.02
# Poses are kept, and carried forward, for this long (s).
_KEEP = 3.0
# Added to every time, since a stamp of zero would stand for none.
_EPOCH = 1.0


def sweep_time(lidar: Lidar, time_increment: float, beams: int) -> float:
    """Return the time that a sweep takes; zero if the driver's is absurd.

    It is negative if only the sign of `time_increment` says that the beams go back in time.
    """
    duration = (abs(time_increment) if lidar.latest_first else time_increment) * max(beams - 1, 0)
    return duration if abs(duration) <= LONGEST_SWEEP else 0.0


def poses_during(history: PoseHistory, start: float, duration: float) -> Array:
    """Return poses at even steps through a sweep. Any from before the record are its earliest."""
    times = np.linspace(start, start + duration, 1 + math.ceil(abs(duration) / _STEP))
    poses = [history.at(time) for time in times.tolist()]
    known = [pose for pose in poses if pose is not None] or [history.pose]
    earliest = known[0 if duration > 0 else -1]
    return np.array([pose or earliest for pose in poses])


class SweepEstimator:
    """Keeps the poses of the last periods, by their stamps or else by the navigator's clock."""

    def __init__(self, model: MotionModel) -> None:
        self._model, self._history = model, PoseHistory()
        self._noted, self._stamped = -math.inf, False

    def note(self, pose: Pose, velocity: Twist | None, now: float, stamp: float | None) -> None:
        """Note a period's pose. Without a measured velocity, that since the last pose serves."""
        history, self._stamped = self._history, stamp is not None and math.isfinite(stamp)
        time = _EPOCH + (stamp if stamp is not None and self._stamped else now)
        elapsed, before = time - history.stamp, history.pose
        if velocity is None and elapsed > 0 and now - self._noted < LONGEST_SWEEP:
            move = complex(pose[0] - before[0], pose[1] - before[1]) * cmath.rect(1, -before[2])
            turn = wrap(pose[2] - before[2])
            velocity = self._model.measured(
                (move.real / elapsed, move.imag / elapsed, turn / elapsed)
            )
        history.add(time, pose, velocity or STANDSTILL, _KEEP)
        self._noted = now

    def poses(self, first: Pose, duration: float, now: float, stamp: float | None) -> Array:
        """Return the poses through a sweep that began at `first`.

        Without stamps, the sweep is taken to have ended just now.
        """
        history, silence = self._history, now - self._noted
        start = history.stamp + silence - max(duration, 0.0)
        if stamp is not None and self._stamped:
            start = _EPOCH + stamp
        if not duration or silence > LONGEST_SWEEP or not abs(start - history.stamp) < _KEEP:
            return np.array([first])
        poses = poses_during(history, start, duration)
        # Only the motion is taken from the record, which may differ a little from `first`.
        turn = first[2] - poses[0, 2]
        places = poses[:, 0] + 1j * poses[:, 1]
        places = complex(*first[:2]) + (places - places[0]) * cmath.exp(1j * turn)
        return np.column_stack([places.real, places.imag, poses[:, 2] + turn])
