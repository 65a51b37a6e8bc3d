"""A chain of points to follow, and the robot's progress along it."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array

Position = tuple[float, float]

# A chain has a cusp where the cosine of its turn is below this one, that of 135°.
_CUSP = -0.7
# Clearance is measured at this many neighbouring samples at a time, which pass few of the points.
_BATCH = 48


def _measure(points: Array) -> tuple[Array, Array]:
    """Return a chain without its repeated points, and the distance along it to each point."""
    distinct, lengths = np.array(points, order="C"), np.empty(len(points))
    count = _drop_repeats(distinct, lengths)
    return distinct[:count], lengths[:count]


@compiled_lean
def _drop_repeats(points: Array, lengths: Array) -> int:
    count, lengths[0] = 1, 0.0
    for i in range(1, len(points)):
        x, y = points[i, 0], points[i, 1]
        step = math.sqrt((x - points[count - 1, 0]) ** 2 + (y - points[count - 1, 1]) ** 2)
        if step > 1e-9:
            points[count, 0], points[count, 1], lengths[count] = x, y, lengths[count - 1] + step
            count += 1
    return count


def _along(points: Array, lengths: Array, distances: Array) -> Array:
    found = np.empty((len(distances), 2))
    _interpolate(points, lengths, distances, found)
    return found


@compiled_lean
def _interpolate(points: Array, lengths: Array, distances: Array, found: Array) -> None:
    for i in range(len(distances)):
        low, high = 0, len(points) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if lengths[middle] <= distances[i] else (low, middle)
        for axis in range(2):
            found[i, axis] = points[high, axis]
            if distances[i] < lengths[high]:
                slope = (points[high, axis] - points[low, axis]) / (lengths[high] - lengths[low])
                found[i, axis] = slope * (distances[i] - lengths[low]) + points[low, axis]


def resample(points: Array, spacing: float) -> Array:
    """Return evenly spaced points along a chain, with the same ends."""
    points, lengths = _measure(points)
    pieces = 1 + int(lengths[-1] / spacing)
    return _along(points, lengths, np.arange(pieces + 1) / pieces * lengths[-1])


class Polyline:
    """A chain of points, which may repeat points and cross itself.

    Attributes:
        progress: How far along it the robot is. This never decreases.
    """

    def __init__(self, points: Array) -> None:
        self.points, self.lengths = _measure(points)
        self.length = float(self.lengths[-1])
        self.progress = 0.0

    def at(self, distances: Array) -> Array:
        """Return the points at these distances from the start."""
        return _along(self.points, self.lengths, distances)

    def point(self, distance: float) -> Array:
        """Return the point at one distance from the start."""
        return self.at(np.array([distance]))[0]

    def between(self, first: float, last: float) -> Array:
        """Return the chain from one distance to another."""
        inside = (first < self.lengths) & (self.lengths < min(last, self.length))
        ends = self.at(np.array([first, last]))
        return np.concatenate([ends[:1], self.points[inside], ends[1:]])

    def nearest(self, position: Position, first: float, last: float, doubt: float = 0.0) -> float:
        """Return the distance, from `first` to `last`, at which it passes nearest to `position`.

        Of several passes that are equally near to within `doubt`, that is the earliest.
        """
        chain, first = (self.points, self.lengths, position), min(max(first, 0.0), self.length)
        place, off = _project(*chain, first, max(first, last), 0.0)
        if doubt:
            first = _project(*chain, first, place, off + doubt)[0]
            place = _project(*chain, first, min(first + 2 * (off + doubt), place), 0.0)[0]
        return place

    def advance(self, position: Position, window: float) -> None:
        """Move on to the nearest point within the next `window` metres."""
        self.progress = self.nearest(position, self.progress, self.progress + window)

    def cusp_after(self, distance: float, span: float) -> float:
        """Return where it next turns back on itself, judged by chords of `span`, or else ends."""
        lengths = self.lengths[self.lengths > distance + span / 2]
        here, before, after = (
            self.at(np.maximum(lengths + k * span, 0.0)).view(complex)[:, 0] for k in (0, -1, 1)
        )
        turns = (after - here) * (here - before).conj()
        cusps = (turns.real < _CUSP * abs(turns)) & (abs(turns) > span**2 / 2)
        if not cusps.any():
            return self.length
        cusps &= lengths < lengths[cusps.argmax()] + span
        return float(lengths[cusps][turns.real[cusps].argmin()])


@compiled_lean
def _project(
    points: Array,
    lengths: Array,
    position: Position,
    first: float,
    last: float,
    near_enough: float,
) -> tuple[float, float]:
    """Return how far along, and how far off, the nearest point between two distances is."""
    best, least = first, math.inf
    for k in range(len(points) - 1):
        if lengths[k] > last or least <= near_enough:
            break
        if lengths[k + 1] >= first:
            size = lengths[k + 1] - lengths[k]
            ex = (points[k + 1, 0] - points[k, 0]) / size
            ey = (points[k + 1, 1] - points[k, 1]) / size
            dx, dy = position[0] - points[k, 0], position[1] - points[k, 1]
            along = max(dx * ex + dy * ey, first - lengths[k], 0.0)
            along = min(along, last - lengths[k], size)
            off = math.sqrt((dx - along * ex) ** 2 + (dy - along * ey) ** 2)
            if off < least - 1e-9:
                best, least = lengths[k] + along, off
    return best, least


@compiled_lean
def _survey(samples: Array, points: Array, cap: float, squares: Array) -> None:
    x0 = y0 = math.inf
    x1 = y1 = -math.inf
    for k in range(samples.shape[1]):
        squares[k] = cap**2
        x0, x1 = min(x0, samples[0, k] - cap), max(x1, samples[0, k] + cap)
        y0, y1 = min(y0, samples[1, k] - cap), max(y1, samples[1, k] + cap)
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        if x0 < x < x1 and y0 < y < y1:
            for k in range(len(squares)):
                square = (samples[0, k] - x) ** 2 + (samples[1, k] - y) ** 2
                squares[k] = square if square < squares[k] else squares[k]


def clearance_along(samples: Array, points: Array, cap: float) -> Array:
    """Return each sample's distance to the nearest point, up to `cap`."""
    squares = np.empty(len(samples))
    for first in range(0, len(samples), _BATCH):
        batch = slice(first, first + _BATCH)
        _survey(np.array(samples[batch].T, order="C"), points, cap, squares[batch])
    return np.sqrt(squares)
