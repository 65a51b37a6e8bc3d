"""Start the compatibilization service alone."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from clfcbf_ros.nodes.launching import common_arguments, node
from launch import LaunchDescription

ARGUMENTS = {
    "scenario": "The node's own scenario: a file or a shipped name. The solve service needs none.",
    "shapes_file": "A saved compatibilization of that scenario, in place of a search.",
    "time_limit": "The longest search for one scenario (s).",
}


def nodes(context):
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    return [node(context, "compatibilizer", given)]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, *common_arguments(), OpaqueFunction(function=nodes)])
