"""A path that is to be covered, such as a mower's rows, and not only to be got to the end of.

Such a path is known by its shape: it runs beside itself. To cut a corner there is to leave out
ground, so the robot keeps within a share of the distance between the rows.
"""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.planning.polyline import Polyline

# Rows are at least this far (m) apart; nearer ones are one way, driven twice. The sine of the angle
# between them is below the second number.
_NEAREST_ROW, _PARALLEL = 0.075, 0.25
# From a row to the next, the path is more than this many times as long as the straight line.
_ROUNDABOUT = 2.5
# The robot may leave a row by this share of the distance to the next.
_SHARE = 0.2
# Rows are looked for at these shares of the lookahead, and a chord is tried to so many places.
_PLACES, _CHORDS = np.linspace(-1, 1, 9), np.linspace(0, 1, 65)


def row_tolerance(path: Polyline, place: float, lookahead: float) -> float:
    """Return how near the robot has to keep to the path around a place on it; inf off the rows."""
    return _SHARE * _row_spacing(path.points, path.lengths, place + lookahead * _PLACES)


def straight_ahead(line: Polyline, lookahead: float, tolerance: float) -> float:
    """Return how far along `line` the robot may aim, so that the chord keeps within `tolerance`."""
    distances = min(lookahead, line.length - line.progress) * _CHORDS
    last = _last_chord(line.at(line.progress + distances), tolerance)
    return lookahead if last == len(distances) - 1 else float(distances[last])


@compiled_lean
def _row_spacing(points: Array, lengths: Array, places: Array) -> float:
    """Return the least distance from any of these places on a chain, sideways to another row."""
    least, k = math.inf, 0
    for place in places:
        while k < len(points) - 2 and lengths[k + 1] < place:
            k += 1
        if not lengths[0] <= place <= lengths[len(lengths) - 1] or len(points) < 2:
            continue
        size = lengths[k + 1] - lengths[k]
        ex, ey = (points[k + 1, 0] - points[k, 0]) / size, (points[k + 1, 1] - points[k, 1]) / size
        x, y = points[k, 0] + ex * (place - lengths[k]), points[k, 1] + ey * (place - lengths[k])
        after = (points[0, 0] - x) * ex + (points[0, 1] - y) * ey
        for i in range(len(points) - 1):
            before, after = after, (points[i + 1, 0] - x) * ex + (points[i + 1, 1] - y) * ey
            if before * after > 0 or before == after:
                continue
            dx, dy = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1]
            share, size = before / (before - after), lengths[i + 1] - lengths[i]
            aside = abs((points[i, 1] + share * dy - y) * ex - (points[i, 0] + share * dx - x) * ey)
            is_row = abs(dy * ex - dx * ey) < _PARALLEL * size and aside >= _NEAREST_ROW
            if is_row and abs(lengths[i] + share * size - place) > _ROUNDABOUT * aside:
                least = min(least, aside)
    return least


@compiled_lean
def _last_chord(points: Array, tolerance: float) -> int:
    """Return the last point up to which every chord from the first passes near all between."""
    for last in range(2, len(points)):
        dx, dy = points[last, 0] - points[0, 0], points[last, 1] - points[0, 1]
        for k in range(1, last):
            x, y = points[k, 0] - points[0, 0], points[k, 1] - points[0, 1]
            share = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
            if (x - share * dx) ** 2 + (y - share * dy) ** 2 > tolerance**2:
                return last - 1
    return len(points) - 1
