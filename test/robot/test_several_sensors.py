"""Robots with two lidars or a depth camera, and the layouts of a PointCloud2."""

import math
import struct
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from robot_trials import DISC, ORIGIN, box, open_space, ring, robot_scenario
from scipy.spatial.transform import Rotation

from clfcbf_ros import Navigator, ScenarioError, StateError, dump_scenario, parse_scenario
from clfcbf_ros.robot.io.clouds import cloud_points
from clfcbf_ros.robot.io.inspection.inspection import Inspection
from clfcbf_ros.robot.io.message_filter import MessageFilter
from clfcbf_ros.robot.perception.poses import PoseHistory
from clfcbf_ros.simulation.robot_run import simulate_robot
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

FRONT = {"type": "scan", "name": "front", "topic": "scan", "pose": [0.1, 0, 0]}
REAR = {"type": "scan", "topic": "rear", "pose": [-0.1, 0, math.pi], "timeout": 0.2}
CAMERA = {"type": "cloud", "name": "camera", "topic": "points", "pose": [0.1, 0, 0.4, 0, 0.1, 0]}
TABLE = [2, -0.6, 0.7, 3, 0.5, 0.74]


def robot(*sensors, **keys):
    return {**DISC, "height": 1.0, "sensors": list(sensors), **keys}


def stand(navigator, scenario, periods=1):
    simulator = RobotSimulator(scenario)
    for _ in range(periods):
        simulator.feed(navigator)
        navigator.hold()


@pytest.mark.parametrize("height", [0.4, 0.95])
def test_a_camera_leads_round_a_table_top_that_the_lidar_looks_under(height):
    def run(*sensors):
        world = {"walls": [box(-1, -2, 6, 2)], "boxes": [TABLE], "camera": {"noise": 0.005}}
        return simulate_robot(robot_scenario(robot(*sensors), **world).with_goal([4.5, 0]))

    seeing = run(FRONT, {**CAMERA, "pose": [0.1, 0, height, 0, 0.1, 0]})
    assert seeing.outcome == "reached"
    top = shapely.box(*TABLE[:2], *TABLE[3:5])
    assert shapely.LineString(seeing.states[:, :2]).distance(top) > DISC["radius"] + 0.025
    assert run(FRONT).outcome == "collision"


def test_the_floor_and_what_is_above_the_robot_are_no_obstacles():
    scenario = robot_scenario(robot(CAMERA, height=0.65), boxes=[TABLE, [1, -1, 0, 2, 1, 0.02]])
    navigator = Navigator(scenario)
    stand(navigator, scenario)
    assert len(navigator.returns) == 0
    assert navigator.filter_velocity(ORIGIN, 0.3, 0).status == "ok"


def test_a_table_top_stays_out_of_the_camera_s_view_and_goes_once_it_is_seen_to_be_gone():
    def world(x, *boxes):
        walls = [box(-1, -2, 6, 2)]
        return robot_scenario(robot(FRONT, CAMERA), start=(x, 0, 0), walls=walls, boxes=list(boxes))

    def on_table():
        """Count the cells of 2 cm, to which remembered returns are thinned."""
        inside = shapely.intersects_xy(shapely.box(1.9, -0.7, 2.3, 0.6), navigator.returns)
        return len(np.unique(np.floor(50 * navigator.returns[inside]), axis=0))

    navigator = Navigator(world(0))
    stand(navigator, world(0, TABLE))
    seen = on_table()
    stand(navigator, world(1.75, TABLE), 40)
    assert on_table() == seen > 30
    assert navigator.filter_velocity((1.75, 0, 0), 0.8, 0).v < 0.01
    stand(navigator, world(0))
    assert on_table() == 0


@pytest.mark.parametrize(
    ("optical", "frame", "is_optical"),
    [
        (None, "camera_depth_optical_frame", True),
        (None, "Depth_Optical", True),
        (None, "velodyne", False),
        (True, "", True),
    ],
)
def test_a_cloud_is_placed_by_its_pose_and_the_axes_of_its_frame(optical, frame, is_optical):
    pose = [0.1, -0.05, 0.4, 0.2, 0.3, 1.0]
    camera = {**CAMERA, "pose": pose, **({} if optical is None else {"optical": optical})}
    navigator = Navigator(robot_scenario(robot(camera)))
    x, y, z = Rotation.from_euler("xyz", pose[3:]).inv().apply(np.subtract([1, 2, 0.5], pose[:3]))
    image = np.full((2, 2, 3), np.nan)
    image[0] = [-y, -z, x] if is_optical else [x, y, z], [0, 0, 0]
    assert navigator.update_cloud(image, pose=(5, 0, math.pi / 2), frame=frame)
    assert navigator.returns == pytest.approx(np.array([[3, 1]]), abs=1e-5)


