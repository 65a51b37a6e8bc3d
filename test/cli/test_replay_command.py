"""clfcbf replay, on bags that rosbags writes and on real ones."""

import math
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

from benchmarks.recordings import Recorder, room_ranges
from clfcbf_ros import load_scenario
from clfcbf_ros.robot.io.wiring import ODOMETRY, End, Graph, find_wiring

FORMS = {"run.bag": "mcap", "sqlite": "sqlite3", "mcap": "mcap"}
ROBOT = "plant: {type: differential_drive, radius: 0.2, max_speed: 1, max_turn_rate: 2%s}\n"
ROBOT += "simulation: {dt: 0.05}"
TWO = """, height: 0.5, sensors: [{name: front, type: scan, topic: front_scan, pose: [0.1, 0]},
  {name: rear, type: scan, topic: rear_scan, pose: [-0.1, 0, 3.1416]},
  {name: camera, type: cloud, topic: points, pose: [0.1, 0, 0.3]}]"""


@pytest.fixture(autouse=True)
def _robots(_empty_folder):
    Path("one.yaml").write_text(ROBOT % "")
    Path("many.yaml").write_text(ROBOT % TWO)


@pytest.fixture
def replay(clfcbf):
    def call(line):
        done = clfcbf(f"replay {line} --json --no-progress")
        assert done.status == 0, done.stderr
        return done.report

    return call


def drive_at_the_wall(path, storage="mcap", space="", skip=lambda time: False, mount=(0, 0, 0)):
    """From x = 0 at 0.5 m/s until the outline is 5 cm from the wall at x = 3, past a walker."""
    with Recorder(Path(path), storage) as bag:
        links = ("base_link", "mast", (*mount[:2], 0.0)), ("mast", "laser", (0.0, 0.0, mount[2]))
        bag.transforms(f"{space}/tf_static", 0, *links)
        for k in range(111):
            time, pose = k / 20, (k / 40, 0.0, 0.0)
            bag.odometry(f"{space}/odom", time, pose, (0.5, 0.0))
            bag.write(f"{space}/cmd_vel", time, bag.twist(0.5, 0.0))
            if k % 2 == 0 and not skip(time):
                walker = 1 - 0.6 * time, 1.5, 0.2
                bag.scan(f"{space}/scan", time, room_ranges(pose, discs=[walker]))
    return Path(path)


def stand(path, *topics, seconds=1):
    with Recorder(Path(path)) as bag:
        for k in range(10 * seconds):
            for topic in topics:
                bag.scan(topic, k / 10, room_ranges((0, 0, 0)), frame=topic[1:])
    return path


def kinds(report):
    return [problem["kind"] for problem in report["problems"]]


def test_each_format_gives_the_same_true_report(replay):
    report, *others = (replay(f"one.yaml {drive_at_the_wall(*form)}") for form in FORMS.items())
    assert others == [report, report]
    assert (report["scans"], report["commands"], report["duration"]) == (56, 111, 5.5)
    assert (report["complete"], report["problems"], report["notes"]) == (True, [], [])
    assert report["least_clearance"]["distance"] == pytest.approx(0.05, abs=0.005)
    assert report["least_clearance"]["time"] == 5.5
    [track] = report["tracks"]
    assert report["moving_tracks"] == 1
    assert track["last"] == pytest.approx([1 - 0.6 * track["end"], 1.5], abs=0.15)
    # From 0.5 m/s the robot needs under 0.5 m to stop, so the filter acts only before the wall.
    first, last = report["interventions"][0], report["interventions"][-1]
    assert 4 < first["start"] < 5.3
    assert "obstacle" in last["reason"]
    assert (last["recorded"], last["filtered"][0]) == ([0.5, 0], pytest.approx(0, abs=0.1))


def test_the_summary_the_picture_and_the_animation(clfcbf):
    bag = drive_at_the_wall("run.bag", space="/robot")
    done = clfcbf(f"replay one.yaml {bag} --plot seen.png")
    assert done.status == 0
    assert "/robot/scan scan, 56 messages at 10.0 Hz" in done.text
    assert "least clearance 0.050 m at 5.50 s" in done.text
    assert "obstacle" in done.text
    assert "100%" in done.stderr
    assert np.ptp(np.array(Image.open("seen.png").convert("L"))) > 200
    assert clfcbf(f"replay one.yaml {bag} --plot seen.gif").status == 0
    assert Image.open("seen.gif").n_frames == 56


