"""The compatibilizer's services, called over DDS."""

import json
import time
from dataclasses import replace

import pytest
from rcl_interfaces.msg import Parameter, ParameterValue
from rcl_interfaces.srv import SetParametersAtomically
from ros_harness import LATCHED, parameter_request
from std_msgs.msg import String
from std_srvs.srv import Trigger

from clfcbf_ros.analysis.compatibilization import compatibilize
from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.model.files.scenario_file import dump_scenario, load_scenario
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.plants import LinearPlant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes.client import CompatibilizerClient, ServiceError

SOLVE, OWN = "compatibilizer/solve", "compatibilizer/compatibilize"
EXAMPLE = load_scenario("example_1")
BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 12)
)


def slow_scenario():
    """A thousand copies of Example 2's obstacle, each of which has to be reshaped."""
    obstacles = [Obstacle.from_semi_axes([20 * k, 0], [1, 4], 10) for k in range(1, 1001)]
    return Scenario(LinearPlant([[0, 1], [-1, -1]], [[0], [1]]), obstacles=tuple(obstacles))


def solve(ros, request):
    return ros.call(SetParametersAtomically, SOLVE, request).result


@pytest.fixture(scope="module")
def ros(shared_ros):
    shared_ros.ready(shared_ros.start("compatibilizer"))
    return shared_ros


@pytest.fixture(scope="module")
def client(ros):
    with CompatibilizerClient(ros.namespace) as client:
        yield client


def test_solves_its_own_scenario_again_when_that_changes(ros, client):
    with pytest.raises(ServiceError, match="no scenario"):
        client.compatibilize()
    results = ros.listen("compatibilizer/result", String, LATCHED)
    moved = replace(EXAMPLE, obstacles=[Obstacle.from_semi_axes([0, 6], [3, 1])])
    for change, scenario in [
        ({"scenario": "three_dimensions"}, load_scenario("three_dimensions")),
        ({"scenario": "example_1"}, EXAMPLE),
        ({"obstacles": "[{center: [0, 6], semi_axes: [3, 1]}]"}, moved),
    ]:
        assert ros.set("compatibilizer", change).successful
        expected = compatibilize(scenario).to_json()
        response = ros.call(Trigger, OWN)
        assert (response.success, response.message) == (True, expected)
        ros.until(lambda expected=expected: results and results[-1].data == expected)
        assert client.compatibilize().matches(scenario)

    # Solving another scenario changes no state.
    assert client.solve("symmetric").matches(load_scenario("symmetric"))
    assert client.compatibilize().matches(moved)
    late = ros.listen("compatibilizer/result", String, LATCHED)
    assert Compatibilization.from_json(ros.until(lambda: late)[-1].data).matches(moved)


def test_solve_takes_yaml_text(ros):
    text = "plant: {type: driftless, g: [[1, 0], [0, 1]]}\nobstacles: [{center: [5, 0], radius: 1}]"
    result = solve(ros, parameter_request({"scenario": text}))
    assert result.successful
    assert json.loads(result.reason)["obstacles"][0]["hessian"] == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({}, "is missing"),
        ({"senario": "x"}, "'scenario'"),
        ({"scenario": 5}, "must be text"),
        ({"scenario": None}, "no valid type"),
        ({"scenario": ""}, "empty"),
        ({"scenario": "example_1"}, "scenario: "),
        ({"scenario": "plant: [unclosed"}, "not valid YAML"),
        ({"scenario": "plant: {type: lti, A: [[.nan]], B: [[1]]}"}, "plant.A"),
        ({"scenario": "plant: !!python/name:math.pi ''"}, "tag"),
        ({"scenario": 'plant: {type: "a\\0b"}'}, "unknown type"),
        ({"scenario": "[" * 10_000}, "too deep"),
        ({"scenario": BOMB}, "too many values"),
        ({"scenario": "#" * 5 * 2**20}, "too large"),
        ({"scenario": "x", "time_limit": -1}, "time_limit"),
        ({"scenario": "x", "method": "guess"}, "exact or paper"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_gets_its_cause_and_the_next_is_served(ros, client, values, cause):
    result = solve(ros, parameter_request(values))
    assert not result.successful
    assert cause in result.reason
    assert client.solve(EXAMPLE).success


def test_a_value_of_an_unknown_type_is_refused(ros):
    parameter = Parameter(name="scenario", value=ParameterValue(type=99))
    result = solve(ros, SetParametersAtomically.Request(parameters=[parameter]))
    assert (result.successful, "no valid type" in result.reason) == (False, True)


def test_a_long_search_keeps_its_time_limit_and_holds_up_nobody(ros, client):
    client.solve(EXAMPLE)
    request = parameter_request({"scenario": dump_scenario(slow_scenario()), "time_limit": 4})
    began = time.monotonic()
    slow = ros.client(SetParametersAtomically, SOLVE).call_async(request)
    assert ros.get("compatibilizer", "method") == "exact"
    assert client.solve(EXAMPLE).to_json() == compatibilize(EXAMPLE).to_json()
    assert solve(ros, parameter_request({"scenario": dump_scenario(EXAMPLE)})).successful
    assert not slow.done()
    ros.until(slow.done)
    assert not slow.result().result.successful
    assert "time limit" in slow.result().result.reason
    assert time.monotonic() - began < 30


def test_a_caller_may_leave_before_its_answer(ros, client):
    def requests():
        return ros.values("compatibilizer").get("requests")

    ros.until(lambda: requests() == "0")
    caller = ros.node.create_client(SetParametersAtomically, SOLVE)
    ros.until(caller.service_is_ready)
    caller.call_async(
        parameter_request({"scenario": dump_scenario(slow_scenario()), "time_limit": 2})
    )
    ros.until(lambda: requests() == "1")
    ros.node.destroy_client(caller)
    ros.until(lambda: requests() == "0")
    assert client.solve(EXAMPLE).success


def test_a_new_scenario_cuts_short_the_search_for_the_old(ros, client, tmp_path):
    (tmp_path / "slow.yaml").write_text(dump_scenario(slow_scenario()))
    results = ros.listen("compatibilizer/result", String, LATCHED)
    assert ros.set("compatibilizer", {"scenario": str(tmp_path / "slow.yaml")}).successful
    assert ros.set("compatibilizer", {"scenario": "symmetric"}).successful
    expected = compatibilize(load_scenario("symmetric")).to_json()
    ros.until(lambda: results and results[-1].data == expected, timeout=30)


def test_the_client_says_when_nobody_serves(ros):
    with (
        CompatibilizerClient(f"{ros.namespace}/empty", timeout=0.2) as client,
        pytest.raises(ServiceError, match="no such service"),
    ):
        client.compatibilize()
