"""What has changed since the last few scans: the evidence that something moves.

A return has appeared if it lies where the lidar lately saw empty space, and receded if it lies just
behind a return that has since gone. What comes into view, like a wall past a corner, does neither.
"""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Indices
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.perception.fan import bearing
from clfcbf_ros.robot.perception.scan import Scan

UNKNOWN, APPEARED, RECEDED, STAYED = range(4)
# The owner of a return is a track's row, or one of these.
NOBODY, MOVER = -1, -2

# So many scans are kept, at least this far apart (s). Those this many back are consulted.
_KEPT, _SPACING = 16, 0.09
_CONSULTED = (15, 11, 7, 4, 2, 1)
_OLDEST = 3.0
_MOST_BINS = 720
# Two returns this near (m) are of one surface, and a beam has to pass a point by this much.
_SAME, _PASSES = 0.06, 0.1
# A surface has stayed if it was there this long (s) ago.
_SETTLED = 0.25
# Odometry may be off by this share of the turn, this share of the way, and this much (rad) each
# second. A pose may be this much (s) early or late for its scan.
TURN_ERROR, _WAY_ERROR, DRIFT, _TIMING = 0.1, 0.05, 0.02, 0.06
_FASTEST, _SLOWEST_SWEEP = 2.0, 0.25
# Beams with no echo between two returns this near (m) may have met one dark surface.
_DARK_GAP = 1.0

# A place that was seen to be empty, and a return that shares the verdict of the one before it.
_EMPTY, _AS_BEFORE = -1, -2
_X, _Y, _TIME, _HEADING, _RATE, _RANGE = range(6)


class ScanHistory:
    """One lidar's recent scans, each as the range in every direction: inf for no echo, 0 if blind.

    Attributes:
        turn_rate: How fast the lidar is turning.
    """

    def __init__(self) -> None:
        self._depths, self._owners = np.zeros((_KEPT, 0)), np.zeros((_KEPT, 0), np.int64)
        self._views = np.full((_KEPT, 6), -math.inf)
        self._newest, self.turn_rate = 0, 0.0

    @property
    def depths(self) -> Array:
        """The newest scan, in equal bins counter-clockwise from the x axis."""
        return self._depths[self._newest]

    def add(self, scan: Scan, time: float, horizon: float) -> tuple[Array, Indices, Indices]:
        """Take in a scan. Return each return's range, bin and verdict."""
        views, size = self._views, min(round(math.tau / scan.increment), _MOST_BINS)
        if abs(size - self._depths.shape[1]) > 0.25 * size:  # Many lidars vary a little.
            self._depths, self._owners = np.zeros((_KEPT, size)), np.zeros((_KEPT, size), np.int64)
        x, y, heading = scan.sensor
        _, _, before, last_heading, _, _ = views[self._newest].tolist()
        if before > -math.inf:
            heading = last_heading + wrap(heading - last_heading)
            if time > before:
                self.turn_rate = (heading - last_heading) / (time - before)
            if before - views[self._newest - 1, _TIME] >= _SPACING:
                self._newest = (self._newest + 1) % _KEPT
        views[self._newest] = x, y, time, heading, self.turn_rate, scan.range_max
        count = len(scan.returns)
        ranges, (bins, verdicts) = np.empty(count), np.zeros((2, count), np.int64)
        _draw(scan.returns, scan.sensor, scan.increment, scan.depths, self.depths, ranges, bins)
        self._owners[self._newest] = NOBODY
        history = self._depths, self._owners, views
        _judge(history, self._newest, scan.returns, (ranges, bins, verdicts), horizon)
        return ranges, bins, verdicts

    def settle(self, returns: Array, bins: Indices, owners: Indices) -> None:
        """Note whose each return of the newest scan is, and distrust the gaps in still things."""
        self._owners[self._newest, bins] = owners
        _bridge_gaps(returns, bins, self.depths, self._owners[self._newest])

    def rename(self, names: Indices) -> None:
        """Replace each owner k by ``names[k]``."""
        self._owners = names[self._owners]


@compiled_lean
def bin_of(x: float, y: float, size: int) -> int:
    """Return the bin that holds a direction. Bin 0 is centred on the x axis, as a beam often is."""
    return math.floor(bearing(x, y) * size / math.tau + 0.5) % size


@compiled_lean
def _draw(
    returns: Array,
    sensor: Pose,
    increment: float,
    beams: Array,
    depths: Array,
    ranges: Array,
    bins: Indices,
) -> None:
    size = len(depths)
    for k in range(size):
        beam = int((k * math.tau / size - sensor[2]) % math.tau / increment + 0.5)
        depths[k] = math.inf if beam < len(beams) and beams[beam] > 0 else 0.0
    for i in range(len(returns)):
        x, y = returns[i, 0] - sensor[0], returns[i, 1] - sensor[1]
        ranges[i], bins[i] = math.sqrt(x * x + y * y), bin_of(x, y, size)
        depths[bins[i]] = min(depths[bins[i]] or math.inf, ranges[i])


