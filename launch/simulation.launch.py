"""Run a scenario on the four nodes, print its outcome and shut down."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from clfcbf_ros.nodes.launching import common_arguments, flag, has_clf, is_robot, node, rviz
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": ("simulation_1", "A scenario file, or the name of a shipped scenario."),
    "adaptive": ("true", "Change the CLF's shape to remove deadlocks."),
    "use_sim_time": ("true", "Run in lockstep on the plant's clock, not on wall time."),
    "rviz": ("false", "Show the run in RViz."),
    "start": ("", "The first state, such as [9, -1], in place of the scenario's."),
    "real_time_factor": ("1", "On simulated time, the most seconds per real one. 0: no limit."),
    "exit_when_done": ("true", "Shut down once the run has an outcome."),
    "shapes_file": ("", "A saved compatibilization of the scenario, in place of a search."),
}


def nodes(context):
    given = context.launch_configurations
    robot = is_robot(context)
    shared = {
        "scenario": given["scenario"],
        "start": given["start"],
        "use_sim_time": flag(context, "use_sim_time"),
    }
    plant = {
        "real_time_factor": given["real_time_factor"],
        "exit_when_done": flag(context, "exit_when_done"),
    }
    controller = {"adaptive": flag(context, "adaptive"), "expect_shapes": True}
    actions = [
        node(context, "controller", {**shared, **controller}),
        node(context, "plant", {**shared, **plant}, ends_run=True),
    ]
    # A robot's navigator finds its own shapes, for the obstacles that it sees.
    if not robot and has_clf(context):
        saved = {"shapes_file": given["shapes_file"]}
        actions.append(node(context, "shape_controller", shared))
        actions.append(node(context, "compatibilizer", {**shared, **saved}))
    if flag(context, "rviz"):
        config = "robot.rviz" if robot else "simulation.rviz"
        actions.append(rviz(context, config, shared["use_sim_time"]))
    return actions


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, *common_arguments(), OpaqueFunction(function=nodes)])