def test_a_gap_and_a_wrong_pose_are_problems_and_the_gap_stops_the_robot(replay):
    bag = drive_at_the_wall("run.bag", skip=lambda t: 1 < t < 2.5, mount=(0.2, 0.0, math.pi / 2))
    report = replay(f"one.yaml {bag}")
    assert sorted(kinds(report)) == ["gap", "pose"]
    pose = report["problems"][kinds(report).index("pose")]
    assert pose["changes"] == {"plant.lidar_pose": [0.2, 0, 1.571]}
    stop = report["interventions"][0]
    assert (stop["start"], stop["end"]) == pytest.approx((1.55, 2.45), abs=0.06)
    assert (stop["filtered"], "the scan is stale" in stop["reason"]) == ([0, 0], True)


def test_late_and_unordered_stamps_own_returns_and_a_jump_are_problems(replay):
    with Recorder(Path("run.bag")) as bag:
        for k in range(40):
            time, pose = k / 10, (9.0 * (k > 30), 0.0, k / 10)
            bag.odometry("/odom", time, pose, (0.0, 1.0))
            ranges = room_ranges((0, 0, pose[2]))
            ranges[100:110] = 0.32
            late = 0.8 * (k % 10 == 9)
            bag.scan("/scan", time - late, ranges, late=late)
    assert {"late", "unordered", "body", "jump"} <= set(kinds(replay("one.yaml run.bag")))


def test_without_odometry_the_robot_stands_still_and_the_report_says_so(replay):
    report = replay(f"one.yaml {stand('run.bag', '/base_scan')}")
    assert (report["scans"], report["moving_tracks"], report["interventions"]) == (10, 0, [])
    assert report["least_clearance"]["distance"] == pytest.approx(1.8, abs=1e-3)
    assert "taken to stand still" in report["notes"][0]


def test_an_ambiguous_choice_lists_the_topics_and_names_the_flag(clfcbf, replay):
    bag = stand("run.bag", "/left", "/right")
    error = clfcbf(f"replay one.yaml {bag}").error
    assert "/left and /right" in error
    assert "--scan TOPIC" in error
    assert "--scan NAME=TOPIC" in clfcbf(f"replay many.yaml {bag}").error
    assert "those are /left and /right" in clfcbf(f"replay one.yaml {bag} --scan top").error
    assert "plant.sensors" in clfcbf(f"replay one.yaml {bag} --scan left --scan right").error
    report = replay(f"one.yaml {bag} --scan right")
    assert (report["scans"], report["unused_topics"]) == (10, ["/left"])
    report = replay(f"many.yaml {bag} --scan rear=/left")
    assert report["scans"] == 20
    assert any("camera has no topic" in note for note in report["notes"])


def test_what_only_a_camera_sees_counts(replay):
    table = [[0.9, y, 0.1] for y in np.linspace(-0.3, 0.3, 60)]
    floor = [[0.7, y, -0.3] for y in np.linspace(-0.3, 0.3, 60)]
    with Recorder(Path("run.bag")) as bag:
        for k in range(10):
            bag.scan("/front_scan", k / 10, room_ranges((0.1, 0, 0)))
            bag.cloud("/depth/points", k / 10, table + floor)
    report = replay("many.yaml run.bag")
    assert (report["scans"], report["clouds"]) == (10, 10)
    assert report["least_clearance"]["distance"] == pytest.approx(0.8, abs=0.02)


def test_what_only_a_sonar_hears_counts(replay):
    sensors = "{type: scan, topic: scan, pose: [0, 0]}, {type: range, topic: sonar, pose: [0.2, 0]}"
    Path("sonar.yaml").write_text(ROBOT % f", sensors: [{sensors}]")
    with Recorder(Path("run.bag")) as bag:
        for time in np.arange(10) / 10:
            bag.scan("/scan", time, room_ranges((0, 0, 0)))
            fields = bag.header(time, "sonar"), 0, 0.1, 0.02, 4.0, 0.4
            bag.write("/ultrasound", time, bag.make("sensor_msgs/Range", *fields))
    report = replay("sonar.yaml run.bag")
    assert (report["scans"], report["clouds"], report["ranges"], kinds(report)) == (10, 0, 10, [])
    assert report["least_clearance"]["distance"] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(("name", "storage"), FORMS.items())
