"""All that the navigator knows about what is around the robot."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger
from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.base.observed_grid import is_observed
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.perception.ellipses import EllipseTracker, PointCluster
from clfcbf_ros.robot.perception.fan import middle, reaches
from clfcbf_ros.robot.perception.known import KnownObstacles
from clfcbf_ros.robot.perception.observation import HIDDEN, Observation
from clfcbf_ros.robot.perception.observed_space import ObservedSpace
from clfcbf_ros.robot.perception.obstacle_layer import SPACING, ObstacleLayer
from clfcbf_ros.robot.perception.ranger import Echo
from clfcbf_ros.robot.perception.scan import Scan
from clfcbf_ros.robot.perception.site import Site
from clfcbf_ros.robot.perception.tracker import Tracker

# Returns are recorded to at least this distance (m), and clustered to this one.
_HORIZON = 10.0
_CLUSTER_REACH = 6.0
# A return out of view is kept for this long (s), or for the time to drive this far (m).
_LIFETIME = 60.0
_LIFETIME_TRAVEL = 30.0
# How far (m) a robot that starts with no room to turn may back into the unknown.
_WAY_OUT = 0.15


class LocalMap:
    """The remembered returns and the site, the ellipses, the tracks and the space seen.

    Each sensor has an obstacle layer of its own: none erases what another has seen.

    Attributes:
        returns: Everything to keep clear of, as of the last reading.
        points: Those that are not on something that moves. Routes are planned round these.
        tracks: What moves. It stays empty without `tracking`.
        covered: Whether something sits on a sensor, ahead of it and behind it.
        gaze: The middle of the widest view, from the robot's heading; None if they see all round.
        view: The width of that view (rad).
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        footprint: Footprint,
        stopping_distance: float,
        tracking: bool = True,
    ) -> None:
        self._footprint, self._margin = footprint, robot.margin
        turning = footprint.radius + robot.margin
        # A reading has to last until it is stale, and then until the robot has stopped.
        timeout = max(sensor.timeout for sensor in robot.sources)
        reach = turning + stopping_distance + robot.max_speed * timeout + 0.5
        horizon, nearby = max(_HORIZON, 1.5 * reach), turning + 0.75
        lifetime = max(_LIFETIME, _LIFETIME_TRAVEL / robot.max_speed)
        self._names = [sensor.name for sensor in robot.sources]
        self._fine = [sensor.name for sensor in robot.sources if not isinstance(sensor, Ranger)]
        self._spans = horizon, lifetime, nearby
        known = KnownObstacles(scenario.barriers, horizon)
        self.site = Site(known, footprint, robot.margin, horizon, lifetime / 2)
        # A map is made with a lidar, and a camera may look over or under what that has seen.
        kind = Lidar if any(isinstance(sensor, Lidar) for sensor in robot.sources) else Cloud
        self._overrule = {sensor.name for sensor in robot.sources if isinstance(sensor, kind)}
        self.observed = ObservedSpace(max(reach, 2.0), lifetime / 2, nearby - 0.25)
        self.tracks, self._tracking = Tracker(horizon), tracking
        link = footprint.half_width + robot.margin
        # Ellipses are fitted only on demand and depend on earlier fits, so onlookers get their own.
        self._tracker, self._shown = (
            EllipseTracker(link, 2 * turning, _CLUSTER_REACH) for _ in range(2)
        )
        self.clear()

    def clear(self) -> None:
        """Forget every reading."""
        self._layers = {name: ObstacleLayer(self._footprint, *self._spans) for name in self._names}
        self._views: dict[str, Observation] = {}
        self.site.clear()
        self.observed.clear()
        self.tracks.clear()
        self._tracker.clear()
        self._shown.clear()
        self._position = (0.0, 0.0)
        self.points: Array = np.zeros((0, 2))
        self.returns = self.points
        self.covered = (False, False)
        self.gaze: float | None = None
        self.view = math.tau
        self._put_down: Pose | None = None

    def update(
        self, name: str, view: Observation, pose: Pose, now: float, stamp: float | None
    ) -> None:
        """Take in a reading of the named sensor, which ended with the robot at `pose`."""
        layers, views = self._layers.values(), self._views
        views[name] = view
        is_new = self._put_down is None or not is_observed(self.observed.grid, *pose[:2])
        if is_new and len(views) == len(layers):
            self._put_down = pose
            for other, layer in self._layers.items():
                layer.assume(self._unseen_flanks(views[other], pose), now)
        moves = None
        if self._tracking and isinstance(view, Scan):
            moves, trail = self.tracks.update(name, view, now, stamp)
            self._layers[name].forget(trail)
        elif isinstance(view, Echo) and len(view.returns):
            # An arc is wider than its cause. If a finer sensor shows that, it is not remembered.
            shown = any(view.could_be(self._layers[other].points) for other in self._fine)
            moves = np.full(len(view.returns), shown)
        self._layers[name].update(view, pose, now, moves)
        self.observed.update(view, now, max(layer.complete_since for layer in layers))
        if self._put_down and math.dist(pose[:2], self._put_down[:2]) < self.observed.cell:
            self._assume_room(view, self._put_down, now)
        if name in self._overrule:
            self.site.compare(view, pose, now)

        self.gather(pose, now)
        ahead, behind = zip(*(v.covered for v in views.values()), strict=True)
        self.covered = any(ahead), any(behind)
        wide = self._fine or self._names
        spans = {other: v.fan[1] * (v.fan[2] - 1) for other, v in views.items() if other in wide}
        if sum(spans.values()) >= 0.95 * math.tau:
            self.gaze, self.view = None, math.tau
        elif name in spans and spans[name] == max(spans.values()):
            self.gaze = middle(view.fan)[2] + spans[name] / 2 - pose[2]
            self.view = spans[name]

    def gather(self, pose: Pose, now: float) -> None:
        """Put `returns` and `points` together, as is due after a reading or a change of `site`."""
        layers = self._layers.values()
        parts = [layer.points for layer in layers] + [v.too_close for v in self._views.values()]
        self.points = self.returns = np.concatenate([*parts, self.site.points(pose, now)])
        tentative = np.concatenate([layer.tentative for layer in layers])
        if tentative.any():
            self.points = np.delete(self.returns, np.flatnonzero(tentative), axis=0)
        self._position = pose[:2]

    def has_echo(self, place: tuple[float, float], radius: float) -> bool:
        """Tell whether any sensor's last reading had a return near a place."""
        views = self._views.values()
        return any((np.hypot(*(view.returns - place).T) < radius).any() for view in views)

    def out_of_view(self, place: tuple[float, float], radius: float) -> Array:
        """Return the returns near a place that the last readings say nothing of."""
        unseen = []
        for name, view in self._views.items():
            points = self._layers[name].points
            points = points[np.hypot(*(points - place).T) < radius]
            unseen.append(points[view.look(points, np.zeros(len(points))).verdicts == HIDDEN])
        return np.concatenate(unseen)

    def compile(self) -> None:
        """Run the compiled functions that an update may not need. Call `clear` afterwards."""
        for name, view in self._views.items():
            self._layers[name].forget(view.returns)
            self._layers[name].update(view, (0.0, 0.0, 0.0), 0.0, np.ones_like(view.unsure))
            reaches(view.fan, view.visible, 0.0, 0.0, 0.0)
        is_observed(self.observed.grid, 0.0, 0.0)
        self.site.compile()
        self.tracker()

    def tracker(self) -> EllipseTracker:
        """Return the ellipses of `points`, for guidance."""
        self._tracker.update(self.points, self._position)
        return self._tracker

    def clusters(self) -> tuple[PointCluster, ...]:
        """Return the compact clusters of `points`, with no effect on guidance."""
        self._shown.update(self.points, self._position)
        return self._shown.clusters()

    def _assume_room(self, view: Observation, pose: Pose, now: float) -> None:
        """Count the place where the robot was put down as seen, since no sensor can see it."""
        radius, cell = self._footprint.radius, self.observed.cell
        offsets = np.concatenate([view.returns[~view.unsure], view.too_close]) - pose[:2]
        hemmed_in = (np.hypot(*offsets.T) < radius + self._margin).any()
        self.observed.assume(pose, cell + (radius + _WAY_OUT) * hemmed_in, radius + cell, now)

    def _unseen_flanks(self, view: Observation, pose: Pose) -> Array:
        """Return x, y and z beside the tail, on each side where something runs on out of view.

        They keep a robot that starts against a wall from swinging its tail into the unseen part.
        """
        body, position, heading = self._footprint, complex(*pose[:2]), np.exp(1j * pose[2])
        places = (view.returns.view(complex)[:, 0] - position) / heading
        near = (np.abs(places) < body.radius + self._margin) & ~view.unsure
        flanks = [np.zeros((0, 3))]
        for side in (1, -1):
            rows = np.flatnonzero(near & (side * places.imag > body.half_width))
            if not len(rows):
                continue
            last = rows[places[rows].real.argmin()]
            behind = position + heading * (places[last] - self._margin)
            x, y, views = behind.real, behind.imag, self._views.values()
            if not any(reaches(v.fan, v.visible, x, y, math.inf) for v in views):
                offset = min(np.abs(places[rows].imag).min(), body.half_width + self._margin / 2)
                along = np.arange(-body.radius, places[last].real, SPACING)
                flank = position + heading * (along + 1j * side * offset)
                heights = np.full(len(flank), view.heights[last])
                flanks.append(np.column_stack([flank.real, flank.imag, heights]))
        return np.concatenate(flanks)
