"""A controller on its own, as a foreign plant meets it."""

from dataclasses import replace

import numpy as np
import pytest
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.qos import qos_profile_sensor_data
from ros_harness import LATCHED, ForeignPlant
from std_msgs.msg import Int32, String
from visualization_msgs.msg import Marker, MarkerArray

from clfcbf_ros.control.controller import Controller
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.nodes.overrides import SETTINGS, overridden

SCENARIO = load_scenario("simulation_1")
# Far from the obstacles, so the input depends on nothing but the state and the CLF.
FREE = [0.5, -3.0]
STOP = [0.0, 0.0]
WARN, ERROR = 1, 2


def input_at(x, scenario=SCENARIO):
    return Controller(scenario, adaptive=False).step(np.array(x, dtype=float)).u


@pytest.fixture(scope="module")
def ros(shared_ros):
    shared_ros.ready(shared_ros.start("controller", scenario="simulation_1", **{"gains.p": 1}))
    return shared_ros


@pytest.fixture(scope="module")
def plant(ros):
    return ForeignPlant(ros)


# Without drift the CLF's row is always active, so the input shows which Hessian is in force.
@pytest.fixture
def driftless(ros):
    assert ros.set("controller", {"scenario": "symmetric"}).successful
    yield load_scenario("symmetric")
    assert ros.set("controller", {"scenario": "simulation_1"}).successful


@pytest.mark.parametrize("qos", [10, qos_profile_sensor_data], ids=["default", "sensor"])
def test_answers_a_plain_state_with_the_reference_clf(ros, qos):
    plant, active = ForeignPlant(ros, qos), ros.listen("active_obstacle", Int32)
    plant.expect([9, -1], input_at([9, -1]))
    assert plant.controls[-1].layout.dim == []
    assert plant.controls[-1].layout.data_offset == 0
    ros.until(lambda: active and active[-1].data == 2, lambda: plant.send([9, -1]))


@pytest.mark.parametrize("bad", [[np.nan, 0], [np.inf, 0], [1], [1, 2, 3], []], ids=str)
def test_rejects_a_bad_state_and_serves_the_next(ros, plant, bad):
    plant.expect([9, -1], input_at([9, -1]))
    # Bad states do not count as signs of life.
    plant.expect(bad, STOP)
    assert all(np.isfinite(control.data).all() for control in plant.controls)
    assert ros.diagnosed("controller", "rejected a state", lambda: plant.send(bad)) == ERROR
    plant.expect([9, -1], input_at([9, -1]))


def test_stops_on_a_stale_state_and_resumes(ros, plant):
    plant.expect([9, -1], input_at([9, -1]))
    ros.until(lambda: plant.latest == STOP)
    assert ros.diagnosed("controller", "stale") == ERROR
    plant.expect([9, -1], input_at([9, -1]))
    ros.until(lambda: "stale" not in ros.status("controller")[1], lambda: plant.send([9, -1]))


def test_notices_states_slower_than_the_period(ros, plant):
    def send():
        plant.send(FREE)

    ros.until(lambda: "simulation.dt" in ros.status("controller")[1], send, period=0.05)
    assert ros.set("controller", {"simulation.dt": 0.2}).successful
    ros.until(lambda: "simulation.dt" not in ros.status("controller")[1], send, period=0.05)
    assert ros.set("controller", {"simulation.dt": 0.01}).successful


def test_uses_a_good_hessian_and_ignores_bad_ones(ros, plant, driftless):
    send, good = ros.sender("clf_hessian"), [[2.0, 0.5], [0.5, 1.0]]
    expected = input_at(FREE, replace(driftless, hessian=good))
    assert not np.allclose(expected, input_at(FREE, driftless))
    plant.expect(FREE, expected, lambda: send(np.ravel(good)))
    for bad, cause in [
        ([1, 0, 0, -1], "not positive definite"),
        ([1, 0, 0], "3 entries"),
        ([1, 5, 0, 1], "not symmetric"),
        ([np.nan, 0, 0, 1], "finite"),
    ]:
        assert ros.diagnosed("controller", cause, lambda bad=bad: send(bad)) >= WARN
        plant.expect(FREE, expected)
    plant.expect(FREE, input_at(FREE, driftless), lambda: send(driftless.hessian.ravel()))


def test_a_new_obstacle_holds_from_the_very_next_state(ros, plant, driftless):
    send = ros.sender("clf_hessian")
    plant.expect(FREE, input_at(FREE, driftless), lambda: send(driftless.hessian.ravel()))
    obstacle, x = Obstacle.from_semi_axes([2, -2], [1, 1]), np.array([2.9, -2.6])
    assert obstacle.gradient(x) @ input_at(x, driftless) < -obstacle.value(x) - 0.1
    ros.until(lambda: plant.latest == STOP)
    assert ros.set("controller", {"obstacles": "[{center: [2, -2], radius: 1}]"}).successful
    plant.controls.clear()
    plant.send(x)
    answers = ros.until(lambda: [c.data for c in plant.controls if list(c.data) != STOP])
    assert obstacle.gradient(x) @ answers[0] >= -obstacle.value(x) - 1e-9