def test_every_source_has_to_be_fresh_and_is_named():
    navigator = Navigator(robot_scenario(robot(FRONT, REAR, CAMERA)))

    def reason():
        return navigator.filter_velocity(ORIGIN, 0.1, 0).reason

    navigator.update_scan(**ring(open_space()), sensor="front")
    assert reason() == "rear: no scan has arrived"
    navigator.update_scan(**ring(open_space()), sensor="rear")
    assert not navigator.update_cloud(np.full((9, 3), np.nan), pose=ORIGIN)
    assert "plant.sensors[camera].open_floor" in reason()
    assert navigator.update_cloud([[2, 0, -0.3]], pose=ORIGIN)
    assert [reason() for _ in range(5)] == [""] * 4 + ["rear: the last scan is 0.25 s old"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda n: n.update_scan(**ring(open_space())), "say which sensor"),
        (lambda n: n.update_scan(**ring(open_space()), sensor="raer"), "did you mean 'rear'"),
        (lambda n: n.update_cloud([[1, 2]], pose=ORIGIN), "rows of"),
        (lambda n: n.update_cloud(np.broadcast_to(1.0, (10**8, 3)), pose=ORIGIN), "limit is"),
    ],
)
def test_a_bad_reading_is_refused(call, words):
    with pytest.raises(StateError, match=words):
        call(Navigator(robot_scenario(robot(FRONT, REAR, CAMERA))))


def test_the_sensors_survive_a_dump():
    camera = {**CAMERA, "optical": False, "min_height": 0.1}
    scenario = robot_scenario(robot(FRONT, {**REAR, "stamp_at_end": True}, camera, scan_timeout=1))
    front, rear, camera = parse_scenario(dump_scenario(scenario)).robot.sources
    assert (front.timeout, rear.timeout, rear.name, rear.stamp_at_end) == (1, 0.2, "rear", True)
    assert (camera.optical, camera.min_height, camera.pose.tolist()) == (False, 0.1, CAMERA["pose"])


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (robot(FRONT, {**REAR, "topic": "scan"}), r"plant.sensors\[1\].topic"),
        (robot({**FRONT, "topic": "my scan"}), "no name of a ROS topic"),
        (robot({**FRONT, "optical": True}), r"plant.sensors\[0\].optical: unknown key"),
        (robot({**CAMERA, "pose": [0, 0]}), "roll, pitch, yaw"),
        (robot(FRONT, lidar_pose=[0.1, 0]), "plant.lidar_pose: has no use"),
        ({**DISC, "sensors": [CAMERA]}, "plant.height: is missing"),
    ],
)
def test_a_wrong_sensor_is_named(plant, words):
    with pytest.raises(ScenarioError, match=words):
        robot_scenario(plant)


def header(seconds):
    stamp = SimpleNamespace(sec=int(seconds), nanosec=round(seconds % 1 * 1e9))
    return SimpleNamespace(stamp=stamp, frame_id="laser")


def cloud_message(order="<", **changes):
    """Two rows of two points, as intensity, z in double precision, y, x, and padding."""
    rows = [
        b"".join(struct.pack(f"{order}Hdff", 7, k + 2, k + 1, k) for k in r)
        for r in ((0, 3), (6, 9))
    ]
    layout = ("intensity", 0, 4), ("z", 2, 8), ("y", 10, 7), ("x", 14, 7)
    fields = [SimpleNamespace(name=n, offset=o, datatype=d) for n, o, d in layout]
    message = {"height": 2, "width": 2, "point_step": 18, "row_step": 39, "fields": fields}
    message.update(data=b"pad".join(rows), is_bigendian=order == ">")
    return SimpleNamespace(**{**message, **changes})


@pytest.mark.parametrize("order", "<>")
def test_a_cloud_of_any_layout_is_read(order):
    assert cloud_points(cloud_message(order)).tolist() == np.arange(12).reshape(4, 3).tolist()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"width": 3}, "needs 108 bytes"),
        ({"fields": []}, "no field 'x'"),
        ({"point_step": 16}, "outside its point_step"),
        ({"width": 10**7}, "the limit is 10,000,000"),
    ],
)
def test_a_malformed_cloud_is_refused(changes, words):
    with pytest.raises(StateError, match=words):
        cloud_points(cloud_message(**changes))


def test_the_inspection_reads_a_cloud_and_reports_one_that_is_refused():
    plant = robot_scenario(robot(CAMERA)).robot
    inspection = Inspection(plant, {"/points": plant.sources[0]})
    inspection.add_message("/points", cloud_message(header=header(1)), 1)
    assert inspection.streams()["/points"]["points"] == 4
    inspection.add_message("/points", cloud_message(header=header(1.1), fields=[]), 1.1)
    assert ["no field 'x'" in problem.message for problem in inspection.problems()] == [True]


@pytest.mark.parametrize("stamp_at_end", [False, True])
def test_a_message_waits_for_the_odometry_and_is_placed_beam_by_beam(stamp_at_end):
    plant = {**DISC, "stamp_at_end": stamp_at_end}
    scenario = robot_scenario(plant, walls=[box(-3, -3, 3, 3)], lidar={"sweep_time": 0.2})
    simulator, navigator, history = RobotSimulator(scenario), Navigator(scenario), PoseHistory()
    intake, poses = MessageFilter(scenario.robot.sources[0], history), []
    for _ in range(12):
        simulator.advance(0.8, 1.5)
        poses.append((100 + simulator.time, tuple(simulator.state), (0.8, 0.0, 1.5)))
    stamp = poses[-1 if stamp_at_end else -5][0]
    intake.add(SimpleNamespace(header=header(stamp), **vars(simulator.scan())))
    history.add(*poses[0], 9)
    assert not intake.deliver(navigator)
    for pose in poses[1:]:
        history.add(*pose, 9)
    assert intake.deliver(navigator)
    assert np.abs(navigator.returns).max(axis=1) == pytest.approx(3, abs=0.01)
