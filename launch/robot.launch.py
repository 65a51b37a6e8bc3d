"""Drive a mobile robot: odometry and a lidar in, velocity commands out."""

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch_ros.actions import SetRemap

from clfcbf_ros.nodes.launching import common_arguments, flag, is_robot, node, rviz
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": (None, "The robot's file, or a shipped one, such as jackal or turtlebot3."),
    "use_sim_time": ("false", "Follow /clock."),
    "rviz": ("false", "Open RViz, whose 2D Goal Pose tool sends the robot off."),
    "plant": ("false", "Start a simulated robot in place of a real one."),
    "mode": ("", "navigate (the default), follow for Nav2's paths, or filter for cmd_vel_in."),
    "release_after": ("", "With nothing to do, stop sending zeros after this long (s)."),
    "follow_path": ("", "Another name for that action."),
    "map": ("", "A map's YAML file; by default, the topic map."),
    "keep_out": ("", "A keep-out mask's YAML file; by default, the topic keepout_filter_mask."),
    "map_frame": ("", "The frame of both, and of the file's obstacles; by default, map."),
}
# Left empty, these keep the value of params_file or of the node.
SWITCHES = {
    "stamped": "true if the base takes a TwistStamped; by default, what it subscribes to.",
    "ackermann": "true if a car takes an AckermannDriveStamped; by default, likewise.",
    "stamped_input": "stamped, for cmd_vel_in; by default, what its source publishes.",
    "goal_topics": "false to ignore goal_pose and plan, as is the default in mode follow.",
    "start_enabled": "false to stand still until controller/enable is called.",
    "tracking": "false to take everything that the sensors see to be at rest.",
    "adaptive": "false for the plain controller, with no reshaping and no detours.",
}
TOPICS = ("odom", "scan", "cmd_vel", "cmd_vel_in", "goal_pose", "plan", "/tf", "/tf_static")


def nodes(context):
    given = context.launch_configurations
    is_robot(context, required=True)
    shared = {
        "scenario": given["scenario"],
        "use_sim_time": flag(context, "use_sim_time"),
        **{name: flag(context, name) for name in SWITCHES if given[name]},
    }
    actions = [SetRemap(topic, given[topic.lstrip("/")]) for topic in TOPICS]
    # A controller that came back by itself would have forgotten that it was disabled.
    names = "mode", "release_after", "follow_path", "map", "keep_out", "map_frame"
    own = {name: given[name] for name in names}
    own["expect_guard"] = True
    actions.append(node(context, "controller", {**shared, **own}, ends_run=True))
    # However the controller ends, the launch then ends this node, which stops the robot.
    actions.append(node(context, "stop_guard", shared))
    if flag(context, "plant"):
        actions.append(node(context, "plant", {**shared, "send_goal": False}, ends_run=True))
    if flag(context, "rviz"):
        actions.append(rviz(context, "robot.rviz", shared["use_sim_time"]))
    return [GroupAction(actions)]


def generate_launch_description():
    arguments = {
        **ARGUMENTS,
        **{name: ("", description) for name, description in SWITCHES.items()},
        **{topic.lstrip("/"): (topic, f"The topic to use for {topic}.") for topic in TOPICS},
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declared, *common_arguments(), OpaqueFunction(function=nodes)])
