"""One depth camera's or 3D lidar's clouds, cut to the heights that the robot's body fills.

A remembered return is judged in three dimensions, in an image of the ranges by azimuth and
elevation. So rays that pass under a table top say nothing of it, and nor does a camera that has
come too near to have it in view.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clfcbf_ros.errors import StateError
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.sensors import Cloud
from clfcbf_ros.robot.base.footprint import Footprint, Indices, clearance
from clfcbf_ros.robot.perception.fan import bearing
from clfcbf_ros.robot.perception.ghosts import Bins, GhostFilter, shell
from clfcbf_ros.robot.perception.observation import (
    HIT,
    LAYER,
    SAME,
    SILENT,
    THROUGH,
    Mask,
    Observation,
    Sight,
    UnusableReadingError,
)

# A 4K depth image has 8.3 million points, and a large 3D lidar's sweep half a million.
MAX_POINTS = 10_000_000

# The image has square pixels of this size (rad). Its first column looks backwards from the sensor.
_PIXEL = math.radians(1)
_COLUMNS, _ROWS = 360, 180
# Each column keeps its nearest point in each layer and ring. Ring k begins at (k / 20)² metres.
_LAYERS, _RINGS, _RING_SCALE = 8, 100, 20.0
# A point this near (m) the outline is the robot itself.
_SKIN = 0.02
# A range may be off by this share of it.
_NOISE = 0.02
# One ray alone disproves a return only if it passes this near (m), as a planar sensor's does.
_EXACTLY = 0.005
# The width (m) given to a return that is not alone. A cloud's are never taken for walls.
_SOLID = 0.1
# In the image, a ray that reaches the floor has passed all that matters.
_FLOOR = 1e9
# In metres, a sensor on the ground sees something nearer than the first. If the floor has been
# removed it may not, but then it sees nothing beyond the second.
_NEAREST, _FARTHEST = 50.0, 250.0


def check_size(count: int) -> None:
    """Raise StateError if a cloud has far too many points."""
    if count > MAX_POINTS:
        raise StateError(f"a cloud has {count:,} points, but the limit is {MAX_POINTS:,}")


def unit_fault(cloud: Cloud, nearest: float, farthest: float) -> str:
    """Return words if the ranges of a cloud's valid points cannot be in metres."""
    if _NEAREST < nearest < math.inf and (farthest > _FARTHEST or not cloud.open_floor):
        return (
            f"the cloud has no point within {_NEAREST:g} m, so it is probably in millimetres: have "
            "the driver publish metres"
        )
    return ""


