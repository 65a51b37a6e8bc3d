"""The typed service, with the built clfcbf_interfaces and a plain rclpy client."""

import json
import subprocess
import sys

import numpy as np
import pytest

srv = pytest.importorskip("clfcbf_interfaces.srv", reason="needs interfaces/, built with colcon")
Obstacle = pytest.importorskip("clfcbf_interfaces.msg").Obstacle

ELLIPSE = {"center": [6.0, 0.0], "semi_axes": [1.0, 3.0], "angle_deg": -10.0}
EXAMPLE_1 = {
    "a": [-2.0, 0.0, 0.0, -2.0],
    "b": [1.0, 0.0, 0.0, 1.0],
    "reference_hessian": [0.125, 0.0, 0.0, 2.0],
}


@pytest.fixture(scope="module")
def ask(shared_ros):
    shared_ros.ready(shared_ros.start("compatibilizer"))

    def call(obstacle=ELLIPSE, **fields):
        request = srv.Compatibilize.Request(obstacles=[Obstacle(**obstacle)], **EXAMPLE_1 | fields)
        return shared_ros.call(srv.Compatibilize, "compatibilizer/find_shapes", request)

    return call


def test_example_1_gets_the_commands_answer_and_the_known_equilibria(ask):
    command = [sys.executable, "-m", "clfcbf_ros", "compatibilize", "example_1", "--json"]
    (expected,), reply = json.loads(subprocess.check_output(command))["obstacles"], ask()
    (shape,) = reply.shapes
    assert (reply.success, shape.verdict) == (True, expected["status"])
    assert list(shape.hessian) == np.ravel(expected["hessian"]).tolist()
    assert [e.verdict for e in shape.reference_equilibria] == ["stable", "unstable", "unstable"]
    assert list(shape.reference_equilibria[0].point) == pytest.approx([6.7936, -1.0151], abs=1e-4)
    assert shape.equilibria
    assert not any(e.deadlock for e in shape.equilibria)


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"a": [1.0, 2.0, 3.0]}, "a"),
        ({"a": [np.nan, 0.0, 0.0, 0.0]}, "a"),
        ({"b": []}, "b"),
        ({"b": [0.0, 0.0]}, "b"),
        ({"a": [1.0, 0.0, 0.0, 1.0], "b": [1.0, 0.0]}, "a, b"),
        ({"goal": [1.0]}, "goal"),
        ({"goal": [6.0, 0.0]}, "goal"),
        ({"reference_hessian": [1.0, 0.0, 0.0, -1.0]}, "reference_hessian"),
        ({"input_lower": [-1.0, -1.0]}, "input_upper"),
        ({"input_lower": [-1.0], "input_upper": [1.0]}, "input_lower"),
        ({"p": -1.0}, "p"),
        ({"margin": 0.5}, "margin"),
        ({"method": "best"}, "method"),
        ({"time_limit": -1.0}, "time_limit"),
        ({"obstacle": {"center": [6.0, 0.0]}}, "obstacles[0].semi_axes"),
        ({"obstacle": {"center": [6.0], "semi_axes": [1.0]}}, "obstacles[0].center"),
        ({"obstacle": {**ELLIPSE, "hessian": [1.0, 0.0, 0.0, 1.0]}}, "obstacles[0].hessian"),
    ],
)
def test_a_bad_request_gets_a_reply_that_names_the_field(ask, fields, name):
    reply = ask(**fields)
    assert (reply.success, reply.message.partition(":")[0]) == (False, name)
