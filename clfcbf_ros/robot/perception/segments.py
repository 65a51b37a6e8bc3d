"""Cut a scan into the outlines of single things: a body, a leg, a cart, a piece of wall."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.perception.changes import APPEARED, RECEDED, STAYED

# Neighbouring returns farther apart than this (m), plus two beams' spacing, are of two things.
_GAP = 0.1
# So are those on either side of a notch this deep (m), within this distance.
_NOTCH, _NOTCH_WIDTH = 0.07, 0.2
# Nothing longer (m) is taken to move.
_LONGEST = 2.0
# A thing thinner than this (m) is a stray return.
_THINNEST = 0.04
# A surface flickers if its echo comes or goes at this share of the beams, within so many of it.
_FLICKER, _AROUND = 0.25, 20
# For a segment of so many beams and no gap, only echoes within this share of its range count.
# Else the legs of a crowd behind it would make it flicker.
_SOLID, _ALIKE = 4, 0.35

# An element of a structured array, and the array.
Record = Any
Records = NDArray[Any]

SEGMENT = np.dtype(
    (
        np.record,
        [
            ("centroid", "c16"),  # of its returns
            ("middle", "c16"),  # between its ends
            ("ray", "c16"),  # the direction from the lidar
            ("distance", "f8"),
            ("half_width", "f8"),  # across the ray
            ("half_length", "f8"),  # from end to end
            ("count", "i8"),
            ("cut_right", "?"),  # whether it may go on behind something nearer
            ("cut_left", "?"),
            ("stray", "?"),  # whether it is too slight to follow
            ("moved", "?"),
            ("stayed", "?"),
        ],
    ),
    align=True,
)


def find_segments(
    points: Array, polar: tuple[Array, Indices, Indices], depths: Array, origin: complex, far: float
) -> tuple[Records, Indices]:
    """Return the segments within `far` that could be of a moving thing, and each return's, or −1.

    Args:
        points: The returns as complex numbers, counter-clockwise.
        polar: Their ranges, bins and verdicts, from `ScanHistory.add`.
    """
    segments, labels = np.empty(len(points), SEGMENT), np.full(len(points), -1)
    ends = np.empty(len(points), np.bool_)
    _find_ends(points, polar[0], math.tau / len(depths), ends)
    return segments[: _describe(points, polar, depths, origin, far, ends, segments, labels)], labels


@compiled_lean
def square(z: complex) -> float:
    """Return |z|²."""
    return z.real * z.real + z.imag * z.imag


@compiled_lean
def _find_ends(points: Array, ranges: Array, step: float, ends: NDArray[np.bool_]) -> None:
    count = len(points)
    for i in range(count):
        ends[i] = square(points[i + 1 - count] - points[i]) > (_GAP + 2 * step * ranges[i]) ** 2
    for i in range(count):
        notch = not (ends[i] or ends[i - 1])
        for way in (-1, 1):
            j, deep = i, False
            while notch and not deep:
                crossed = ends[j if way > 0 else j - 1]
                j = (j + way) % count
                near = square(points[j] - points[i]) < _NOTCH_WIDTH**2
                notch = near and not crossed and j != i and ranges[j] <= ranges[i]
                deep = ranges[j] < ranges[i] - _NOTCH
        ends[i] = ends[i] or notch


@compiled_lean
def _is_cut(depths: Array, end: int, way: int, distance: float) -> bool:
    size = len(depths)
    return min(depths[(end + way) % size], depths[(end + 2 * way) % size]) < distance - 0.03


@compiled_lean
def _flickers(depths: Array, first: int, last: int, count: int, distance: float) -> bool:
    """Tell whether the echo comes and goes from beam to beam, in and around a segment."""
    size, changes = len(depths), 0
    beams = (last - first) % size + 2 * _AROUND
    is_solid = count >= max(_SOLID, (last - first) % size + 1)
    for j in range(first - _AROUND, first - _AROUND + beams):
        this, following = depths[j % size], depths[(j + 1) % size]
        if (this == math.inf) != (following == math.inf):
            changes += not is_solid or abs(min(this, following) - distance) < _ALIKE * distance
    return changes > _FLICKER * beams


@compiled_lean
def _describe(
    points: Array,
    polar: tuple[Array, Indices, Indices],
    depths: Array,
    origin: complex,
    far: float,
    ends: NDArray[np.bool_],
    segments: Records,
    labels: Indices,
) -> int:
    """Fill in the segments and count them. One across the seam begins at a negative index."""
    ranges, bins, verdicts = polar
    found, first, size = 0, 0, len(depths)
    while first > -len(points) and not ends[first - 1]:
        first -= 1
    for last in range(len(points)):
        if not ends[last]:
            continue
        begin, first = first, last + 1
        count, total, extent = first - begin, 0j, 0.0
        moved = receded = stayed = 0
        for i in range(begin, first):
            total += points[i]
            moved += verdicts[i] == APPEARED
            receded += verdicts[i] == RECEDED
            stayed += verdicts[i] == STAYED
            extent = max(extent, square(points[i] - points[begin]))
        mean, chord = total * (1 / count), points[last] - points[begin]
        distance = math.sqrt(square(mean - origin)) + 1e-9
        spacing = distance * math.tau / size
        if extent > _LONGEST**2 or distance > far:
            continue
        segment = segments[found]
        segment.centroid, segment.middle = mean, points[begin] + 0.5 * chord
        segment.ray, segment.distance = (mean - origin) * (1 / distance), distance
        segment.half_width = (abs((chord * segment.ray.conjugate()).imag) + spacing) / 2
        segment.half_length, segment.count = (math.sqrt(extent) + spacing) / 2, count
        segment.cut_right = _is_cut(depths, bins[begin], -1, ranges[begin])
        segment.cut_left = _is_cut(depths, bins[last], 1, ranges[last])
        # A beam that grazes an edge often reads somewhere between the edge and what is behind.
        cut = segment.cut_left or segment.cut_right
        segment.stray = count == 1 and (spacing < _THINNEST or cut)
        # The gap between two shadows slides along a wall, and a dark surface flickers.
        moved += 0 if segment.cut_left and segment.cut_right else receded
        segment.moved = moved >= 1 + min(count // 5, int(0.1 / spacing))
        if segment.moved and _flickers(depths, bins[begin], bins[last], count, distance):
            segment.moved = False
        segment.stayed = 2 * stayed >= count and not segment.moved
        for i in range(begin, first):
            labels[i] = found
        found += 1
    return found
