"""What `doctor --live` and `replay` find in a robot's data."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from clfcbf_ros.model.robot import DifferentialDrive
from clfcbf_ros.model.sensors import Cloud
from clfcbf_ros.robot.io.inspection.inspection import Inspection

ROBOT = DifferentialDrive(radius=0.2, max_speed=1, max_turn_rate=2, lidar_pose=[0.05, 0, 0])
BEARINGS = np.linspace(-math.pi, math.pi, 360, endpoint=False)
EPOCH = 1.7e9


def inspect(
    edit=lambda time, scan: None, robot=ROBOT, pose=lambda time: (0, 0, 0), lag=0, count=50
):
    """Return an inspection of scans at 10 Hz, each changed by `edit`, which drops it with False."""
    inspection = Inspection(robot, {"/scan": robot.sources[0]}, "/odom")
    noise = np.random.default_rng(0)
    for time in 0.1 * np.arange(count):
        now = EPOCH + time
        inspection.add_odometry(now - 0.005 - lag, now, "odom", pose(time))
        scan = {"stamp": now - 0.11, "received": now, "frame": "laser", "ranges": np.full(360, 3.0)}
        scan.update(angle_min=-math.pi, angle_increment=math.tau / 360, time_increment=0.1 / 360)
        scan.update(range_min=0.05, range_max=12.0)
        if edit(time, scan) is not False:
            scan["ranges"] *= 1 + noise.normal(0, 0.01, len(scan["ranges"]))
            inspection.add_scan("/scan", **scan)
    return inspection


def only_problem(inspection):
    (problem,) = inspection.problems()
    return problem


def setting(beams, value):
    return lambda time, scan: scan["ranges"].__setitem__(beams, value)


def shifted(seconds):
    return lambda time, scan: scan.update(stamp=scan["stamp"] + seconds)


def test_a_sound_robot_has_no_problem_and_its_figures_are_right():
    inspection = inspect()
    assert inspection.problems() == []
    scan = inspection.streams()["/scan"]
    assert (scan["rate"], scan["delay"], scan["frame"], scan["beams"]) == (10, 0.11, "laser", 360)
    assert inspection.streams()["/odom"]["delay"] == 0.005


@pytest.mark.parametrize(
    ("value", "name"), [(math.inf, "+inf"), (math.nan, "NaN"), (0, "zero"), (81.9, "range_max")]
)
def test_the_spelling_of_no_echo(value, name):
    inspection = inspect(setting(slice(40), value))
    assert inspection.streams()["/scan"]["no_echo"] == name
    assert inspection.problems() == []


@pytest.mark.parametrize(
    ("edit", "kind", "words"),
    [
        (lambda time, _: not 2.05 < time < 2.95, "gap", "a gap of 1.00 s at 2.0 s"),
        (lambda time, _: bool(time < 3.05), "gap", "it ends at 3.0 s"),
        (lambda *_: False, "silent", "no message"),
        (lambda t, scan: shifted(-0.3 * (t == 2))(t, scan), "unordered", "1 of 50 stamps"),
        (
            lambda t, scan: scan.update(received=scan["received"] + 0.45 * (t > 4.65)),
            "late",
            "3 of",
        ),
        (lambda _, scan: scan.update(stamp=0.0), "unstamped", "50 of 50"),
        (lambda time, scan: scan.update(frame="ab"[int(time > 1)]), "frames", "'a' and 'b'"),
        (lambda _, scan: scan.update(angle_increment=math.nan), "invalid", "invalid angles"),
        (shifted(3600), "clock", "ahead of the odometry's"),
    ],
)
def test_faults_of_a_stream(edit, kind, words):
    assert any(p.kind == kind and words in p.message for p in inspect(edit).problems())


@pytest.mark.parametrize(
    ("edit", "lag", "changes"),
    [
        (shifted(0.1), 0, {"plant.stamp_at_end": True}),
        (shifted(0.3), -0.2, {"plant.stamp_at_end": True}),  # The robot's clock is ahead.
        (setting(slice(None), 0), 0, {"plant.open_floor": True}),
        (lambda *_: None, 0.195, {"plant.delay": 0.25}),
        (lambda _, scan: scan.update(range_min=0.3), 0, {"plant.margin": 0.16}),
        (lambda time, _: round(10 * time) % 4 == 0, 0, {"plant.scan_timeout": 1.0}),
    ],
)
def test_a_suggested_change_mends_its_problem(edit, lag, changes):
    assert only_problem(inspect(edit, lag=lag)).changes == changes
    mended = replace(ROBOT, **{key.removeprefix("plant."): v for key, v in changes.items()})
    assert inspect(edit, mended, lag=lag).problems() == []


def test_tf_corrects_a_lidars_pose():
    inspection = inspect()
    inspection.set_mount("/scan", Rotation.identity(), np.array([0.06, 0, 0.3]))
    assert inspection.problems() == []
    inspection.set_mount("/scan", Rotation.from_euler("z", 1.5), np.array([-0.04, 0, 0.3]))
    assert only_problem(inspection).changes == {"plant.lidar_pose": [-0.04, 0, 1.5]}
    inspection.set_mount("/scan", Rotation.from_euler("x", math.pi), np.array([0.05, 0, 0.3]))
    assert list(only_problem(inspection).changes.values()) == [True]


@pytest.mark.parametrize(
    ("reach", "pose", "serious", "words"),
    [
        (0.1, lambda _: (0, 0, 0), False, "own body at (0.05, 0.10)"),
        (0.3, lambda _: (0, 0, 0), False, "if they are the robot's own body"),
        (0.3, lambda time: (0, 0, time), True, "m outside the outline, wherever"),
        (0.3, lambda time: (time, 0, 0), True, "wherever"),
    ],
)
def test_a_post_on_the_robot(reach, pose, serious, words):
    problem = only_problem(inspect(setting(slice(269, 272), reach), pose=pose))
    assert (problem.kind, problem.serious) == ("body", serious)
    assert words in problem.message


def test_neither_a_wall_alongside_nor_a_post_that_is_left_behind_is_the_robot():
    def wall(_, scan):
        scan["ranges"][200:340] = 0.3 / np.sin(BEARINGS[200:340])

    def post(time, scan):
        scan["ranges"][269:272] = 0.3 if time < 3.8 else 3.0

    assert inspect(wall, pose=lambda time: (time, 0, 0)).problems() == []
    assert inspect(post, pose=lambda time: (2 * max(time - 3.8, 0), 0, 0)).problems() == []


def test_a_camera_with_an_optical_frame():
    camera = Cloud(topic="points", name="camera", pose=[0.1, 0, 0.5])
    robot = DifferentialDrive(
        radius=0.2, height=0.6, max_speed=1, max_turn_rate=2, sensors=(camera,)
    )
    inspection = Inspection(robot, {"/points": camera})
    # An arm 0.2 m ahead of the lens and 0.05 m to its right, the floor, and no echo.
    points = [[0.05, 0.1, 0.2], [-0.1, 0.5, 0.2], [math.nan] * 3]
    for time in EPOCH + 0.1 * np.arange(10):
        inspection.add_cloud("/points", time - 0.03, time, "depth_optical_frame", points)
    optical = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])
    inspection.set_mount("/points", optical, np.array([0.1, 0, 0.45]))
    assert "returns stay at (0.30, -0.05), up to" in only_problem(inspection).message
    inspection.set_mount(
        "/points", Rotation.from_euler("y", 0.3) * optical, np.array([0.1, 0, 0.5])
    )
    assert inspection.problems()[0].changes == {camera.key("pose"): [0.1, 0, 0.5, 0, 0.3, 0]}


def test_its_memory_does_not_grow():
    sizes = [len(pickle.dumps(inspect(count=count))) for count in (1000, 2000)]
    assert sizes[1] < sizes[0] + 100