@compiled_lean
def _bridge_gaps(returns: Array, bins: Indices, depths: Array, owners: Indices) -> None:
    """Draw a surface across each short run of beams with no echo. It proves nothing, either way."""
    size = len(depths)
    for i in range(len(returns)):
        before, after = bins[i - 1], bins[i]
        gap = (after - before) % size
        if not 1 < gap < size // 4 or MOVER in (owners[before], owners[after]):
            continue
        x, y = returns[i, 0] - returns[i - 1, 0], returns[i, 1] - returns[i - 1, 1]
        for j in range(after - gap + 1, after):
            if depths[j] == math.inf and x * x + y * y < _DARK_GAP**2:
                depths[j], owners[j] = min(depths[before], depths[after]), MOVER


@compiled_lean
def _look(
    history: tuple[Array, Indices, Array], k: int, x: float, y: float, slack: tuple[float, float]
) -> tuple[int, float]:
    """Return what scan k saw at a point, and the share of the way there that its beam got.

    That is STAYED for a still surface. It is _EMPTY if every beam passed that could have met the
    point, given the `slack` in the pose: a distance and an angle.
    """
    depths, owners, views = history
    x, y, size = x - views[k, _X], y - views[k, _Y], depths.shape[1]
    distance, middle = math.sqrt(x * x + y * y) + 1e-9, bin_of(x, y, size)
    narrow = 1 + int(min(_SAME / 2 / distance, 0.3) * size / math.tau)
    wide = 1 + int(min((_SAME / 2 + slack[0]) / distance + slack[1], 1.0) * size / math.tau)
    beyond = distance + _PASSES + slack[0]
    empty = beyond < 0.95 * views[k, _RANGE]
    for step in range(2 * wide + 1):
        if step > 2 * narrow and not empty:
            break
        j = middle + (step + 1) // 2 * (1 - 2 * (step & 1))
        j = j - size if j >= size else j + size if j < 0 else j
        if depths[k, j] < beyond:
            empty = False
            if step <= 2 * narrow and abs(depths[k, j] - distance) < _SAME:
                return (UNKNOWN if owners[k, j] == MOVER else STAYED), 1.0
    return (_EMPTY if empty else UNKNOWN), depths[k, middle] / distance


@compiled_lean
def _judge(
    history: tuple[Array, Indices, Array],
    newest: int,
    returns: Array,
    polar: tuple[Array, Indices, Indices],
    horizon: float,
) -> None:
    """Compare the returns with earlier scans. One sight of a still surface outweighs the rest."""
    (depths, _, views), (ranges, bins, verdicts) = history, polar
    now = views[newest]
    smear = abs(now[_RATE]) * min(now[_TIME] - views[newest - 1, _TIME], _SLOWEST_SWEEP)
    judged, seam = 0, now[_HEADING] % math.tau
    for i in range(1, len(returns)):
        if (
            abs(returns[i, 0] - returns[judged, 0]) + abs(returns[i, 1] - returns[judged, 1])
            < _SAME
        ):
            verdicts[i] = _AS_BEFORE
        else:
            judged = i
    for back in _CONSULTED:
        k = (newest - back) % _KEPT
        then = views[k]
        age = now[_TIME] - then[_TIME]
        if age > _OLDEST:
            continue
        turn = now[_HEADING] - then[_HEADING]
        shift = _WAY_ERROR * math.hypot(now[_X] - then[_X], now[_Y] - then[_Y])
        angle = TURN_ERROR * abs(turn) + DRIFT * age + _TIMING * abs(now[_RATE] - then[_RATE])
        for i in range(len(returns)):
            if verdicts[i] in (STAYED, _AS_BEFORE) or ranges[i] > horizon:
                continue
            if verdicts[i] != UNKNOWN and age < _SETTLED:
                continue
            # A slow sweep that is placed at one pose does not meet itself at the seam.
            beam = bins[i] * math.tau / depths.shape[1] - seam
            beam += math.tau * (beam < 0)
            crosses = min(beam, beam + turn) < smear or max(beam, beam + turn) > math.tau - smear
            slack = (shift, angle + smear * crosses) if verdicts[i] == UNKNOWN else (0.0, 0.0)
            x, y = returns[i, 0], returns[i, 1]
            seen, share = _look(history, k, x, y, slack)
            if seen == _EMPTY and verdicts[i] == UNKNOWN:
                verdicts[i] = APPEARED
            elif seen == STAYED:
                verdicts[i] = STAYED if age >= _SETTLED else UNKNOWN
            elif (
                verdicts[i] == UNKNOWN
                and share > 0
                and _PASSES < (1 - share) * ranges[i] < _FASTEST * min(age, 0.5)
            ):
                x, y = then[_X] + share * (x - then[_X]), then[_Y] + share * (y - then[_Y])
                if _look(history, newest, x, y, slack)[0] == _EMPTY:
                    verdicts[i] = RECEDED
    for i in range(1, len(returns)):
        verdicts[i] = verdicts[i - 1] if verdicts[i] == _AS_BEFORE else verdicts[i]
