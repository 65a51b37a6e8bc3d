"""The libraries that this package imports, and what to say when one is missing or broken."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from clfcbf_ros.errors import ClfCbfError


class LibraryError(ClfCbfError, ImportError):
    """A library cannot be imported. The message names it and the cure, in one line."""


class Library(NamedTuple):
    """One library.

    Attributes:
        module: What to import to see that it works.
        needed_for: Empty if it is always needed.
    """

    name: str
    module: str
    cure: str
    needed_for: str = ""


_CLONE = "in a clone of clfcbf_ros"
_PIP = f"run 'PIP_BREAK_SYSTEM_PACKAGES=1 pip install -r requirements.txt' {_CLONE}"
_SYSTEM = f"run 'rosdep install --from-paths . -y' {_CLONE} or, without ROS, 'pip install .'"
_ROS = f'source a ROS 2 installation or, on x86-64 Linux, run pip install ".[ros]" {_CLONE}'

# Each comes after those that it imports, so that the first to fail is the cause.
LIBRARIES = (
    Library("numpy", "numpy", _SYSTEM),
    Library("scipy", "scipy.optimize", _SYSTEM),
    Library("numba", "numba", _PIP),
    Library("joblib", "joblib", _SYSTEM),
    Library("osqp", "osqp", _PIP),
    Library("casadi", "casadi", _PIP),
    Library("shapely", "shapely.geometry", _SYSTEM),
    Library("pillow", "PIL.Image", _SYSTEM),
    Library("matplotlib", "matplotlib.figure", _SYSTEM),
    Library("pyyaml", "yaml", _SYSTEM),
    Library("click", "click", _SYSTEM),
    Library("tqdm", "tqdm", _SYSTEM),
    Library("rosbags", "rosbags.rosbag2", f'run pip install ".[replay]" {_CLONE}', "clfcbf replay"),
)
ROS = Library("ROS 2", "rclpy.node", _ROS, "the nodes")

_BY_MODULE = {library.module.partition(".")[0]: library for library in (*LIBRARIES, ROS)}
_BY_MODULE.update(llvmlite=_BY_MODULE["numba"], rcl_interfaces=ROS, std_srvs=ROS)


@contextmanager
def explained() -> Iterator[None]:
    """Turn any failure to import one of the libraries into a LibraryError."""
    try:
        yield
    except ClfCbfError:
        raise
    except Exception as error:
        # A broken library can raise anything, so look at which modules were being imported.
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        names = [f.f_globals.get("__name__") for f in frames if f.f_code.co_name == "<module>"]
        if isinstance(error, ImportError):
            names.append(error.name)
        roots = [name.partition(".")[0] for name in names if name]
        culprits = [ROS if r.endswith("_msgs") else _BY_MODULE.get(r) for r in reversed(roots)]
        library = next(filter(None, culprits), None)
        if library is None:
            raise
        cause = "".join(str(error).strip().splitlines()[:1]) or type(error).__name__
        raise LibraryError(
            f"{library.name} cannot be imported ({cause}): {library.cure}"
        ) from error
