"""A robot's ``markers``: what the navigator knows and intends, and the simulated world."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import marker_shapes as draw
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.robot.perception.tracks import Track

# Drawing takes at most this share of the time.
_SHARE = 0.05
_MOST_POINTS = 600
_WIDTH = 0.02
_GREY, _AMBER = (0.55, 0.55, 0.6, 0.9), (0.9, 0.6, 0.0, 0.35)
_BLUE, _WHITE = (0.2, 0.6, 1.0, 1.0), (1.0, 1.0, 1.0, 1.0)
_RED, _GREEN = (0.9, 0.15, 0.1, 1.0), (0.0, 0.75, 0.5, 1.0)
_VIOLET = (0.8, 0.45, 0.9, 0.7)
# The times (s) at which a track's predicted path is drawn.
_PREDICTED = np.arange(1, 13) / 4


class MarkerPublisher:
    """Draws only while somebody subscribes, and deletes what is no longer drawn."""

    def __init__(self, node: ScenarioNode, period: float) -> None:
        self._publisher = topics.publisher(node, MarkerArray, "markers")
        self._period, self._due = period, 0.0
        self._shown: set[tuple[str, int]] = set()

    def publish_if_due(self, frame: str, build: Callable[[], list[Marker]]) -> None:
        """Publish what `build` returns, in `frame` unless it names another."""
        began, spent = time.monotonic(), time.thread_time()
        if began < self._due or self._publisher.get_subscription_count() == 0:
            return
        markers = [marker for marker in build() if marker.action == Marker.ADD]
        before, self._shown = self._shown, {(marker.ns, marker.id) for marker in markers}
        markers += [Marker(ns=ns, id=i, action=Marker.DELETE) for ns, i in before - self._shown]
        for marker in markers:
            marker.header.frame_id = marker.header.frame_id or frame
        self._publisher.publish(MarkerArray(markers=markers))
        self._due = began + max(self._period, (time.thread_time() - spent) / _SHARE)


def navigator_markers(navigator: Navigator, pose: Pose, map_frame: str = "") -> list[Marker]:
    """Return the outline, returns, ellipses, tracks, the route and the CLF's level set.

    The file's obstacles are drawn in `map_frame`, if there is one.
    """
    outline = required_robot(navigator.scenario.robot).outline(pose)
    returns = _line("returns", navigator.returns, _RED)
    returns.type, returns.scale.x, returns.scale.y = Marker.POINTS, 2 * _WIDTH, 2 * _WIDTH
    route, target, active = navigator.route, navigator.target, navigator.active_obstacle
    markers = [
        _line("footprint", outline, _WHITE),
        returns,
        _line("route", np.vstack([pose[:2], route]), _GREEN),
        draw.dots("goal", [(point, _BLUE) for point in route[-1:]], 6 * _WIDTH),
    ]
    for name, shapes, color in (
        ("obstacles", navigator.scenario.barriers, _GREY),
        ("clusters", [cluster.ellipse for cluster in navigator.clusters], _AMBER),
    ):
        markers += [draw.obstacle(name, index, shape, color) for index, shape in enumerate(shapes)]
    for marker in markers:
        marker.header.frame_id = map_frame if marker.ns == "obstacles" else ""
    if active is not None:
        markers.append(_line("barrier", draw.outline(active.center, active.hessian), _AMBER))
    if target is not None:
        offset, hessian = pose[:2] - target, navigator.hessian
        if (level := offset @ hessian @ offset) > 1e-6:
            markers.append(_line("level_set", draw.outline(target, hessian / level), _BLUE))
    return markers + [marker for track in navigator.tracks for marker in _track_markers(track)]


def _track_markers(track: Track) -> list[Marker]:
    """Return its disc, an arrow to where it will be in a second, and dots along its way."""
    way = track.position + _PREDICTED[:, None] * track.velocity
    path = draw.dots("track_paths", [(place, _VIOLET) for place in way], 3 * _WIDTH)
    path.id, ends = track.id, np.array([track.position, track.position + track.velocity])
    return [
        draw.ellipsoid("tracks", track.id, track.position, np.eye(2) / track.radius**2, _VIOLET),
        draw.arrow("track_velocities", track.id, ends, _WHITE, 2 * _WIDTH),
        path,
    ]


def world_markers(scenario: Scenario, time: float) -> list[Marker]:
    """Return the walls, discs and walkers that only the simulated lidar knows."""
    world = required_robot(scenario.robot).world
    lines = [
        draw.line("world", map(draw.point, chain), _GREY, _WIDTH) for chain in world.outlines()
    ]
    for index, line in enumerate(lines):
        line.id = index
    return lines + [
        draw.ellipsoid("walkers", index, disc[:2], np.eye(2) / disc[2] ** 2, _GREY)
        for index, disc in enumerate(world.walker_discs(time))
    ]


def _line(name: str, points: Array, color: draw.Color) -> Marker:
    thinned = points[:: 1 + len(points) // _MOST_POINTS]
    return draw.line(name, map(draw.point, thinned), color, _WIDTH)
