"""What is fixed in the map's frame: the file's obstacles, the keep-out mask and the map."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.occupancy import OccupancyMap, Places
from clfcbf_ros.robot.base.footprint import Footprint, Indices, clearance
from clfcbf_ros.robot.base.twist import Pose, to_frame
from clfcbf_ros.robot.perception.known import SLACK, KnownObstacles
from clfcbf_ros.robot.perception.observation import HIT, THROUGH, Observation
from clfcbf_ros.robot.perception.obstacle_layer import SPACING

# The map's outline is sampled at this spacing (m). A sensor overrules it within this distance (m).
_MAP_SPACING, _JUDGED = 0.05, 6.0
# A sensor that has heights looks for the map's obstacles this far (m) above the floor.
_MAP_HEIGHT = 0.2
# A zone that lands on the robot is held off at this share of the margin. Below the second share,
# the robot has not come that near by its own choice.
_HELD_OFF, _OVERRUN = 0.75, 0.1
# It is held off within this distance (m) of the turning circle, in the best of so many directions.
_HELD_WITHIN, _DIRECTIONS = 1.5, 32


class Floor(NamedTuple):
    """A map's cells, in which the point x + iy of the poses' frame is at (point − corner)·scale."""

    cells: NDArray[np.int8]
    corner: complex = 0j
    scale: complex = 0j


# Without a map, every point is in one free cell.
OPEN_FLOOR = Floor(np.zeros((1, 1), np.int8))


class _Outline:
    """The edges of a grid's occupied cells, in the map's frame."""

    def __init__(self, grid: OccupancyMap | None, spacing: float, horizon: float) -> None:
        self.grid, self._reach = grid, horizon + SLACK
        self.places: Places = np.zeros(0, complex) if grid is None else grid.outline(spacing)
        self._near, self._chosen_at = np.zeros(0, np.int64), complex(math.inf)

    def near(self, place: complex) -> Indices:
        """Return the rows of those that are within the horizon at least."""
        if abs(place - self._chosen_at) > SLACK:
            self._near = np.flatnonzero(np.abs(self.places - place) < self._reach)
            self._chosen_at = place
        return self._near


class Site:
    """Gives the outlines of all three as points in the frame of the poses.

    The file's obstacles and the mask are *zones*, which no reading overrules. The map stands only
    where no sensor has looked within `lifetime`; elsewhere the returns speak for it.

    Attributes:
        changed: Whether the last `points` are out of date.
    """

    def __init__(
        self,
        known: KnownObstacles,
        footprint: Footprint,
        margin: float,
        horizon: float,
        lifetime: float,
    ) -> None:
        self._known, self._footprint, self._margin = known, footprint, margin
        self._horizon, self._lifetime = horizon, lifetime
        self._shift, self._turn = 0j, 1 + 0j
        self.set_keep_out(None)
        self.set_map(None)
        self.changed = self._may_jump = False
        self.clear()

    def clear(self) -> None:
        """Forget what the sensors have said of the map."""
        self._looked_at.fill(-math.inf)
        self._zones: Array = np.zeros((0, 2))

    def set_origin(self, origin: Pose) -> None:
        """Put the map's origin at this pose."""
        frame = complex(*origin[:2]), cmath.rect(1.0, origin[2])
        if frame != (self._shift, self._turn):
            self._shift, self._turn = frame
            self.changed = self._may_jump = True

    def set_map(self, grid: OccupancyMap | None) -> None:
        """Take a map, or none."""
        self._map, self.changed = _Outline(grid, _MAP_SPACING, self._horizon), True
        self._looked_at = np.full(len(self._map.places), -math.inf)
        self._gone = np.zeros(len(self._map.places), bool)

    def set_keep_out(self, grid: OccupancyMap | None) -> None:
        """Take a keep-out mask, or none."""
        self._mask = _Outline(grid, SPACING, self._horizon)
        self.changed = self._may_jump = True

    @property
    def is_mapped(self) -> bool:
        """Whether there is a map or a mask to plan over."""
        return bool(len(self._map.places) or len(self._mask.places))

    @property
    def floor(self) -> Floor:
        """What the map knows to be floor."""
        if (grid := self._map.grid) is None:
            return OPEN_FLOOR
        corner = self._shift + self._turn * complex(*grid.origin[:2])
        cell = self._turn * cmath.rect(grid.resolution, grid.origin[2])
        return Floor(grid.cells, corner, 1 / cell)

    def around(self, position: tuple[float, float]) -> str | None:
        """Say where `position` is if it must not be there, as in "outside the workspace"."""
        place = self._in_map(position)
        if self._mask.grid is not None and self._mask.grid.is_occupied(place):
            return "inside a zone of the keep-out mask"
        return self._known.around((place.real, place.imag))

    def compare(self, view: Observation, pose: Pose, now: float) -> None:
        """Have a reading overrule the map wherever it had an echo, or one from beyond."""
        if len(self._map.places):
            rows = self._map_within(pose, _JUDGED)
            points = self._placed(self._map.places[rows])
            verdicts = view.look(points, np.full(len(rows), _MAP_HEIGHT)).verdicts
            told = (verdicts == HIT) | (verdicts == THROUGH)
            self._looked_at[rows[told]], self._gone[rows[told]] = now, verdicts[told] == THROUGH

    def points(self, pose: Pose, now: float) -> Array:
        """Return what there is to keep clear of, out to the horizon at least."""
        place, self.changed = self._in_map(pose[:2]), False
        known = np.ascontiguousarray(self._known.points((place.real, place.imag)))
        masked = self._mask.places[self._mask.near(place)]
        zones = self._placed(np.concatenate([known.view(complex)[:, 0], masked]))
        self._zones = self._held_off(zones, pose) if self._may_jump and len(zones) else zones
        if not len(self._map.places):
            return self._zones
        under = self._map_within(pose, self._footprint.radius + self._margin)
        if self._gap(self._placed(self._map.places[under]), pose) <= 0:
            self._looked_at[under], self._gone[under] = now, True  # The robot stands there.
        rows = self._map.near(place)
        rows = rows[self._looked_at[rows] < now - self._lifetime]
        return np.concatenate([self._zones, self._placed(self._map.places[rows])])

    def beyond(self, position: tuple[float, float], now: float) -> Array:
        """Return what a plan over the whole site has to add to the local map's points."""
        place, places = self._in_map(position), self._map.places
        gone = np.flatnonzero(self._gone & (self._looked_at >= now - self._lifetime))
        # Farther off, the returns that took their place are forgotten.
        gone = gone[np.abs(places[gone] - place) < 2 * self._horizon]
        masked = np.delete(self._mask.places, self._mask.near(place))
        return self._placed(np.concatenate([np.delete(places, gone), masked]))

    def compile(self) -> None:
        """Run every compiled function once."""
        self._held_off(np.zeros((1, 2)), (0.0, 0.0, 0.0))

    def _in_map(self, position: tuple[float, float]) -> complex:
        return (complex(*position) - self._shift) / self._turn

    def _placed(self, places: Places) -> Array:
        return (self._shift + self._turn * places).view(float).reshape(-1, 2)

    def _map_within(self, pose: Pose, distance: float) -> Indices:
        rows = self._map.near(place := self._in_map(pose[:2]))
        return rows[np.abs(self._map.places[rows] - place) < distance]

    def _gap(self, points: Array, pose: Pose) -> float:
        body = self._footprint
        return _gap(points, pose, body.corners, body.rounding, body.radius + self._margin)

    def _held_off(self, zones: Array, pose: Pose) -> Array:
        """Return the zones, moved aside near the robot if they have come upon its outline.

        Edges that cross the outline would pin the robot. Held just off it, they let it leave, and
        go no deeper. They follow it back to their places.
        """
        body, before = self._footprint, self._gap(self._zones, pose)
        wanted = _HELD_OFF * self._margin
        wanted = min(before, wanted) if before > _OVERRUN * self._margin else wanted
        if self._gap(zones, pose) >= wanted:
            return zones
        offsets = zones.view(complex)[:, 0] - complex(*pose[:2])
        distances = np.abs(offsets)
        near = distances < 2 * body.radius + _HELD_WITHIN
        outwards = cmath.phase(offsets[distances.argmin()])
        shape = body.corners, body.rounding, body.radius + self._margin
        zones[near] += _least_shift(zones[near], pose, outwards, wanted, *shape)
        return zones


