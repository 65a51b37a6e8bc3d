"""The plant and the controller on two hosts of the test's own making, with a link that fails."""

import os
import shutil
import subprocess
import uuid

import pytest

ADDRESSES = ("192.0.2.1", "192.0.2.2")
WORLD = """
plant: {type: driftless, g: [[1, 0], [0, 1]]}
start: [9, 1.5]
obstacles: [{center: [5, 0], radius: 1}]
gains: {p: 10, alpha: 1.5}
"""

# Shared memory would go round the link.
UDP_ONLY = {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True, text=True)


@pytest.fixture
def hosts():
    """Two network namespaces that can reach each other and nothing else."""
    if shutil.which("ip") is None:
        pytest.skip("needs the ip command")
    names = [f"clfcbf_{os.getpid()}_{uuid.uuid4().hex[:4]}" for _ in ADDRESSES]
    try:
        try:
            for name in names:
                ip("netns", "add", name)
            peer = ["peer", "name", "wire", "netns", names[1]]
            ip("link", "add", "wire", "netns", names[0], "type", "veth", *peer)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"needs the privilege to make network namespaces: {error.stderr.strip()}")
        for name, address in zip(names, ADDRESSES, strict=True):
            ip("-n", name, "address", "add", f"{address}/24", "dev", "wire")
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "wire", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False, capture_output=True)


def test_both_ends_stop_when_the_link_is_cut_and_resume_when_it_is_back(hosts, ros):
    world = ros.folder / "world.yaml"
    world.write_text(WORLD)

    def start(executable, host, **parameters):
        prefix = ["ip", "netns", "exec", host]
        return ros.start(executable, prefix=prefix, env=UDP_ONLY, scenario=world, **parameters)

    # The outsider's node is on neither host, so this test reads the logs.
    controller = start("controller", hosts[0])
    ros.ready(controller)
    plant = start("plant", hosts[1], exit_when_done=True)
    ros.until(lambda: "the controller answers" in plant.output)
    seen = len(controller.output), len(plant.output)
    ip("-n", hosts[0], "link", "set", "wire", "down")
    ros.until(lambda: "commanding the stop input" in controller.output[seen[0] :])
    ros.until(lambda: "applying the stop input" in plant.output[seen[1] :])
    assert "outcome" not in plant.output
    ip("-n", hosts[0], "link", "set", "wire", "up")
    ros.until(lambda: "resuming" in controller.output[seen[0] :])
    assert plant.wait() == 0
    assert "outcome: reached" in plant.output
    assert float(plant.output.split("least barrier")[1].split()[0]) >= 0
    assert controller.running
