"""The launch files, under the real ``ros2 launch``. They run the installed package."""

import signal

import pytest
from ros_harness import needs_launch
from std_srvs.srv import Trigger

from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.simulation.kinds import simulate

pytestmark = needs_launch


def launch(ros, file, **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return ros.spawn(["ros2", "launch", "clfcbf_ros", file, f"namespace:={ros.namespace}", *words])


@pytest.mark.parametrize(("adaptive", "outcome"), [(True, "reached"), (False, "deadlock")])
def test_simulation_prints_what_simulate_finds_and_shuts_down(ros, adaptive, outcome):
    expected = simulate(load_scenario("simulation_1"), adaptive)
    process = launch(ros, "simulation.launch.py", adaptive=adaptive, real_time_factor=0)
    assert process.wait() == 0, process.output
    x, y = expected.final_state
    assert f"outcome: {outcome} after {expected.time:.2f} s at ({x:.4f}, {y:.4f})" in process.output
    assert process.output.count("process has finished cleanly") == 4, process.output
    assert "ERROR" not in process.output


def test_a_bad_scenario_ends_the_launch_with_an_error(ros):
    process = launch(ros, "simulation.launch.py", scenario="simulation_7")
    assert process.wait() != 0
    assert "no such file or shipped scenario" in process.output


def test_the_service_alone_answers_the_ros2_command(ros):
    process = launch(ros, "compatibilizer.launch.py", scenario="example_1")
    ros.client(Trigger, "compatibilizer/compatibilize")
    service = f"{ros.namespace}/compatibilizer/compatibilize"
    call = ros.spawn(["ros2", "service", "call", service, "std_srvs/srv/Trigger"])
    assert call.wait() == 0
    assert "success=True" in call.output
    assert "reference_hessian" in call.output
    assert process.stop(signal.SIGINT) == 0
    assert "process has finished cleanly" in process.output