def test_a_bag_that_is_cut_short_gives_what_it_has(replay, name, storage):
    bag = drive_at_the_wall(name, storage)
    file = bag if bag.is_file() else next(bag.glob("*.[dm]*"))
    whole = replay(f"one.yaml {file}")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    report = replay(f"one.yaml {bag}")
    assert (whole["complete"], report["complete"], kinds(report)) == (True, False, ["cut_short"])
    assert 2.5 < report["duration"] < 4.5
    assert report["scans"] == pytest.approx(10 * report["duration"], abs=2)
    assert f"ends after {report['duration']:.2f} s" in report["problems"][0]["message"]


@pytest.mark.parametrize("where", [0.25, 0.5, 0.75])
@pytest.mark.parametrize(("name", "storage"), FORMS.items())
def test_a_bag_with_a_hole_is_not_complete(replay, name, storage, where):
    path = drive_at_the_wall(name, storage)
    file = path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")
    data = bytearray(file.read_bytes())
    at = int(where * len(data))
    data[at : at + 8192] = bytes(8192)
    file.write_bytes(data)
    report = replay(f"one.yaml {name}")
    assert (report["complete"], "cut_short" in kinds(report)) == (False, True)


def test_messages_in_a_write_ahead_log_are_read_and_the_bag_is_left_as_it_is(replay):
    whole = replay(f"one.yaml {drive_at_the_wall('live', 'sqlite3')}")
    with closing(sqlite3.connect("live/live.db3")) as recorder:
        last = recorder.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        recorder.executescript("DELETE FROM messages WHERE id > 100; PRAGMA journal_mode = WAL")
        recorder.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", last)
        recorder.commit()
        shutil.copytree("live", "killed", ignore=shutil.ignore_patterns("metadata.yaml"))
    before = {file: file.read_bytes() for file in Path("killed").iterdir()}
    report = replay("one.yaml killed")
    assert (report["scans"], report["complete"]) == (whole["scans"], False)
    assert {file: file.read_bytes() for file in Path("killed").iterdir()} == before


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_metadata_with_another_qos_or_a_higher_count_than_the_file(replay, storage):
    whole = replay(f"one.yaml {drive_at_the_wall('run', storage)}")
    metadata = Path("run/metadata.yaml")
    text = yaml.safe_load(metadata.read_text())
    topics = text["rosbag2_bagfile_information"]["topics_with_message_count"]
    policies = {"history": "keep_last", "reliability": "reliable", "durability": "volatile"}
    never = {"sec": 0, "nsec": 0}
    policies |= dict.fromkeys(("deadline", "lifespan", "liveliness_lease_duration"), never)
    policies |= {"depth": 7, "liveliness": "automatic", "avoid_ros_namespace_conventions": False}
    for topic in topics:
        topic["topic_metadata"]["offered_qos_profiles"] = [policies]
    metadata.write_text(yaml.safe_dump(text))
    assert replay("one.yaml run") == whole
    topics[0]["message_count"] += 1
    metadata.write_text(yaml.safe_dump(text))
    assert not replay("one.yaml run")["complete"]


def test_an_old_ros_1_format_is_named(clfcbf):
    Path("old.bag").write_bytes(b"#ROSRECORD V1.2\n" + bytes(100))
    assert "a ROS 1 bag of format 1.2" in clfcbf("replay one.yaml old.bag").stderr


def test_a_folder_without_its_metadata_is_read_whole(replay):
    bag = drive_at_the_wall("run")
    whole = replay(f"one.yaml {bag}")
    (bag / "metadata.yaml").unlink()
    assert replay(f"one.yaml {bag}") == whole


