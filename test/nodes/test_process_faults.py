"""Signals, clocks and bad start-up input, on one process at a time."""

import signal

import pytest
from ros_harness import ForeignPlant
from rosgraph_msgs.msg import Clock

# With the CLF's row alone active, u = −p·V·∇V/(1 + p‖∇V‖²), and here V = 3 and ∇V = (0, 1).
STATE, INPUT, STOP = [0.0, 3.0], [0.0, -1.5], [0.25, -0.125]


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "open.yaml"
    path.write_text(f"plant: {{type: driftless, g: [[1, 0], [0, 1]], stop_input: {STOP}}}\n")
    return path


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_the_controller_sends_its_stop_input_on_a_signal(ros, scenario, number):
    controller = ros.start("controller", scenario=scenario, state_timeout=1000)
    ros.ready(controller)
    plant = ForeignPlant(ros)
    plant.expect(STATE, INPUT)
    controller.send(number)
    ros.until(lambda: plant.latest == STOP, timeout=30)
    assert controller.wait() == 0


def test_the_controller_survives_a_clock_that_jumps_back_or_stops(ros, scenario):
    controller = ros.start("controller", scenario=scenario, use_sim_time=True, state_timeout=1000)
    ros.ready(controller)
    plant, publisher, clock = (
        ForeignPlant(ros),
        ros.node.create_publisher(Clock, "clock", 1),
        Clock(),
    )

    def advance():
        clock.clock.sec += 100
        publisher.publish(clock)

    for start in (10**9, 1):
        clock.clock.sec = start
        plant.expect(STATE, INPUT, advance)
        # Only simulated time can use up this time-out within the test.
        ros.until(lambda: plant.latest == STOP, advance, timeout=30)
        ros.diagnosed("controller", "stale")
        plant.expect(STATE, INPUT)
        ros.until(lambda: "stale" not in ros.status("controller")[1], lambda: plant.send(STATE))
    assert ros.set("controller", {"state_timeout": 0.3}).successful
    ros.until(lambda: plant.latest == STOP, timeout=30)


def test_a_signal_during_start_up_is_a_clean_exit(ros):
    controller = ros.start("controller", scenario="simulation_1")
    ros.until(lambda: ("controller", ros.namespace) in ros.node.get_node_names_and_namespaces())
    assert controller.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("executable", "text", "parameters", "words"),
    [
        (
            "compatibilizer",
            "plant: {type: lti, A: [[1, 2]], B: [[1]]}",
            {},
            ["bad.yaml", "plant.A"],
        ),
        ("plant", "plant: {type: driftless, g: [[1]]}", {}, ["bad.yaml", "start", "missing"]),
        ("shape_controller", None, {}, ["needs a scenario"]),
        ("controller", "plant: {type: driftless, g: [[1]]}", {"gains.p": -5}, ["gains.p", "-5"]),
    ],
)
def test_bad_input_gets_one_line_and_status_2(ros, tmp_path, executable, text, parameters, words):
    if text is not None:
        (tmp_path / "bad.yaml").write_text(text)
        parameters = {"scenario": tmp_path / "bad.yaml", **parameters}
    process = ros.start(executable, **parameters)
    assert process.wait() == 2
    (line,) = process.output.splitlines()
    assert all(word in line for word in words), line
