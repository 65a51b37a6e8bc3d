"""Nav2's actions, with the real nav2_msgs and a plain rclpy client, on the simulated robot."""

import json
import math
from types import SimpleNamespace

import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry, Path
from rclpy.action import ActionClient
from robot_ros_harness import FAR, STOP, ForeignRobot, pose_stamped, robot_file
from ros_harness import LATCHED
from std_msgs.msg import String
from std_srvs.srv import SetBool

from benchmarks.floors import CAR, OMNI

nav2 = pytest.importorskip("nav2_msgs.action", reason="needs nav2_msgs, which has no wheel")

SUCCEEDED, ABORTED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_ABORTED
CODES = nav2.FollowPath.Result


class Commander:
    """Sends goals, and keeps each one's handle, feedback and future result."""

    def __init__(self, ros, until, follow_path="follow_path"):
        self._until = until
        self.navigation = ActionClient(ros.node, nav2.NavigateToPose, "navigate_to_pose")
        self.touring = ActionClient(ros.node, nav2.NavigateThroughPoses, "navigate_through_poses")
        self.following = ActionClient(ros.node, nav2.FollowPath, follow_path)

    def go_to(self, *goal, frame="odom"):
        request = nav2.NavigateToPose.Goal(pose=pose_stamped(*goal, frame=frame))
        return self._send(self.navigation, request)

    def go_through(self, *goals, frame="odom"):
        request, poses = (
            nav2.NavigateThroughPoses.Goal(),
            [pose_stamped(*goal, frame=frame) for goal in goals],
        )
        setattr(
            *(request.poses, "goals") if hasattr(request.poses, "goals") else (request, "poses"),
            poses,
        )
        return self._send(self.touring, request)

    def follow(self, *points):
        path = Path(poses=[pose_stamped(*point) for point in points])
        return self._send(self.following, nav2.FollowPath.Goal(path=path))

    def ending(self, goal):
        self._until(goal.result.done)
        return goal.result.result().status, goal.result.result().result

    def _send(self, client, request):
        self._until(client.server_is_ready)
        feedback = []
        sent = client.send_goal_async(request, lambda message: feedback.append(message.feedback))
        self._until(sent.done)
        handle = sent.result()
        return SimpleNamespace(handle=handle, feedback=feedback, result=handle.get_result_async())


@pytest.fixture(scope="module")
def yard(shared_ros):
    """Our simulated robot, with a post ahead of it and a closed pen behind it."""
    ros = shared_ros
    pen = [[-3, -1], [-1, -1], [-1, 1], [-3, 1], [-3, -1]]
    scenario = robot_file(
        ros.folder, start=[0, 0, 0], world={"discs": [[1, 0, 0.2]], "walls": [pen]}
    )
    ros.start("plant", scenario=scenario, send_goal=False)
    ros.start("controller", scenario=scenario, blocked_timeout=1)
    poses, commands = ros.listen("odom", Odometry), ros.listen("cmd_vel", Twist)
    statuses = ros.listen("controller/status", String, LATCHED)
    ros.until(lambda: poses and commands and statuses)
    return SimpleNamespace(
        ros=ros,
        commander=Commander(ros, ros.until),
        commands=commands,
        topic=ros.node.create_publisher(PoseStamped, "goal_pose", 1),
        position=lambda: (poses[-1].pose.pose.position.x, poses[-1].pose.pose.position.y),
        poses=poses,
        goal=lambda: json.loads(statuses[-1].data)["goal"],
    )


def test_it_drives_to_a_goal_and_along_a_path_with_feedback(yard):
    goal = yard.commander.go_to(2, 0, 1.0)
    status, result = yard.commander.ending(goal)
    assert (status, result.error_code) == (SUCCEEDED, 0)
    assert math.dist(yard.position(), (2, 0)) < 0.06
    first, last = goal.feedback[0], goal.feedback[-1]
    assert first.distance_remaining > 1.5 > 0.06 > last.distance_remaining
    assert last.navigation_time.sec >= 2
    assert last.current_pose.header.frame_id == "odom"
    assert last.current_pose.pose.orientation.z == pytest.approx(math.sin(0.5), abs=0.05)

    path = yard.commander.follow((2, 0), (2, 1.5), (0, 1.5, math.pi))
    assert yard.commander.ending(path)[0] == SUCCEEDED
    assert math.dist(yard.position(), (0, 1.5)) < 0.06
    assert path.feedback[0].distance_to_goal == pytest.approx(3.5, abs=0.3)
    assert max(feedback.speed for feedback in path.feedback) > 0.5
    yard.ros.until(lambda: yard.goal() is None)


def test_a_new_goal_replaces_the_old_and_a_cancel_stops_the_robot(yard):
    old, new = yard.commander.follow((0, 1.5), (0, FAR)), yard.commander.go_to(1, FAR)
    status, result = yard.commander.ending(old)
    assert (status, result.error_msg) == (ABORTED, "a new goal replaced it")
    yard.ros.until(lambda: new.feedback and yard.commands[-1].linear.x > 0.5)
    new.handle.cancel_goal_async()
    assert yard.commander.ending(new)[0] == GoalStatus.STATUS_CANCELED
    yard.ros.until(lambda: yard.goal() is None and yard.commands[-1] == Twist())
    seen = len(yard.commands)
    yard.ros.until(lambda: len(yard.commands) > seen + 5)
    assert all(command == Twist() for command in yard.commands[seen:])


