"""A depth camera's ghost pixels, the thin things that must outlast them, and wrong units."""

import numpy as np
import pytest
from robot_trials import DISC, ORIGIN, box, robot_scenario

from clfcbf_ros import Navigator
from clfcbf_ros.robot.io.inspection.inspection import Inspection
from clfcbf_ros.simulation.robot_run import simulate_robot

CAMERA = {"type": "cloud", "name": "camera", "topic": "points", "pose": [0, 0, 0.5]}
PLANT = {**DISC, "height": 1.0, "sensors": [CAMERA]}


def cloud(depths):
    """Return the points of a depth image that is 87 degrees wide, with x forward."""
    rows, columns = depths.shape
    y, z = np.meshgrid(*(1.9 / columns * (np.arange(n) - n / 2) for n in (columns, rows)))
    return np.stack([np.ones_like(y), y, z], axis=-1) * depths[..., None]


def near(navigator):
    return navigator.returns[navigator.returns[:, 0] < 2.5]


@pytest.mark.parametrize("wall", [3.0, np.nan])
@pytest.mark.parametrize(("columns", "size"), [(64, 1), (160, 1), (640, 1), (640, 2)])
def test_ghosts_leave_no_return_even_in_the_first_cloud(columns, size, wall):
    navigator, random = Navigator(robot_scenario(PLANT)), np.random.default_rng(0)
    for _ in range(5):
        depths = np.full((columns * 9 // 16, columns), 3.0)
        depths[:, : columns // 2] = wall
        for row, column in random.integers(0, depths.shape, (10, 2)):
            depths[row : row + size, column : column + size] = random.uniform(0.3, 2.4)
        assert navigator.update_cloud(cloud(depths).reshape(-1, 3), pose=ORIGIN)
        assert len(near(navigator)) == 0 < len(navigator.returns)


@pytest.mark.parametrize("columns", [64, 160, 640])
@pytest.mark.parametrize("slope", [(1, 0), (0, 1), (1, 1)], ids=["leg", "cable", "strut"])
def test_a_line_one_pixel_wide_counts_at_once(columns, slope):
    navigator, depths = Navigator(robot_scenario(PLANT)), np.full((columns // 2, columns), 3.0)
    navigator.update_cloud(cloud(depths), pose=ORIGIN)
    along = np.arange(columns // 10)
    noise = np.random.default_rng(0).normal(1, 0.01, len(along))
    depths[columns // 4 + slope[0] * along, columns // 2 + slope[1] * along] = 1.5 * noise
    navigator.update_cloud(cloud(depths), pose=ORIGIN)
    assert len(near(navigator))
    assert near(navigator)[:, 0] == pytest.approx(1.5, abs=0.05)


def test_a_pole_one_beam_wide_counts_at_once_for_a_lidar_with_16_rings():
    azimuth, elevation = np.radians(np.meshgrid(np.arange(-60, 60, 0.2), np.arange(-15, 16, 2)))
    rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation + 0.005)], axis=-1)
    ranges = np.full(azimuth.shape, 6.0)
    ranges[:, 310] = 2.0
    navigator = Navigator(robot_scenario(PLANT))
    navigator.update_cloud(rays * ranges[..., None], pose=ORIGIN)
    assert np.hypot(*navigator.returns.T).min() == pytest.approx(2)


def test_a_single_pixel_that_stays_in_its_place_counts_from_the_third_cloud():
    navigator, counts = Navigator(robot_scenario(PLANT)), []
    for x in 0.1 * np.arange(4):
        depths = np.full((90, 160), 3.0 - x)
        depths[45, 80] = 1.5 - x
        navigator.update_cloud(cloud(depths), pose=(x, 0, 0))
        counts.append(len(near(navigator)))
    assert [count > 0 for count in counts] == [False, False, True, True]


def test_a_near_leg_in_a_cloud_of_voxels_is_no_ghost():
    wall = [[3, y, z] for y in np.arange(-2, 2, 0.05) for z in np.arange(-0.5, 1, 0.05)]
    points = np.array(wall + [[0.6, 0.1, z] for z in np.arange(-0.3, 0.3, 0.05)])
    navigator = Navigator(robot_scenario(PLANT))
    navigator.update_cloud(points[np.lexsort(points.round(3).T)], pose=ORIGIN)
    assert len(near(navigator))


def test_among_ghosts_a_robot_is_as_quick_and_goes_round_a_leg_that_only_the_camera_sees():
    def run(ghosts):
        plant = {**PLANT, "sensors": [{**CAMERA, "pose": [0.1, 0, 0.4, 0, 0.15, 0]}]}
        world = {"walls": [box(-1, -2, 5, 2)], "discs": [[1.8, 0.03, 0.01]]}
        camera = {"ghosts": ghosts, "noise": 0.003}
        return simulate_robot(robot_scenario(plant, camera=camera, **world).with_goal([3.5, 0]))

    haunted, clean = run(30), run(0)
    assert haunted.outcome == clean.outcome == "reached"
    assert haunted.min_barrier > 0.03
    assert haunted.time < 1.2 * clean.time


def test_a_cloud_in_millimetres_stops_the_robot_and_is_named():
    scenario, points = robot_scenario(PLANT), 1000 * cloud(np.full((9, 16), 0.4))
    navigator = Navigator(scenario)
    assert not navigator.update_cloud(points, pose=ORIGIN)
    command = navigator.filter_velocity(ORIGIN, 0.3, 0)
    assert (command.v, "millimetres" in command.reason) == (0, True)
    inspection = Inspection(scenario.robot, {"/points": scenario.robot.sources[0]})
    inspection.add_cloud("/points", 1, 1, "camera", points)
    assert ["millimetres" in problem.message for problem in inspection.problems()] == [True]


def test_a_3d_lidar_with_no_floor_may_see_only_far_things():
    navigator = Navigator(robot_scenario({**PLANT, "sensors": [{**CAMERA, "open_floor": True}]}))
    assert navigator.update_cloud([[80, 0, 0], [0, 120, 3]], pose=ORIGIN)
    assert not navigator.update_cloud([[800, 0, 0]], pose=ORIGIN)
