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
from clfcbf_ros.robot.io.inspection.body import BodyReturns
from clfcbf_ros.robot.io.inspection.mounts import mount_changes, tf_pose
from clfcbf_ros.robot.io.inspection.problem import Problem
from clfcbf_ros.robot.io.inspection.stream import Stream, rounded_up
from clfcbf_ros.robot.perception.scan import MAX_BEAMS

# Of a larger cloud, only an even sample is looked at.
_MOST_POINTS = 20_000
# A quicker sweep (s) is too short to matter, and to tell from the error of a clock.
_SHORTEST_SWEEP = 0.04
# A time-out should let a message or two get lost.
_PERIODS_IN_TIMEOUT = 2.5


class SensorRecord:
    """Takes in one sensor's messages, in bounded memory.

    Args:
        robot: None leaves out all that needs an outline.

    Attributes:
        mount: The rotation and then the shift from its frame to the robot's, if tf has told them.
    """

    def __init__(self, sensor: Sensor, topic: str, robot: Robot | None) -> None:
        self.sensor, self.stream, self._robot = sensor, Stream(topic, sensor.timeout), robot
        self.mount: tuple[Rotation, Array] | None = None
        self._body = None if robot is None else BodyReturns(robot)
        self._no_echo: Counter[str] = Counter()
        self._blank = self._invalid = self._size = 0
        self._sweep, self._refused = 0.0, ""
        self._blind_edge = np.zeros(0, complex)

    def add_scan(
        self,
        ranges: ArrayLike,
        angles: tuple[float, float],
        limits: tuple[float, float],
        time_increment: float,
        pose: Pose | None,
    ) -> None:
        """Note a LaserScan: `angles` are the first and the increment, `limits` those of a range."""
        readings, (least, most) = np.asarray(ranges, dtype=float), limits
        described = all(map(math.isfinite, angles)) and angles[1] != 0 and 0 <= least < most
        if len(readings) < 2 or not described:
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
        if self._body is None:
            return
        x, y, yaw = self.sensor.pose.tolist()
        sense = -1 if isinstance(self.sensor, Lidar) and self.sensor.upside_down else 1

        def place(beams: Any, lengths: Array | float) -> Array:
            bearings = yaw + sense * (angles[0] + angles[1] * beams)
            return complex(x, y) + lengths * np.exp(1j * bearings)

        hits = np.flatnonzero((readings > 0) & (readings >= least) & (readings < most))
        self._body.add(place(hits, readings[hits]), pose)
        if not len(self._blind_edge):
            self._blind_edge = place(np.linspace(0, len(readings) - 1, 73), least)

    def add_cloud(self, points: ArrayLike, frame: str, pose: Pose | None) -> None:
        """Note rows of x, y and z in `frame`."""
        rows, cloud = np.asarray(points).reshape(-1, 3), self.sensor
        self._size = len(rows)
        rows = rows[:: len(rows) // _MOST_POINTS + 1].astype(float)
        valid = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        self._blank += not valid.any()
        if self._body is not None and self._robot is not None and isinstance(cloud, Cloud):
            x, y, z = (rows[valid] @ cloud.rotation(frame).T + cloud.pose[:3]).T
            in_the_way = (z >= cloud.min_height) & (z <= (self._robot.height or math.inf))
            self._body.add((x + 1j * y)[in_the_way], pose)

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
        else:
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
        if self._body is not None and self._robot is not None:
            yield from self._body.problems(topic)
            yield from self._blind_problems(self._robot)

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