@compiled_lean
def _gap(points: Array, pose: Pose, corners: Array, rounding: float, reach: float) -> float:
    """Return the outline's least clearance from the points within `reach` of the pose."""
    cos, sin, least = math.cos(pose[2]), math.sin(pose[2]), math.inf
    for i in range(len(points)):
        x, y = to_frame(pose, cos, sin, points[i, 0], points[i, 1])
        if x * x + y * y < reach * reach:
            least = min(least, clearance(corners, rounding, x, y)[0])
    return least


@compiled_lean
def _least_shift(
    points: Array,
    pose: Pose,
    outwards: float,
    wanted: float,
    corners: Array,
    rounding: float,
    reach: float,
) -> tuple[float, float]:
    """Return the least move of the points, roughly `outwards`, that leaves `wanted`; or none."""
    least, best = reach, (0.0, 0.0)
    for k in range(_DIRECTIONS + 1):
        angle = outwards + (k + 1) // 2 * (1 - 2 * (k % 2)) * 2.4 / _DIRECTIONS
        cos, sin, low, high, size = math.cos(angle), math.sin(angle), 0.0, least, least
        for _ in range(20):
            moved = pose[0] - size * cos, pose[1] - size * sin, pose[2]
            if _gap(points, moved, corners, rounding, reach) >= wanted:
                high = size
            elif size == least:
                break
            else:
                low = size
            size = (low + high) / 2
        if high < least:
            least, best = high, (low * cos, low * sin)
    return best
