"""Footprints, ellipses and the detour search, against shapely and SciPy."""

import numpy as np
import pytest
import shapely
from robot_trials import DISC, JACKAL, robot_scenario
from scipy.spatial import KDTree

from clfcbf_ros.model.obstacles import Obstacle, barrier_values
from clfcbf_ros.robot.base.footprint import Footprint, clearance
from clfcbf_ros.robot.perception.ellipses import EllipseTracker
from clfcbf_ros.robot.perception.known import KnownObstacles
from clfcbf_ros.robot.planning.grid_search import Clearances, GridSearch
from clfcbf_ros.robot.planning.polyline import resample

FORKED = [[0.5, 0.3], [0.5, 0.2], [0.1, 0.1], [0.1, -0.1], [0.5, -0.3], [-0.2, -0.3], [-0.2, 0.3]]
ROOM = Clearances(standing=0.15, touching=0.165, passing=0.215, turning=0.32, ample=0.6)


@pytest.mark.parametrize("robot", [JACKAL, DISC, {**JACKAL, "footprint": FORKED}])
def test_clearance_and_its_gradient(robot):
    body = Footprint(robot_scenario(robot).robot)
    if "radius" in robot:
        shape = shapely.Point(0, 0).buffer(robot["radius"], quad_segs=512)
    else:
        shape = shapely.Polygon(robot["footprint"])
    for x, y in np.random.default_rng(0).uniform(-0.7, 0.7, (300, 2)):
        gap, *gradient = clearance(body.corners, body.rounding, x, y)
        point = shapely.Point(x, y)
        sign = -1 if shape.contains(point) else 1
        assert gap == pytest.approx(sign * shape.exterior.distance(point), abs=1e-6)
        moved = [clearance(body.corners, body.rounding, *p)[0] for p in np.eye(2) * 1e-7 + (x, y)]
        assert gradient == pytest.approx((np.array(moved) - gap) / 1e-7, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_an_ellipse_encloses_its_cluster_snugly(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-0.3, 0.3, (150, 2)) @ rng.uniform(-1, 1, (2, 2)) + (2, 1)
    tracker = EllipseTracker(link=0.2, passage=0.6, reach=6)
    tracker.update(points, (0.0, 0.0))
    (cluster,) = tracker.clusters()
    assert len(cluster.points) == len(points)
    assert barrier_values([cluster.ellipse], points).max() < 0
    # The least ellipse round a convex set has at most 2.42 times its area.
    area = np.pi / np.sqrt(np.linalg.det(cluster.ellipse.hessian))
    assert area < 2.42 * shapely.MultiPoint(points).convex_hull.buffer(0.04).area


@pytest.mark.parametrize("points", [[[1, 1]] * 3, [[1, 0], [1, 0.1], [1, 0.2]]])
def test_a_cluster_with_no_area_gets_an_ellipse(points):
    tracker = EllipseTracker(link=0.2, passage=0.6, reach=6)
    tracker.update(np.array(points, float), (0.0, 0.0))
    assert barrier_values([tracker.clusters()[0].ellipse], np.array(points)).max() < 0


def test_an_ellipse_is_steady_under_noise_and_a_wall_gets_none():
    rng = np.random.default_rng(0)
    angles = np.linspace(2, 4.3, 60)
    post = np.column_stack([3 + 0.4 * np.cos(angles), 0.4 * np.sin(angles)])
    points = np.vstack([post, np.linspace([-3, 2], [3, 2], 300)])
    tracker, fits = EllipseTracker(link=0.2, passage=0.6, reach=6), set()
    for scan in range(50):
        tracker.update(points + rng.normal(0, 0.01, points.shape), (0.03 * scan, 0.0))
        (cluster,) = tracker.clusters()
        fits.add(cluster.ellipse.hessian.tobytes())
    assert len(fits) <= 2


def test_a_huge_known_obstacle_is_sampled_only_nearby():
    obstacle = Obstacle.from_semi_axes([0, 1e5 + 1], [1e6, 1e5])
    points = KnownObstacles([obstacle], horizon=8).points((0.0, 0.0))
    assert len(points) < 5000
    assert np.abs(barrier_values([obstacle], points)).max() < 1e-12
    assert KDTree(points).query(np.linspace([-7, 1], [7, 1], 999))[0].max() < 0.011


def finish(search):
    pieces = 0
    while not search.advance():
        pieces += 1
    return search.path, pieces


def room_with_door(width):
    corners = [[2, width / 2], [2, 2], [-2, 2], [-2, -2], [2, -2], [2, -width / 2]]
    return resample(np.array(corners, float), 0.02)


@pytest.mark.parametrize("goal", [(-4, 0), (-3000, 500), (0, -50)])
def test_a_detour_leaves_by_the_middle_of_the_door(goal):
    walls = room_with_door(0.75)
    way, pieces = finish(GridSearch(walls, np.zeros(2), np.array(goal, float), ROOM))
    assert np.array_equal(way[[0, -1]], [(0, 0), goal])
    assert shapely.LineString(way).distance(shapely.LineString(walls)) > 0.33
    assert pieces > 2


def test_there_is_no_detour_through_too_narrow_a_door():
    assert finish(GridSearch(room_with_door(0.4), np.zeros(2), np.array([5.0, 0]), ROOM))[0] is None
