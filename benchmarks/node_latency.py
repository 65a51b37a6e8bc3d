"""From state in to command out: the controller node beside an rclpy node that only echoes.

Both run as processes of their own. One probe sends them states in turn, a period apart. Its
round trip includes the probe's own time; the time in the node lies between DDS's time stamp for
sending the state and that for sending the command.
"""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

SCRIPTS = Path(__file__).parents[1] / "scripts"
STATE = [7.2, -1.0]  # a barrier is active here
WARM_UP = 100

ECHO = """
import rclpy
from std_msgs.msg import Float64MultiArray
rclpy.init()
node = rclpy.create_node("echo")
publisher = node.create_publisher(Float64MultiArray, "control", 10)
node.create_subscription(Float64MultiArray, "state", lambda state: publisher.publish(state), 10)
executor = rclpy.executors.SingleThreadedExecutor()
executor.add_node(node)
try:
    executor.spin()
except (KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
    pass
"""


class Probe:
    """Times the answers of the node in one namespace."""

    def __init__(self, namespace: str) -> None:
        self._node = rclpy.create_node("probe", namespace=namespace, start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._publisher = self._node.create_publisher(Float64MultiArray, "state", 10)
        self._node.create_subscription(Float64MultiArray, "control", self._on_control, 10)
        self._sent = 0
        self._times: tuple[int, int] | None = None

    def ask(self, message: Float64MultiArray) -> tuple[int, int] | None:
        """Return the nanoseconds until the command was sent and until it was here, or None."""
        self._times, self._sent = None, time.time_ns()
        self._publisher.publish(message)
        while self._times is None and time.time_ns() - self._sent < 2e8:
            self._executor.spin_once(timeout_sec=0.2)
        return self._times

    def _on_control(self, message: Float64MultiArray, info: dict) -> None:
        if info["source_timestamp"] > self._sent and any(message.data):
            self._times = info["source_timestamp"] - self._sent, time.time_ns() - self._sent


def measure(probes: list[Probe], samples: int, period: float, labelled: bool) -> np.ndarray:
    """Return microseconds, by sample, node and kind of time."""
    message, rows = Float64MultiArray(data=STATE), []
    deadline = time.monotonic() + 120 + 10 * samples * period
    while len(rows) < WARM_UP + samples:
        if time.monotonic() > deadline:
            sys.exit("a node does not answer")
        if labelled:
            label = f"state probe/{time.time_ns()} 0.01"
            message.layout.dim = [MultiArrayDimension(label=label, size=2, stride=2)]
        row = []
        for probe in probes:
            time.sleep(period / len(probes))
            row.append(probe.ask(message))
        if None not in row:
            rows.append(row)
    return np.array(rows[WARM_UP:]) / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="states sent to each node")
    parser.add_argument("--period", type=float, default=0.01, help="seconds between states")
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    echo, loop = (f"/latency_{os.getpid()}/{name}" for name in ("echo", "loop"))
    commands = [[sys.executable, "-c", ECHO, "--ros-args", "-r", f"__ns:={echo}"]]
    for name in ("controller", "shape_controller", "compatibilizer"):
        options = ["-r", f"__ns:={loop}", "-p", "scenario:=simulation_1", "--log-level", "fatal"]
        commands.append([sys.executable, str(SCRIPTS / name), "--ros-args", *options])
    processes = [subprocess.Popen(command) for command in commands]
    try:
        rclpy.init(args=[])
        probes = [Probe(echo), Probe(loop)]
        print(f"{'µs':34}{'echo':>8}{'controller':>12}{'ratio':>7}")
        for layout, labelled in (("empty layout", False), ("labelled", True)):
            times = measure(probes, arguments.samples, arguments.period, labelled)
            for column, kind in enumerate(("in to out", "round trip")):
                for statistic, share in (("median", 50), ("p99", 99)):
                    base, ours = np.percentile(times[:, :, column], share, axis=0)
                    title = f"{layout}, {kind}, {statistic}"
                    print(f"{title:34}{base:8.0f}{ours:12.0f}{ours / base:7.2f}")
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
        for process in processes:
            process.wait()
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
