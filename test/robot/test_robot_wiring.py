"""Choosing among a robot's topics."""

from clfcbf_ros.model.sensors import Cloud, Lidar
from clfcbf_ros.robot.io.wiring import DRIVE, ODOMETRY, SENSOR_TYPES, End, Graph, find_wiring

TWIST, SCAN = "geometry_msgs/msg/Twist", SENSOR_TYPES["scan"]
ONE_LIDAR = [Lidar(topic="scan", pose=[0, 0])]
LAUNCH = "ros2 launch clfcbf_ros robot.launch.py scenario:='my robot.yaml' "


def robots(*prefixes):
    kinds = {"odom": ODOMETRY, "scan": SCAN}
    return Graph(
        [End(f"{p}/{topic}", kind, "/driver") for p in prefixes for topic, kind in kinds.items()],
        [End(f"{p}/cmd_vel", TWIST, "/base") for p in prefixes],
    )


def kinds(wiring):
    return [(problem.kind, problem.serious) for problem in wiring.problems]


def test_of_two_robots_none_is_chosen_in_silence():
    graph = robots("/a", "/b")
    assert kinds(find_wiring(graph, ONE_LIDAR, {})) == [("ambiguous", True)]
    graph.publishers.extend([End("/tf", "tf", "/driver"), End("/clock", "clock", "/gazebo")])
    wiring = find_wiring(graph, ONE_LIDAR, {"namespace": "b"})
    assert wiring.problems == []
    settings = "namespace:=b stamped:=false use_sim_time:=true"
    assert wiring.launch_line("my robot.yaml") == LAUNCH + settings


def test_a_multiplexers_output_is_no_place_for_commands():
    graph = robots("")
    graph.publishers.append(End("/cmd_vel", TWIST, "/twist_mux"))
    graph.subscribers.append(End("/nav_vel", TWIST, "/twist_mux"))
    (problem,) = find_wiring(graph, ONE_LIDAR, {}).problems
    assert problem.serious
    assert "bypass its locks: choose one of its inputs with --cmd-vel (/nav_vel)" in problem.message
    wiring = find_wiring(graph, ONE_LIDAR, {"cmd-vel": "nav_vel"})
    assert wiring.problems == []
    assert wiring.launch_line("my robot.yaml") == LAUNCH + "cmd_vel:=nav_vel stamped:=false"


def test_listed_sensors_keep_their_topics():
    graph = robots("/a")
    graph.publishers.append(End("/a/rear", SCAN, "/driver"))
    sensors = [
        Lidar(topic="rear", name="rear", pose=[0, 0]),
        Cloud(topic="/points", name="eye", pose=[0, 0, 1]),
    ]
    wiring = find_wiring(graph, sensors, {})
    assert list(wiring.sensors) == ["/a/rear", "/points"]
    assert [(p.kind, p.topic) for p in wiring.problems] == [
        ("missing", "/points"),
        ("unused", "/a/scan"),
    ]
    assert not wiring.is_complete


def test_with_no_robot_each_topic_is_missed():
    wiring = find_wiring(Graph([], []), ONE_LIDAR, {})
    assert [problem.topic for problem in wiring.problems] == ["/cmd_vel", "/odom", "/scan"]


def test_a_cars_drive_topic_is_found():
    kinds = {"/drive": "/ackermann_mux", "/teleop": "/ackermann_mux", "/ackermann_cmd": "/vesc"}
    graph = Graph(robots("").publishers, [End(topic, DRIVE, node) for topic, node in kinds.items()])
    line = find_wiring(graph, ONE_LIDAR, {}).launch_line("my robot.yaml")
    assert line == LAUNCH + "cmd_vel:=drive ackermann:=true"
