"""The node tests use real rclpy. In CI, a machine that has ROS wheels may not skip them."""

import os
import platform
from importlib.util import find_spec

import pytest

HAS_WHEELS = (platform.system(), platform.machine()) == ("Linux", "x86_64")


class WithoutRos(pytest.Module):
    def collect(self):
        if os.environ.get("CI") and HAS_WHEELS:
            pytest.fail("rclpy is missing, and CI has to run the node tests", pytrace=False)
        pytest.skip("needs ROS 2: pip install '.[ros]'", allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    return None if find_spec("rclpy") else WithoutRos.from_parent(parent, path=module_path)


@pytest.fixture(scope="session", autouse=True)
def _dds_on_this_machine():
    from ros_harness import keep_dds_on_this_machine

    keep_dds_on_this_machine()


@pytest.fixture
def ros(tmp_path):
    """A namespace of its own for one test: see ros_harness.Ros."""
    from ros_harness import Ros

    session = Ros(tmp_path)
    yield session
    session.close()


@pytest.fixture(scope="module")
def shared_ros(tmp_path_factory):
    """Like `ros`, for processes that serve a whole module."""
    from ros_harness import Ros

    session = Ros(tmp_path_factory.mktemp("shared"))
    yield session
    session.close()