class Points(NamedTuple):
    """Rows of x, y and z in a sensor's frame, and that frame's name."""

    rows: NDArray[np.float32]
    frame: str

    @classmethod
    def checked(cls, points: ArrayLike, frame: str) -> Points:
        """Return rows, also of an organised cloud, or raise StateError."""
        if isinstance(points, np.ndarray):
            check_size(points.size // 3)
        try:
            with np.errstate(over="ignore"):
                rows = np.asarray(points, np.float32)
        except (TypeError, ValueError, OverflowError):
            raise StateError("a cloud must be rows of (x, y, z)") from None
        if rows.size and (rows.ndim not in (2, 3) or rows.shape[-1] != 3):
            raise StateError(f"a cloud must be rows of (x, y, z), not of shape {rows.shape}")
        check_size(rows.size // 3)
        return cls(np.require(rows.reshape(-1, 3), requirements=["C", "A", "W"]), frame)


class _Cut(NamedTuple):
    """The sensor's height, the heights and ranges that count, and the thickness of a layer."""

    z: float
    lowest: float
    highest: float
    range_min: float
    range_max: float
    layer: float


@dataclass(frozen=True, eq=False)
class CloudObservation(Observation):
    """A cloud's view.

    Attributes:
        sensor: Its position, and its heading.
        image: For each pixel, the least range (inf for none) and the elevation of that ray.
        known: The pixels that have ever had a point: the sensor's field of view.
        cells: For each column, layer and ring, the row of its return, or −1.
    """

    sensor: tuple[float, float, float]
    cut: _Cut
    image: Array
    known: Mask
    cells: NDArray[np.int32]

    def look(self, points: Array, heights: Array) -> Sight:
        sight, pixels = Sight.blank(len(points)), (self.image, self.known, self.cells)
        _look(self.sensor, tuple(self.cut), pixels, points, heights, sight.verdicts, sight.matches)
        return sight


class CloudReader:
    """Interprets one sensor's clouds, and learns its field of view from them."""

    SAMPLE = Points(np.eye(3, dtype=np.float32), "")

    def __init__(self, cloud: Cloud, robot: Robot, footprint: Footprint) -> None:
        self._cloud, self._footprint = cloud, footprint
        height = robot.height or 0.0
        layer = max(LAYER, (height - cloud.min_height) / (_LAYERS - 1))
        ranges = cloud.range_min, cloud.range_max
        self._cut = _Cut(float(cloud.pose[2]), cloud.min_height, height, *ranges, layer)
        self._known: Mask = np.zeros((_COLUMNS, _ROWS), bool)
        self._ghosts = GhostFilter()

    def read(self, points: Points, poses: Array) -> CloudObservation:
        """Return what a cloud shows, or raise UnusableReadingError. `poses` has the robot's."""
        cloud, body, cut = self._cloud, self._footprint, self._cut
        x, y, _, _, _, yaw = cloud.pose.tolist()
        cos, sin = math.cos(yaw), math.sin(yaw)
        level = _about_z(-yaw) @ cloud.rotation(points.frame)
        image = np.full((_COLUMNS, _ROWS, 2), math.inf)
        bins = np.empty(points.rows.shape, np.int16)
        if words := unit_fault(cloud, *_draw(points.rows, level, tuple(cut), image, bins)):
            raise UnusableReadingError(words)
        robot = poses[-1].tolist()
        origin = complex(*robot[:2]) + complex(x, y) * np.exp(1j * robot[2])
        sensor = float(origin.real), float(origin.imag), robot[2] + yaw
        placing = np.column_stack([_about_z(sensor[2]) @ level, [*sensor[:2], cut.z]])
        # Ghosts stay in the image, so that no ray is taken to have gone farther than it says.
        seen = image[..., 0] < math.inf
        bins[np.flatnonzero(self._ghosts.find(points.rows, bins, seen, placing))] = -1

        cells = np.full((_COLUMNS, _LAYERS, _RINGS), -1, np.int32)
        found = np.empty((min(len(points.rows), cells.size), 4))
        outline = body.corners, body.rounding, body.radius, (x, y, cos, sin)
        count, outside = _sort(points.rows, level, tuple(cut), outline, bins, cells, found)
        if not outside and not cloud.open_floor:
            raise UnusableReadingError(
                "the last cloud has no valid point: the sensor has failed or is covered, or else "
                f"nothing is in range; for an open floor, set {cloud.key('open_floor')}: true"
            )
        self._known = self._known | seen
        widths, visible = np.zeros(count), np.full(_COLUMNS, cut.range_max)
        _join(cells, tuple(cut), found[:count], widths, visible)

        places = origin + (found[:count, 0] + 1j * found[:count, 1]) * np.exp(1j * sensor[2])
        columns = np.flatnonzero(self._known.any(axis=1))
        first, last = (int(columns[0]), int(columns[-1])) if len(columns) else (0, 0)
        start = sensor[2] + (first + 0.5) * _PIXEL - math.pi
        return CloudObservation(
            returns=places.view(float).reshape(-1, 2),
            heights=found[:count, 2] + cut.z,
            widths=widths,
            unsure=np.zeros(count, bool),
            fan=(np.array([[*sensor[:2], start]]), _PIXEL, last + 1 - first),
            visible=visible[first : last + 1],
            too_close=np.zeros((0, 2)),
            covered=(False, False),
            sensor=sensor,
            cut=cut,
            image=image,
            known=self._known,
            cells=cells,
        )


def _about_z(angle: float) -> Array:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


@compiled_inline
def _turned(turn: Array, points: NDArray[np.float32], i: int) -> tuple[float, float, float]:
    a, b, c = points[i, 0], points[i, 1], points[i, 2]
    x = turn[0, 0] * a + turn[0, 1] * b + turn[0, 2] * c
    y = turn[1, 0] * a + turn[1, 1] * b + turn[1, 2] * c
    return x, y, turn[2, 0] * a + turn[2, 1] * b + turn[2, 2] * c


@compiled_inline
def _column(x: float, y: float) -> int:
    return min(int((bearing(x, y) + math.pi) / _PIXEL), _COLUMNS - 1)


@compiled_inline
def _row(elevation: float) -> int:
    return min(max(int((elevation + math.pi / 2) / _PIXEL), 1), _ROWS - 2)


@compiled_inline
def _cell(cut: tuple[float, ...], distance: float, height: float) -> tuple[int, int]:
    """Return the layer and the ring of a point that is within the cut."""
    layer = min(max(int((height - cut[1]) / cut[5]), 0), _LAYERS - 1)
    return layer, min(int(_RING_SCALE * math.sqrt(distance)), _RINGS - 1)


@compiled_lean
def _draw(
    points: NDArray[np.float32],
    turn: Array,
    cut: tuple[float, ...],
    image: Array,
    bins: Bins,
) -> tuple[float, float]:
    """Draw the image, and fill in `bins`. Return the least and the greatest range."""
    nearest, farthest = math.inf, 0.0
    for i in range(len(points)):
        x, y, z = _turned(turn, points, i)
        square = x * x + y * y
        if not 1e-12 < square + z * z < 1e12:  # Drivers write zeros, NaN or inf for no echo.
            bins[i, 0] = bins[i, 1] = bins[i, 2] = -1
            continue
        reach, elevation = math.sqrt(square + z * z), bearing(math.sqrt(square), z)
        nearest, farthest = min(nearest, reach), max(farthest, reach)
        column, row = _column(x, y), _row(elevation)
        reach = _FLOOR if cut[0] + z < cut[1] else reach
        bins[i, 0], bins[i, 1], bins[i, 2] = column, row, shell(reach)
        if reach < image[column, row, 0]:
            image[column, row, 0], image[column, row, 1] = reach, elevation
    return nearest, farthest


@compiled_lean
def _sort(
    points: NDArray[np.float32],
    turn: Array,
    cut: tuple[float, ...],
    outline: tuple[Array, float, float, tuple[float, float, float, float]],
    bins: Bins,
    cells: NDArray[np.int32],
    found: Array,
) -> tuple[int, int]:
    """Write each cell's nearest point to `found`, with its distance last.

    Those are in a level frame at the sensor. Returns their number, and that of all the valid
    points outside the robot.
    """
    above, lowest, highest, _, farthest, _ = cut
    corners, rounding, radius, (ahead, left, cos, sin) = outline
    count = outside = 0
    for i in range(len(points)):
        column = int(bins[i, 0])
        if column < 0:
            continue
        x, y, z = _turned(turn, points, i)
        distance, height = math.sqrt(x * x + y * y), above + z
        u, v = ahead + cos * x - sin * y, left + sin * x + cos * y
        if u * u + v * v < (radius + _SKIN) ** 2 and clearance(corners, rounding, u, v)[0] <= _SKIN:
            continue
        outside += 1
        if lowest <= height <= highest and distance <= farthest:
            layer, ring = _cell(cut, distance, height)
            k = cells[column, layer, ring]
            if k < 0:
                k = cells[column, layer, ring] = count
                count += 1
            elif found[k, 3] <= distance:
                continue
            found[k, 0], found[k, 1], found[k, 2], found[k, 3] = x, y, z, distance
    return count, outside


@compiled_lean
def _neighbour(cells: NDArray[np.int32], column: int, layer: int, ring: int, other: int) -> int:
    """Return a return in or next to a cell, but not `other`; −1 if there is none."""
    for i in (0, -1, 1):
        for j in range(max(layer - 1, 0), min(layer + 2, _LAYERS)):
            for k in range(max(ring - 1, 0), min(ring + 2, _RINGS)):
                row: int = cells[(column + i) % _COLUMNS, j, k]
                if row >= 0 and row != other:
                    return row
    return -1


@compiled_lean
def _join(
    cells: NDArray[np.int32], cut: tuple[float, ...], found: Array, widths: Array, visible: Array
) -> None:
    """Give a width to the returns that are not alone, and end each column at its nearest."""
    for i in range(len(found)):
        column = _column(found[i, 0], found[i, 1])
        layer, ring = _cell(cut, found[i, 3], cut[0] + found[i, 2])
        visible[column] = min(visible[column], found[i, 3])
        if _neighbour(cells, column, layer, ring, i) >= 0:
            widths[i] = _SOLID


@compiled_lean
def _look(
    sensor: tuple[float, float, float],
    cut: tuple[float, ...],
    pixels: tuple[Array, Mask, NDArray[np.int32]],
    points: Array,
    heights: Array,
    verdicts: Indices,
    matches: Indices,
) -> None:
    image, known, cells = pixels
    cos, sin = math.cos(sensor[2]), math.sin(sensor[2])
    for i in range(len(points)):
        x, y, z = points[i, 0] - sensor[0], points[i, 1] - sensor[1], heights[i] - cut[0]
        distance, reach = math.sqrt(x * x + y * y), math.sqrt(x * x + y * y + z * z)
        column, elevation = _column(cos * x + sin * y, cos * y - sin * x), bearing(distance, z)
        row, slack = _row(elevation), SAME + _NOISE * reach
        if not known[column, row]:
            continue
        nearest, is_hit, columns, rows = math.inf, False, 0, 0
        for j in range(3):
            for k in range(3):
                depth = image[(column + j - 1) % _COLUMNS, row + k - 1, 0]
                nearest, is_hit = min(nearest, depth), is_hit or abs(depth - reach) <= slack
                if depth < math.inf:
                    columns, rows = columns | 1 << j, rows | 1 << k
        exact = abs(image[column, row, 1] - elevation) * reach <= _EXACTLY
        if is_hit:
            layer, ring = _cell(cut, distance, heights[i])
            own = cells[column, layer, ring]
            verdicts[i] = HIT
            matches[i, 0] = own if own >= 0 else _neighbour(cells, column, layer, ring, -1)
        elif nearest < reach:
            continue
        elif columns == 0b111 and image[column, row, 0] < math.inf and (rows == 0b111 or exact):
            verdicts[i] = THROUGH  # Rays pass it on every side.
        elif reach >= cut[3] and known[column, row - 1] and known[column, row + 1]:
            verdicts[i] = SILENT
