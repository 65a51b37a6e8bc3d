"""What ``clfcbf doctor`` checks on this computer. None of it may fail with the libraries."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal, NamedTuple

from clfcbf_ros.cli import text
from clfcbf_ros.errors import ClfCbfError, located
from clfcbf_ros.libraries import LIBRARIES, Library, LibraryError, explained

if TYPE_CHECKING:
    from clfcbf_ros.model.scenario import Scenario

# What a ROS installation may lack, and what is then lost.
_ROS_PARTS = {
    "launch_ros": "ros2 launch is not available; 'clfcbf run' starts the nodes without it",
    "tf2_ros": "a robot takes goals in the odometry's frame only, and sensor poses go unchecked",
    "nav2_msgs": "a robot serves no navigate_to_pose or follow_path",
}


class Check(NamedTuple):
    """One line of the report. A note is no failure."""

    name: str
    status: Literal["ok", "note", "failed"]
    message: str


def check_libraries() -> Iterator[Check]:
    """Import each library. One that fails only because of another is left out."""
    versions = [f"Python {sys.version.split()[0]}"]
    failures: dict[str, tuple[Library, str]] = {}
    for library in LIBRARIES:
        try:
            versions.append(f"{library.name} {_version(library)}")
        except LibraryError as error:
            failures.setdefault(str(error).split()[0], (library, str(error)))
    yield Check("libraries", "ok", ", ".join(versions))
    for library, message in failures.values():
        if library.needed_for:
            yield Check(library.name, "note", f"for {library.needed_for} only: {message}")
        else:
            yield Check(library.name, "failed", message)


def _version(library: Library) -> str:
    with explained():
        import_module(library.module)
    package = sys.modules[library.module.partition(".")[0]]
    if version := vars(package).get("__version__"):
        return str(version)
    from importlib import metadata

    try:
        return metadata.version(library.name)
    except metadata.PackageNotFoundError:
        return "of an unknown version"


def check_ros() -> Iterator[Check]:
    """Load all that the nodes need. A ROS that is absent is a note, and a broken one a failure."""
    try:
        with explained():
            middleware = import_module("rclpy").get_rmw_implementation_identifier()
            for module in ("rclpy.node", "clfcbf_ros.nodes.robot.controller"):
                import_module(module)
    except LibraryError as error:
        cause = error.__cause__
        if isinstance(cause, ModuleNotFoundError) and cause.name == "rclpy":
            yield Check("ROS", "note", f"all but the nodes works without it. {error}")
        else:
            yield Check("ROS", "failed", str(error))
        return
    yield Check("ROS", "ok", f"{os.environ.get('ROS_DISTRO') or 'rclpy'}, with {middleware}")
    for module, loss in _ROS_PARTS.items():
        if find_spec(module) is None:
            yield Check(module, "note", f"not installed, so {loss}")


def check_cache() -> Check:
    """Find the folder that keeps machine code from one start to the next."""
    from clfcbf_ros.jit.cache import cache_folder

    if (folder := cache_folder()) is None:
        words = "no folder is writable, so every start compiles: set NUMBA_CACHE_DIR to one that is"
        return Check("cache", "failed", words)
    return Check("cache", "ok", str(folder))


def check_scenario(source: str) -> tuple[Check, Scenario | None]:
    """Read the scenario, and return it if it is sound."""
    from clfcbf_ros.model.files.scenario_file import load_scenario

    try:
        scenario = load_scenario(source)
    except ClfCbfError as error:
        return Check("scenario", "failed", str(error)), None
    if scenario.robot is not None:
        what = f"a robot with {text.counted(len(scenario.robot.sources), 'sensor')}"
    else:
        what = f"a plant with {text.counted(scenario.plant.state_dim, 'state')}"
    return Check("scenario", "ok", f"{source}: {what}"), scenario


def check_compiling(
    source: str | None, scenario: Scenario | None, with_ros: bool, progress: Callable[[str], None]
) -> Check:
    """Compile all that a command or a launch can need."""
    from clfcbf_ros.cli.warm_up import compiling, stages

    began, parts = time.monotonic(), stages(scenario, with_ros)
    with compiling() as work:
        for number, (name, part) in enumerate(parts, 1):
            progress(f"Compiling {number} of {len(parts)}: {name}")
            try:
                with explained(), located(source=source or ""):
                    work.run(name, part)
            except ClfCbfError as error:
                return Check("compiled", "failed", f"{name}: {error}")
    if new := work.count:
        words = f"{text.counted(new, 'function')} in {time.monotonic() - began:.0f} s"
        return Check("compiled", "ok", f"{words}; later starts compile nothing")
    return Check("compiled", "ok", "nothing was left to compile")