def test_what_is_no_bag_or_has_no_usable_topic_gets_one_line(clfcbf):
    Path("empty.bag").touch()
    Path("words.bag").write_text("hello")
    Path("stub.bag").write_bytes(b"#ROSBAG V2.0\n\xff\xff\xff\xff")
    Path("folder").mkdir()
    with sqlite3.connect("other.db3") as database:
        database.execute("CREATE TABLE cats (name)")
    with Recorder(Path("commands.bag")) as bag:
        bag.write("/cmd_vel", 0, bag.twist(0.0, 0.0))
    for name, cause in {
        "missing.bag": "No such file",
        "empty.bag": "is no bag",
        "words.bag": "is no bag",
        "folder": "is no bag",
        "stub.bag": "no message can be read",
        "other.db3": "no message can be read",
        "commands.bag": "no topic has a sensor_msgs/LaserScan; it has /cmd_vel",
    }.items():
        assert f"{name}: " in (error := clfcbf(f"replay one.yaml {name}").error)
        assert cause in error
    assert "differential_drive" in clfcbf("replay head_on commands.bag").error


def test_it_needs_no_ros_and_names_its_extra(clfcbf_process):
    line = f"replay one.yaml {stand('run.bag', '/scan')} --json"
    assert clfcbf_process(line, without=["rclpy"]).report["scans"] == 10
    assert '".[replay]"' in clfcbf_process(line, without=["rosbags"]).error


@pytest.mark.skipif(not os.environ.get("CLFCBF_DATA"), reason="CLFCBF_DATA is not set")
def test_a_real_bag_gives_one_report_in_every_format(replay):
    source = Path(os.environ["CLFCBF_DATA"], "bags", "scan_and_cloud.bag")
    line = "many.yaml {} --scan front=/sick_lms_1xx/scan --cloud /cloud"
    report = replay(line.format(source))
    assert (report["scans"], report["clouds"]) == (89, 89)
    for storage in ("sqlite3", "mcap"):
        convert = ["--src", source, "--dst", storage, "--dst-storage", storage]
        subprocess.check_call([sys.executable, "-m", "rosbags.convert", *convert])
        assert replay(line.format(storage)) == report


def test_of_a_jackals_two_odometries_it_takes_the_one_that_the_doctor_takes(replay):
    raw, filtered = "/j100/platform/odom", "/j100/platform/odom/filtered"
    with Recorder(Path("run.bag")) as bag:
        bag.scan("/j100/scan", 0, room_ranges((0, 0, 0)))
        bag.write("/j100/cmd_vel", 0, bag.twist(0.0, 0.0))
        for topic in (raw, filtered):
            bag.odometry(topic, 0, (0.0, 0.0, 0.0), (0.0, 0.0))
    graph = Graph([End(topic, ODOMETRY, "/driver") for topic in (raw, filtered)], [])
    assert find_wiring(graph, load_scenario("one.yaml").robot.sources, {}).odometry == filtered
    assert replay("one.yaml run.bag")["unused_topics"] == [raw]


def test_a_sideways_command_and_a_cars_own_are_judged(clfcbf, replay):
    car = "ackermann, wheelbase: 0.2, max_steering_angle: 0.4"
    for name, base in (("omni", "omnidirectional"), ("car", car)):
        Path(f"{name}.yaml").write_text((ROBOT % "").replace("differential_drive", base))
    with Recorder(Path("run.bag")) as bag:
        for k in range(70):
            time, pose = k / 20, (0.0, k / 40, 0.0)
            bag.odometry("/odom", time, pose, (0.0, 0.0, 0.5))
            bag.scan("/scan", time, room_ranges(pose))
            bag.write("/cmd_vel", time, bag.twist(0.0, 0.0, 0.5))
            bag.drive("/drive", time, 0.1, 0.6)
    first = replay("omni.yaml run.bag")["interventions"][0]
    assert (first["start"] > 2, first["recorded"]) == (True, [0, 0, 0.5])
    assert "(v, omega, vy)" in clfcbf("replay omni.yaml run.bag").text
    assert "cannot move sideways" in replay("one.yaml run.bag")["interventions"][0]["reason"]
    first = replay("car.yaml run.bag --cmd-vel drive")["interventions"][0]
    assert first["filtered"] == pytest.approx([0.1, 0.5 * math.tan(0.4)], abs=1e-4)
    assert "no steered wheels" in str(replay("one.yaml run.bag --cmd-vel drive")["problems"])