def test_a_cancel_that_crosses_a_replan_stops_the_robot(yard):
    """Nav2 has not yet seen its new path accepted, so it cancels the one before."""
    here = yard.position()
    old = yard.commander.follow(here, (here[0], FAR))
    yard.ros.until(lambda: old.feedback and yard.commands[-1].linear.x > 0.2)
    new = yard.commander.follow(here, (here[0], FAR + 1))
    old.handle.cancel_goal_async()
    assert yard.commander.ending(old)[0] == GoalStatus.STATUS_CANCELED
    assert yard.commander.ending(new)[1].error_msg == "the path that it replaced was cancelled"
    yard.ros.until(lambda: yard.goal() is None and yard.commands[-1] == Twist())


def test_it_passes_each_pose_in_turn_and_refuses_a_bad_one_at_once(yard):
    for bad in ([], [(0, 3), (math.nan, 0)]):
        status, result = yard.commander.ending(yard.commander.go_through(*bad))
        assert (status, result.error_code) == (ABORTED, CODES.INVALID_PATH)
    seen, waypoints = len(yard.poses), [(2.5, 3, 3.0), (0, 5), (0, 2.5, 1.0)]
    tour = yard.commander.go_through(*waypoints)
    assert yard.commander.ending(tour)[0] == SUCCEEDED
    track = [(p.pose.pose.position.x, p.pose.pose.position.y) for p in yard.poses[seen:]]
    rest = iter(track)
    assert all(any(math.dist(at, pose[:2]) <= 0.7 for at in rest) for pose in waypoints)
    assert math.dist(yard.position(), (0, 2.5)) < 0.06
    left = [feedback.number_of_poses_remaining for feedback in tour.feedback]
    assert left == sorted(left, reverse=True)
    assert set(left) == {1, 2, 3}
    assert tour.feedback[0].distance_remaining > math.hypot(2.5, 2) + 2.5


def test_a_topic_ends_the_action_and_a_bad_goal_does_not(yard):
    goal = yard.commander.go_to(0, FAR)
    status, result = yard.commander.ending(yard.commander.go_to(0, 0, frame="moon"))
    assert (status, result.error_code) == (ABORTED, getattr(result, "TF_ERROR", CODES.TF_ERROR))
    assert "'moon'" in result.error_msg
    assert yard.commander.ending(yard.commander.follow())[1].error_code == CODES.INVALID_PATH
    assert not goal.result.done()
    yard.ros.until(goal.result.done, lambda: yard.topic.publish(pose_stamped(0, 2)), period=0.2)
    assert yard.commander.ending(goal)[0] == ABORTED
    yard.ros.until(lambda: math.dist(yard.position(), (0, 2)) < 0.06)


def test_a_robot_that_stays_blocked_aborts_with_the_reason(yard):
    status, result = yard.commander.ending(yard.commander.go_to(1, 0))  # Inside the post.
    assert (status, result.error_code) == (ABORTED, CODES.FAILED_TO_MAKE_PROGRESS)
    assert result.error_msg.startswith("blocked: ")
    yard.ros.until(lambda: yard.goal() is None)


def test_as_nav2s_follower_it_hears_nothing_else_and_no_client_is_left_waiting(ros):
    settings = {"mode": "follow", "follow_path": "controller/follow_path", "blocked_timeout": 0.5}
    process = ros.start("controller", scenario=robot_file(ros.folder), **settings)
    ros.ready(process)
    robot = ForeignRobot(ros)
    commander = Commander(ros, robot.until, "controller/follow_path")
    path = commander.follow((0, 0), (FAR, 0))
    robot.moves()
    assert (robot.goal.get_subscription_count(), robot.plan.get_subscription_count()) == (0, 0)
    assert not commander.navigation.server_is_ready()

    # A pause is no fault, however long.
    ros.client(SetBool, "controller/enable").call_async(SetBool.Request(data=False))
    robot.stands(20)
    assert not path.result.done()
    ros.client(SetBool, "controller/enable").call_async(SetBool.Request(data=True))
    robot.moves()

    # A planner that sends its path again and again does not hide a fault.
    robot.edit_scan = lambda _: False
    paths = [path]
    for _ in range(15):
        paths.append(commander.follow((0, 0), (FAR, 0)))
        robot.until(lambda: len(paths[-1].feedback) > 1 or paths[-1].result.done())
    reasons = [commander.ending(path)[1].error_msg for path in paths]
    assert any(reason.startswith("stopped: the scan is stale") for reason in reasons[:-1])

    robot.repair()
    robot.stands(2)
    path = commander.follow((0, 0), (FAR, 0))
    robot.moves()
    commander.follow()
    assert "a later plan failed" in commander.ending(path)[1].error_msg
    path = commander.follow((0, 0), (FAR, 0))
    robot.moves()
    process.popen.terminate()
    assert commander.ending(path)[1].error_msg == "the controller is shutting down"
    robot.until(lambda: not process.running and robot.velocity == STOP)


@pytest.mark.parametrize("base", [OMNI, CAR], ids=["omnidirectional", "ackermann"])
def test_the_other_bases_take_both_actions(ros, base):
    scenario = robot_file(ros.folder, base, start=[0, 0, 0], world={"discs": [[0, -1, 0.2]]})
    ros.start("plant", scenario=scenario, send_goal=False)
    ros.start("controller", scenario=scenario)
    poses, commands = ros.listen("odom", Odometry), ros.listen("cmd_vel", Twist)
    ros.until(lambda: poses and commands)
    commander = Commander(ros, ros.until)
    assert commander.ending(commander.go_to(1.6, 0.5, 0.5))[0] == SUCCEEDED
    assert commander.ending(commander.follow((1.6, 0.5), (2.6, 1), (4, 1)))[0] == SUCCEEDED
    end = poses[-1].pose.pose.position
    assert math.dist((end.x, end.y), (4, 1)) < 0.1