def test_reports_a_state_inside_an_obstacle_and_an_infeasible_qp(ros, plant, driftless, tmp_path):
    assert ros.diagnosed("controller", "inside an obstacle", lambda: plant.send([5.5, 0])) >= WARN
    # The drift, −2x, pushes into the disc faster than the limits can push back.
    (tmp_path / "weak.yaml").write_text(
        "plant: {type: lti, A: [[-2, 0], [0, -2]], B: [[1, 0], [0, 1]],"
        " input_limits: {lower: [-1, -1], upper: [1, 1]}}\n"
        "obstacles: [{center: [5, 0], radius: 1}]"
    )
    assert ros.set("controller", {"scenario": str(tmp_path / "weak.yaml")}).successful
    assert ros.diagnosed("controller", "infeasible", lambda: plant.send([6.1, 0])) == ERROR
    ros.until(lambda: abs(plant.latest[0] - 1) < 1e-6, lambda: plant.send([6.1, 0]))
    assert np.abs(plant.latest).max() <= 1


def test_ignores_what_is_not_its_own_on_the_latched_topics(ros, plant):
    for topic, words in (("compatibilizer/result", "bad result"), ("scenario_changes", "refused")):
        publisher = ros.node.create_publisher(String, topic, LATCHED)
        publisher.publish(String(data='{"version": 1, "revision": "x"}'))
        assert ros.diagnosed("controller", words) >= WARN
        ros.node.destroy_publisher(publisher)
    plant.expect([9, -1], input_at([9, -1]))


def test_a_number_may_be_whole_or_text(ros, plant):
    for given, value in [(50, 50.0), (40.0, 40.0), ("3e1", 30.0), (1, 1.0)]:
        assert ros.set("controller", {"gains.alpha": given}).successful
        shown = ros.get("controller", "gains.alpha")
        assert (shown, type(shown)) == (value, float)
        plant.expect([7.1, -1], input_at([7.1, -1], overridden(SCENARIO, {"gains.alpha": value})))
    for goal in ([1, 2], [1.0, 2.0], "[1, 2.0]"):
        assert ros.set("controller", {"goal": goal}).successful
        assert ros.get("controller", "goal") == [1.0, 2.0]
    assert ros.set("controller", {"scenario": "simulation_1"}).successful
    assert ros.get("controller", "goal") == [0.0, 0.0]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"gains.p": -1}, "out of range"),
        ({"gains.p": float("nan")}, "gains.p"),
        ({"gains.p": "fast"}, "type"),
        ({"gains.p": True}, "type"),
        ({"shape.margin": 0.5}, "out of range"),
        ({"state_timeout": 0}, "out of range"),
        ({"goal": [6.0, 0.0]}, "inside obstacle 'right'"),
        ({"goal": [1.0, 2.0, 3.0]}, "3 entries"),
        ({"goal": None}, "goal"),
        ({"gains.alpha": 2, "goal": [6, 0]}, "inside obstacle"),
        ({"obstacles": "[{center: [3, 3], radus: 1}]"}, "radius"),
        ({"scenario": "/no/such.yaml"}, "no such file"),
        ({"scenario": "three_dimensions"}, "restart"),
        ({"adaptive": False}, "read-only"),
        ({"use_sim_time": True}, "starts"),
    ],
    ids=str,
)
def test_an_invalid_change_is_rejected_with_its_reason(ros, plant, change, reason):
    before = {name: ros.get("controller", name) for name in change}
    result = ros.set("controller", change)
    assert not result.successful
    assert reason in result.reason
    assert {name: ros.get("controller", name) for name in change} == before
    plant.expect([9, -1], input_at([9, -1]))


def test_every_parameter_is_described(ros):
    names = set(ros.call(ListParameters, "controller/list_parameters").result.names)
    names -= {"use_sim_time", "start_type_description_service"}
    sections = {name: getattr(SCENARIO, name) for name in ("gains", "shape", "simulation")}
    settings = {f"{name}.{key}" for name, section in sections.items() for key in vars(section)}
    assert settings == {option.name for option in SETTINGS}
    assert settings < names
    request = DescribeParameters.Request(names=sorted(names))
    response = ros.call(DescribeParameters, "controller/describe_parameters", request)
    for descriptor in response.descriptors:
        assert descriptor.description
        if isinstance(ros.get("controller", descriptor.name), float):
            assert descriptor.floating_point_range


def test_markers_show_the_obstacles_level_set_equilibria_and_trail(ros, plant):
    arrays, send = ros.listen("markers", MarkerArray), ros.sender("clf_hessian")
    x = np.array([9.0, -1.0])

    def shown(name):
        markers = arrays[-1].markers if arrays else []
        return [marker for marker in markers if marker.ns == name and marker.action == Marker.ADD]

    def deadlocks():
        pairs = [pair for m in shown("equilibria") for pair in zip(m.points, m.colors, strict=True)]
        return [[round(p.x, 3), round(p.y, 3)] for p, color in pairs if color.g < 0.5]

    ros.until(
        lambda: [6.794, -1.015] in deadlocks() and shown("trail"),
        lambda: (send(SCENARIO.hessian.ravel()), plant.send(x)),
    )
    for marker, obstacle in zip(shown("obstacles"), SCENARIO.obstacles, strict=True):
        turn, middle = marker.pose.orientation, marker.pose.position
        angle = 2 * np.arctan2(turn.z, turn.w)
        drawn = Obstacle.from_semi_axes(
            [middle.x, middle.y], [marker.scale.x / 2, marker.scale.y / 2], np.degrees(angle)
        )
        assert drawn.center == pytest.approx(obstacle.center)
        assert drawn.hessian == pytest.approx(obstacle.hessian)
    points = np.array([[p.x, p.y] for p in shown("level_set")[0].points])
    levels = np.einsum("ki,ij,kj->k", points, SCENARIO.hessian, points)
    assert levels == pytest.approx(x @ SCENARIO.hessian @ x)
