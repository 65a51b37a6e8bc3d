"""What each reading of a lidar stands for (REP 117), and whether the lidar works at all."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.sensors import Lidar
from clfcbf_ros.robot.base.footprint import Footprint, Indices, clearance
from clfcbf_ros.robot.perception.observation import SAME, Mask, UnusableReadingError

# FAR (+inf, or the greatest range) and NO_ECHO (zero or NaN) differ only in a scan that has
# nothing else, since a lidar that has failed also writes the latter.
INVALID, FAR, NO_ECHO, RETURN, BODY, TOO_CLOSE, COVERED = range(7)

# Some drivers report "no echo" as range_max, with noise on top.
LAST_RANGE = 0.99
# A return this near (m) the outline is the robot itself.
_SKIN = 0.002
# Noise throws the echo of a post outside the outline, by up to this much (m) or the margin. A beam
# is known to end on the robot if it, or the next, did so in this share of about so many scans.
_THROWN, _OFTEN, _SCANS = 0.08, 0.3, 10
# Until so many scans have come, anything this narrow (m) within the margin may be a post.
_LEARNING, _POST = 5, 0.1

# Echoes from over this angle (rad) do not all vanish at once, unless the lidar fails. Those from
# beyond this share of its range may just have gone out of it.
_WIDE_VIEW, _RECEDING = math.radians(120), 0.85


@lru_cache(maxsize=16)
def directions(first: float, increment: float, count: int) -> Array:
    """Return the beams as complex numbers of length one."""
    return np.exp(1j * (first + increment * np.arange(count)))


class BeamClassifier:
    """Names the kind of each reading, and keeps count of the beams that end on the robot."""

    def __init__(self, footprint: Footprint, mount: tuple[float, float], margin: float) -> None:
        self._footprint, self._mount, self._margin = footprint, mount, margin
        self._thrown = max(_THROWN, margin)
        self._scans = 0
        self._angles, self._inside = (0.0, 1.0), np.zeros(1)

    def classify(
        self, ranges: Array, angles: tuple[float, float], limits: tuple[float, float]
    ) -> tuple[Indices, Array]:
        """Return each beam's kind, and the clearance of its end if that is near the robot.

        A range that is too close to measure is replaced by the nearest that it can stand for.

        Args:
            angles: The first beam's on the robot, and the increment.
        """
        count, body = len(ranges), self._footprint
        if angles != self._angles or count != len(self._inside):  # Many lidars vary a little.
            old = self._angles[0] + self._angles[1] * np.arange(len(self._inside))
            new = angles[0] + angles[1] * np.arange(count)
            self._angles, self._inside = angles, np.interp(new, old, self._inside, period=math.tau)
        self._scans += 1
        kinds, gaps = np.empty(count, np.int64), np.full(count, math.inf)
        near = body.radius + math.hypot(*self._mount) + self._thrown
        outline = body.corners, body.rounding, self._mount
        _classify(ranges, directions(*angles, count), (*limits, near), outline, kinds, gaps)
        _learn_body(gaps, self._thrown, 1 / min(self._scans, _SCANS), self._inside, kinds)
        return kinds, gaps

    def unsure(self, gaps: Array, widths: Array) -> Mask:
        """Tell which returns, of these clearances and widths, may be posts not yet learnt."""
        if self._scans > _LEARNING:
            return np.zeros(len(gaps), bool)
        return (gaps < self._margin) & (widths < _POST)


class EchoWatch:
    """Tells an open floor from a lidar that has failed or is covered, by how the echoes went."""

    def __init__(self, lidar: Lidar) -> None:
        self._lidar = lidar
        self._surrounded = self._receded = False

    def check(
        self, kinds: Indices, ranges: Array, widths: Array, increment: float, most: float
    ) -> None:
        """Raise UnusableReadingError if a scan shows a failure. `ranges` are of its returns."""
        solid = ranges[widths > 0]
        near = int(np.count_nonzero(solid < _RECEDING * most))
        if len(solid) or (not self._surrounded and (ranges >= _RECEDING * most).any()):
            self._surrounded, self._receded = near * increment > _WIDE_VIEW, not near
            return
        counts = np.bincount(kinds, minlength=COVERED + 1)
        if counts[TOO_CLOSE]:
            return
        if not (counts[FAR] or counts[RETURN] or 2 * counts[NO_ECHO] > len(kinds)):
            raise UnusableReadingError("the last scan has no valid reading")
        if self._surrounded:
            words = "all echoes have vanished at once: the lidar has failed or is covered"
            raise UnusableReadingError(words)
        if not (counts[FAR] or counts[RETURN] or self._receded or self._lidar.open_floor):
            raise UnusableReadingError(
                "the last scan has no valid reading: the lidar has failed or is covered, or else "
                f"nothing is in range; for an open floor, set {self._lidar.key('open_floor')}: true"
            )


@compiled_lean
def _classify(
    ranges: Array,
    directions: Array,
    limits: tuple[float, float, float],
    outline: tuple[Array, float, tuple[float, float]],
    kinds: Indices,
    gaps: Array,
) -> None:
    least, most, near = limits
    corners, rounding, (x, y) = outline
    for i in range(len(ranges)):
        r, cos, sin = ranges[i], directions[i].real, directions[i].imag
        if r == -math.inf:
            r, kinds[i] = least, COVERED
            # The object may be anywhere between the outline and range_min.
            while r > 0 and clearance(corners, rounding, x + r * cos, y + r * sin)[0] > _SKIN:
                ranges[i], kinds[i] = r, TOO_CLOSE
                r -= max(0.005, 0.02 * least)
        elif r >= most:
            kinds[i] = FAR
        elif r == 0 or math.isnan(r):
            kinds[i] = NO_ECHO
        elif r >= least:
            kinds[i] = RETURN
            if r < near:
                gaps[i] = clearance(corners, rounding, x + r * cos, y + r * sin)[0]
        else:
            kinds[i] = INVALID


@compiled_lean
def _learn_body(gaps: Array, thrown: float, rate: float, inside: Array, kinds: Indices) -> None:
    """Update how often each beam ends inside the outline, and mark those that end on the robot."""
    count = len(gaps)
    for i in range(count):
        inside[i] = (1 - rate) * inside[i] + (rate if gaps[i] <= _SKIN else 0.0)
        if inside[i] < 1e-6:  # Numbers near underflow are slow.
            inside[i] = 0.0
    for i in range(count):
        if gaps[i] <= thrown:
            often = max(inside[max(i - 1, 0)], inside[i], inside[min(i + 1, count - 1)]) >= _OFTEN
            if often or gaps[i] <= _SKIN:
                kinds[i] = BODY


@compiled_lean
def measure_runs(
    ranges: Array, rows: Indices, increment: float, returns: Array, widths: Array
) -> None:
    """Fill in `widths`, for beams in order whose returns are in `rows` (−1 for none).

    Neighbours are of one run if their ranges are near, or if three lie on a straight line, along
    which 1/r changes evenly. The latter holds a wall together that is seen at a glancing angle.
    """
    count, start = len(rows), 0
    for i in range(count):
        if rows[i] < 0:
            start = i + 1
            continue
        if i + 1 < count and rows[i + 1] >= 0:
            near, far = ranges[i], ranges[i + 1]
            joined = abs(far - near) < SAME + 3 * increment * near
            for j in (i - 1, i + 2):
                if not joined and 0 <= j < count and rows[j] >= 0:
                    step = 1 / near - 1 / ranges[j] if j < i else 1 / ranges[j] - 1 / far
                    joined = abs(1 / far - 1 / near - step) < 0.3 * abs(step)
            if joined:
                continue
        width, first = 0.0, rows[start]
        for j in range(start + 1, i + 1):
            x, y = returns[rows[j], 0] - returns[first, 0], returns[rows[j], 1] - returns[first, 1]
            width = max(width, x * x + y * y, 1e-12)
        for j in range(start, i + 1):
            widths[rows[j]] = math.sqrt(width)
        start = i + 1
