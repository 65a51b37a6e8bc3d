"""What one sensor's messages show about its driver and its place on the robot."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Cloud, Lidar, Sensor
from clfcbf_ros.robot.base.footprint import Footprint, clearance
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.io.inspection.beam_order import BeamOrder
from clfcbf_ros.robot.io.inspection.body import BodyReturns
from clfcbf_ros.robot.io.inspection.mounts import mount_changes, tf_pose
from clfcbf_ros.robot.io.inspection.problem import Problem
from clfcbf_ros.robot.io.inspection.stream import Stream, rounded_up
from clfcbf_ros.robot.perception.cloud import unit_fault
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.robot.perception.ranger import Distance
from clfcbf_ros.robot.perception.scan import MAX_BEAMS, Readings
from clfcbf_ros.robot.perception.sweep import sweep_time

# Of a larger cloud, only an even sample is looked at.
_MOST_POINTS = 20_000
# A quicker sweep (s) is too short to matter, and to tell from the error of a clock.
_SHORTEST_SWEEP = 0.04
# A driver trims its scans if this share of them looks so.
_MOSTLY = 0.7
# A time-out should let a message or two get lost.
_PERIODS_IN_TIMEOUT = 2.5


class SensorRecord:
    """Takes in one sensor's messages, in bounded memory.

    Args:
        robot: None leaves out all that needs an outline.
        history: The odometry's poses, which the caller keeps up.

    Attributes:
        mount: The rotation and then the shift from its frame to the robot's, if tf has told them.
    """

    def __init__(
        self, sensor: Sensor, topic: str, robot: Robot | None, history: PoseHistory
    ) -> None:
        self.sensor, self.stream, self._robot = sensor, Stream(topic, sensor.timeout), robot
        self.mount: tuple[Rotation, Array] | None = None
        self._body = None if robot is None else BodyReturns(robot)
        self._no_echo: Counter[str] = Counter()
        self._blank = self._invalid = self._size = self._trimmed = 0
        self._order, self._span, self._least = BeamOrder(history), (0.0, 0.0), math.inf
        self._sweep, self._refused = 0.0, ""
        self._blind_edge = np.zeros(0, complex)

    def add_scan(
        self, scan: Readings, stamp: float, time_increment: float, pose: Pose | None
    ) -> None:
        """Note a LaserScan, as its driver sent it."""
        lidar, readings, most = self.sensor, scan.ranges, scan.range_max
        if not scan.is_described or not isinstance(lidar, Lidar):
            self._invalid += 1
            return
        self._size = len(readings)
        if len(readings) > MAX_BEAMS:
            self.refuse(f"a scan has {len(readings):,} beams, but the limit is {MAX_BEAMS:,}")
            return
        sweep = abs(time_increment) * (len(readings) - 1)
        self._sweep = sweep if math.isfinite(sweep) else 0.0
        infinite = np.count_nonzero(readings == math.inf)
        spellings = {
            "+inf": infinite,
            "NaN": np.count_nonzero(np.isnan(readings)),
            "zero": np.count_nonzero(readings == 0),
            "range_max": np.count_nonzero(readings >= most) - infinite,
        }
        self._no_echo.update(spellings)
        self._blank += spellings["NaN"] + spellings["zero"] == len(readings)
        self._note_ends(scan)
        readings, first, increment, least, _ = scan.untrimmed() if lidar.trimmed else scan
        self._least, (x, y, yaw) = max(least, lidar.blind_range), lidar.pose.tolist()

        def place(beams: Any, lengths: Array | float) -> Array:
            bearings = yaw + (-1 if lidar.upside_down else 1) * (first + increment * beams)
            return complex(x, y) + lengths * np.exp(1j * bearings)

        hits = np.flatnonzero((readings > 0) & (readings >= least) & (readings < most))
        returns = place(hits, readings[hits])
        if (duration := sweep_time(lidar, time_increment, self._size)) >= _SHORTEST_SWEEP:
            self._order.add(stamp, duration, returns, hits / (len(readings) - 1))
        if self._body is not None:
            self._body.add(returns, pose)
        if not len(self._blind_edge):
            self._blind_edge = place(np.linspace(0, len(readings) - 1, 73), self._least)

    def _note_ends(self, scan: Readings) -> None:
        """A scan that is trimmed begins and ends with an echo, at angles that keep changing."""
        ends = scan.ranges[[0, -1]]
        span = abs(scan.angle_increment) * len(scan.ranges)
        is_new, self._span = (scan.angle_min, span) != self._span, (scan.angle_min, span)
        if is_new and span < math.tau and ((ends > 0) & (ends < scan.range_max)).all():
            self._trimmed += 1

    def add_cloud(self, points: ArrayLike, frame: str, pose: Pose | None) -> None:
        """Note rows of x, y and z in `frame`."""
        rows, cloud = np.asarray(points).reshape(-1, 3), self.sensor
        self._size = len(rows)
        rows = rows[:: len(rows) // _MOST_POINTS + 1].astype(float)
        valid = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        self._blank += not valid.any()
        if valid.any() and isinstance(cloud, Cloud):
            reaches = np.linalg.norm(rows[valid], axis=1)
            if words := unit_fault(cloud, reaches.min(), reaches.max()):
                self.refuse(words)
        if self._body is not None and self._robot is not None and isinstance(cloud, Cloud):
            x, y, z = (rows[valid] @ cloud.rotation(frame).T + cloud.pose[:3]).T
            in_the_way = (z >= cloud.min_height) & (z <= (self._robot.height or math.inf))
            self._body.add((x + 1j * y)[in_the_way], pose)

    def add_range(self, reading: Distance) -> None:
        """Note the fields of a Range."""
        self._blank += reading.is_blank
        if words := reading.fault():
            self.refuse(words)

    def refuse(self, reason: str) -> None:
        """Note a message that the navigator would not take."""
        self._refused = reason

    def summary(self) -> dict[str, Any]:
        """Return the figures of the stream, and what its driver and tf have shown."""
        figures = {"kind": self.sensor.TYPE, **self.stream.summary()}
        figures["pose"] = self.mount and tf_pose(self.sensor, figures["frame"] or "", *self.mount)
        if isinstance(self.sensor, Lidar):
            spelling = next((name for name, _ in (+self._no_echo).most_common(1)), None)
            figures.update(beams=self._size, sweep=round(self._sweep, 4), no_echo=spelling)
            figures.update(latest_first=self._order.latest_first)
        elif isinstance(self.sensor, Cloud):
            figures.update(points=self._size)
        return figures

    def problems(self, clock_lead: float) -> Iterator[Problem]:
        """Yield all but the faults of timing. The robot's clock is `clock_lead` s ahead of ours."""
        topic, count, sensor = self.stream.topic, self.stream.count, self.sensor
        if not count:
            return
        if self._refused:
            yield Problem("invalid", topic, f"messages are refused: {self._refused}")
        if self._invalid:
            words = "scans are empty, or have invalid angles or range limits"
            yield Problem("invalid", topic, f"{self._invalid:,} of {count:,} {words}")
        if self._blank and not sensor.open_floor:
            words = (
                f"{self._blank:,} of {count:,} messages have no echo at all, as from a sensor that "
                f"has failed: if nothing was in range, set {sensor.key('open_floor')}"
            )
            yield self._problem("blank", words, open_floor=True)
        if (rate := self.stream.rate) and count > 2 and rate * sensor.timeout < 1.5:
            longer = min(rounded_up(_PERIODS_IN_TIMEOUT / rate), 10.0)
            words = f"{rate:.1f} Hz is slow for a time-out of {sensor.timeout:g} s"
            yield self._problem("slow", words, serious=False, timeout=longer)
        if self.mount is not None:
            frame = "".join(self.stream.frames[:1])
            if changes := mount_changes(sensor, frame, *self.mount):
                values = " and ".join(f"{sensor.key(k)} to {_yaml(v)}" for k, v in changes.items())
                words = f"tf gives {frame!r} another pose than the scenario does: set {values}"
                if sensor.pose_from_tf:
                    words += " (the controller does so by itself, but a replay does not)"
                yield self._problem("pose", words, serious=not sensor.pose_from_tf, **changes)
        yield from self._stamp_problems(clock_lead)
        if isinstance(sensor, Lidar):
            yield from self._driver_problems(sensor)
        if self._body is not None and self._robot is not None:
            yield from self._body.problems(topic)
            yield from self._blind_problems(self._robot)

    def _driver_problems(self, lidar: Lidar) -> Iterator[Problem]:
        if (order := self._order.latest_first) not in (None, lidar.latest_first):
            words = (
                f"its scans list the {'latest' if order else 'earliest'} beam first, so returns "
                f"are misplaced in a turn: set {lidar.key('latest_first')} to {_yaml(order)}"
            )
            yield self._problem("beam_order", words, latest_first=order)
        if not lidar.trimmed and self._trimmed > max(_MOSTLY * self.stream.count, 2):
            words = (
                "its scans are cut to their first and last echo, so the rest counts as unseen: if "
                f"the lidar sees all round, set {lidar.key('trimmed')}"
            )
            yield self._problem("trimmed", words, serious=False, trimmed=True)
        if self._least == 0:
            words = (
                "its range_min is 0, so what comes too near to measure seems to have gone: set "
                f"{lidar.key('blind_range')} to the least range in the lidar's data sheet"
            )
            yield self._problem("range_min", words, serious=False)

    def _stamp_problems(self, clock_lead: float) -> Iterator[Problem]:
        """No scan can arrive before its sweep has ended, so a younger stamp is that of the end."""
        delay, sweep, lidar = self.stream.delay, self._sweep, self.sensor
        if delay is None or not isinstance(lidar, Lidar) or lidar.stamp_at_end:
            return
        if sweep >= _SHORTEST_SWEEP and -sweep / 4 < delay + clock_lead < sweep / 2:
            words = (
                f"a sweep takes {1000 * sweep:.0f} ms, but its stamp is only "
                f"{1000 * max(delay + clock_lead, 0):.0f} ms old on arrival, so the driver stamps "
                f"the sweep's end: set {lidar.key('stamp_at_end')}"
            )
            yield self._problem("stamp_at_end", words, serious=False, stamp_at_end=True)

    def _blind_problems(self, robot: Robot) -> Iterator[Problem]:
        footprint = Footprint(robot)
        outline, edge = (footprint.corners, footprint.rounding), self._blind_edge.tolist()
        blind = max((clearance(*outline, point.real, point.imag)[0] for point in edge), default=0.0)
        if blind > robot.margin and len(robot.sources) == 1:
            words = f"it is blind up to {blind:.2f} m outside the outline, which is over the margin"
            changes = {"plant.margin": rounded_up(blind + 0.01)}
            yield Problem("blind", self.stream.topic, words, False, changes)

    def _problem(self, kind: str, words: str, serious: bool = True, **settings: Any) -> Problem:
        changes = {self.sensor.key(name): value for name, value in settings.items()}
        return Problem(kind, self.stream.topic, words, serious, changes)


def _yaml(value: Any) -> str:
    return str(value).lower()
