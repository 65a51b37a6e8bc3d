"""The controller on a site: grids from topics and files, the localizer, and speed limits."""

import math
from importlib.util import find_spec

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid
from PIL import Image
from robot_ros_harness import ForeignRobot, pose_stamped, robot_file
from ros_harness import LATCHED


def wall(frame):
    """Return a grid that is turned by a right angle, and is occupied from x = 1.5 to 2."""
    message = OccupancyGrid(data=[100] * 40)
    message.header.frame_id = frame
    message.info.width, message.info.height, message.info.resolution = 40, 1, 0.5
    message.info.origin = pose_stamped(2, -10, math.pi / 2).pose
    return message


def speeds_settle_at(robot, speed):
    robot.until(lambda: [v for v, _ in robot.velocities(5)] == pytest.approx([speed] * 5))


def test_grids_and_the_speed_limit_outlast_a_change_of_the_scenario(ros):
    ros.ready(ros.start("controller", scenario=robot_file(ros.folder), map_frame="odom"))
    robot = ForeignRobot(ros)
    masks = ros.node.create_publisher(OccupancyGrid, "keepout_filter_mask", LATCHED)
    masks.publish(wall("elsewhere"))
    robot.says("rejected the keep-out mask: it is in frame 'elsewhere'")
    robot.go_to((1.75, 0.0))
    robot.never_moves()

    masks.publish(wall("odom"))
    robot.until(lambda: robot.status == "blocked")
    assert ros.set("controller", {"speed_limit": 0.3}).successful
    assert ros.set("controller", {"gains.alpha": 1.1}).successful
    robot.go_to((1.8, 0.0))
    robot.until(lambda: robot.status == "blocked")
    assert robot.pose[0] < 1.3

    refusal = ros.set("controller", {"keep_out": "gone.yaml"})
    assert "gone.yaml: cannot be read" in refusal.reason
    Image.fromarray(np.full((2, 2), 255, np.uint8)).save(ros.folder / "free.png")
    keys = "resolution: 1, origin: [0, 0, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.2"
    (ros.folder / "free.yaml").write_text(f"{{image: free.png, {keys}}}")
    assert ros.set("controller", {"keep_out": str(ros.folder / "free.yaml")}).successful
    robot.go_to((50.0, 0.0))
    speeds_settle_at(robot, 0.3)
    assert ros.set("controller", {"speed_limit": 0}).successful
    robot.until(lambda: robot.pose[0] > 2.5 and robot.velocity[0] > 0.9)

    ros.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(wall("odom"))
    robot.go_to((1.75, 0.0))
    robot.until(lambda: robot.status == "blocked")


def test_with_no_localizer_a_map_is_done_without_and_a_mask_stops_the_robot(ros):
    ros.ready(ros.start("controller", scenario=robot_file(ros.folder)))
    robot = ForeignRobot(ros)
    ros.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(wall("map"))
    robot.says("driving without the map")
    robot.sets_off()
    ros.node.create_publisher(OccupancyGrid, "keepout_filter_mask", LATCHED).publish(wall("map"))
    robot.says("start the localizer, or set map_frame")
    robot.stands()


@pytest.mark.skipif(find_spec("tf2_ros") is None, reason="needs tf2_ros, which has no wheel")
def test_a_zone_follows_a_drifting_map_frame_and_a_silent_localizer_stops_the_robot(ros):
    from tf2_ros import TransformBroadcaster

    zone = {"box": {"lower": [2, -0.3], "upper": [3, 3]}}
    scenario = robot_file(ros.folder, obstacles=[zone])
    ros.ready(ros.start("controller", scenario=scenario, map_timeout=1.0))
    robot, broadcaster, track = ForeignRobot(ros), TransformBroadcaster(ros.node), []

    def localize(_):
        message = TransformStamped(child_frame_id="odom")
        message.header.frame_id, message.header.stamp = "map", ros.node.get_clock().now().to_msg()
        message.transform.translation.y = drift = min(max(robot.pose[0] / 2, 0.0), 1.0)
        message.transform.rotation.w = 1.0
        broadcaster.sendTransform(message)
        track.append((robot.pose[0], robot.pose[1] + drift))

    robot.edit_odom = localize
    robot.go_to((5.0, -1.0))
    robot.until(lambda: robot.status == "reached")
    assert max(y for x, y in track if 2 < x < 3) < -0.5
    robot.repair()
    robot.go_to(robot.ahead(100))
    robot.says("the localizer is silent")
    robot.stands()


@pytest.mark.skipif(find_spec("nav2_msgs") is None, reason="needs nav2_msgs, which has no wheel")
def test_nav2s_speed_limit_and_the_parameter_both_hold(ros):
    from nav2_msgs.msg import SpeedLimit

    ros.ready(ros.start("controller", scenario=robot_file(ros.folder), speed_limit=0.6))
    robot, limits = ForeignRobot(ros), ros.node.create_publisher(SpeedLimit, "speed_limit", 10)
    robot.sets_off()
    for limit, percentage, speed in ((0.2, False, 0.2), (40.0, True, 0.4), (0.0, False, 0.6)):
        limits.publish(SpeedLimit(speed_limit=limit, percentage=percentage))
        speeds_settle_at(robot, speed)
    limits.publish(SpeedLimit(speed_limit=-1.0))
    robot.says("rejected a speed limit of -1")
