"""What the launch files share. Only they import this module, which needs launch_ros."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch.actions import DeclareLaunchArgument, LogInfo, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from clfcbf_ros.errors import located
from clfcbf_ros.libraries import explained

PACKAGE = "clfcbf_ros"


def is_robot(context: Any, required: bool = False) -> bool:
    """Tell whether the argument ``scenario`` is a robot. A bad one ends the launch in one line."""
    source = context.launch_configurations["scenario"]
    with explained(), located(source=source):
        from clfcbf_ros.model.files.scenario_file import load_scenario
        from clfcbf_ros.model.robot import required_robot

        robot = load_scenario(source).robot
        return (required_robot(robot) if required else robot) is not None


def has_clf(context: Any) -> bool:
    """Tell whether the argument ``scenario``, which `is_robot` has read, leaves the CLF in use."""
    from clfcbf_ros.model.files.scenario_file import load_scenario

    return load_scenario(context.launch_configurations["scenario"]).predictive is None


def common_arguments() -> list[Any]:
    """Return the arguments that `node` reads."""
    return [
        DeclareLaunchArgument("namespace", default_value="", description="The nodes' namespace."),
        DeclareLaunchArgument(
            "params_file", default_value="", description="A ROS parameter file for every node."
        ),
    ]


def flag(context: Any, name: str) -> bool:
    """Return a launch argument that is true or false."""
    text = context.launch_configurations[name]
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be true or false, not {text!r}")
    return text.lower() in ("true", "1")


def node(context: Any, name: str, parameters: Mapping[str, Any], *, ends_run: bool = False) -> Any:
    """Return the action that starts one executable. Empty parameters are left out.

    A node that is killed starts again. One that exits with an error ends the launch with an error,
    and one that `ends_run` ends it whenever it exits.
    """

    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown:
            return None
        if event.returncode > 0 or (ends_run and event.returncode):
            # Raising is the only way to give ros2 launch an exit status.
            raise RuntimeError(f"{name} failed with exit status {event.returncode}")
        return Shutdown(reason=f"{name} has finished") if ends_run else None

    arguments = context.launch_configurations
    typed = {
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for key, value in parameters.items()
        if value != ""
    }
    return Node(
        package=PACKAGE,
        executable=name,
        name=name,
        namespace=arguments["namespace"],
        parameters=[*filter(None, [arguments["params_file"], typed])],
        output="screen",
        on_exit=on_exit,
        respawn=not ends_run,
        respawn_delay=1.0,
    )


def rviz(context: Any, config: str, use_sim_time: bool) -> Any:
    """Return the action that starts RViz with a shipped configuration, or says that it cannot."""
    try:
        get_package_share_path("rviz2")
    except PackageNotFoundError:
        return LogInfo(msg="rviz2 is not installed: going on without it")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=context.launch_configurations["namespace"],
        arguments=["-d", str(get_package_share_path(PACKAGE) / "config" / config)],
        parameters=[{"use_sim_time": use_sim_time}],
    )
