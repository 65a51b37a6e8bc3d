"""The nodes together, as separate processes."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from ros_harness import LATCHED
from std_msgs.msg import String

from clfcbf_ros.analysis.compatibilization import compatibilize
from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.model.obstacles import Obstacle, barrier_values
from clfcbf_ros.simulation.kinds import simulate

NODES = ["plant", "controller", "shape_controller", "compatibilizer"]
SCENARIO = load_scenario("simulation_1")
LOCKSTEP = {"use_sim_time": True, "real_time_factor": 0, "shape_timeout": 60}


def outcome_of(ros, outcomes):
    return json.loads(ros.until(lambda: outcomes)[-1].data)


def path_of(states):
    """Return the states that a plant published, without those that it repeated."""
    return np.array(list({state.layout.dim[0].label: state.data for state in states}.values()))


def test_lockstep_equals_simulate_bit_for_bit(ros):
    expected = simulate(SCENARIO)
    outcomes, hessians = ros.listen("outcome", String, LATCHED), ros.listen("clf_hessian")
    for name in ("shape_controller", "controller", "plant", "compatibilizer"):
        ros.ready(ros.start(name, scenario="simulation_1", expect_shapes=True, **LOCKSTEP))
        ros.until(lambda: hessians)  # The whole run can take less time than discovery.
    report = outcome_of(ros, outcomes)
    assert report == {key: expected.to_dict()[key] for key in report}
    assert report["outcome"] == "reached"
    assert report["time"] < 15
    assert report["min_barrier"] >= 0
    reference = list(SCENARIO.hessian.ravel())
    ros.until(lambda: any(list(hessian.data) != reference for hessian in hessians))
    ros.until(lambda: list(hessians[-1].data) == reference)


def test_saved_shapes_need_no_compatibilizer_and_fit_one_scenario(ros, tmp_path):
    saved = tmp_path / "shapes.json"
    compatibilize(SCENARIO).save(saved)
    outcomes = ros.listen("outcome", String, LATCHED)
    settings = {"scenario": "simulation_1", "shapes_file": saved, **LOCKSTEP}
    plant = ros.start("plant", exit_when_done=True, **settings)
    states = ros.listen("state")
    ros.until(lambda: states)
    ros.start("controller", expect_shapes=True, **settings)
    ros.start("shape_controller", **settings)
    assert outcome_of(ros, outcomes)["final_state"] == list(simulate(SCENARIO).final_state)
    assert plant.wait() == 0
    for refused in [ros.start(name, scenario="symmetric", shapes_file=saved) for name in NODES[2:]]:
        assert refused.wait() == 2
        assert "shapes.json" in refused.output
        assert "another scenario" in refused.output


def test_a_lockstep_goes_on_without_nodes_that_never_come(ros):
    outcomes = ros.listen("outcome", String, LATCHED)
    ros.start("controller", scenario="simulation_1", **LOCKSTEP)
    ros.start("plant", scenario="simulation_1", **LOCKSTEP, **{"simulation.dt": 0.02})
    ros.sender("clf_hessian")  # A silent stranger is not a shape controller to wait for.
    report = json.loads(ros.until(lambda: outcomes, timeout=100)[-1].data)
    assert report["min_barrier"] >= -1e-9
    assert report["time"] > 1
    assert ros.diagnosed("controller", "states come every 0.02 s") == 1


@pytest.mark.parametrize("use_sim_time", [False, True], ids=["wall", "simulated"])
def test_changes_reach_every_node_and_each_may_die(ros, use_sim_time):
    states, results = (
        ros.listen("state", qos=10**5),
        ros.listen("compatibilizer/result", String, LATCHED),
    )
    settings = {"scenario": "symmetric", "use_sim_time": use_sim_time, "shape_timeout": 0.5}
    settings.update({"real_time_factor": 4, "gains.p": 10, "gains.gamma": 2})
    nodes = {name: ros.start(name, **settings) for name in NODES}
    ros.ready(*nodes.values())

    # One command, to one node.
    goal, obstacle = [1.0, -1.0], Obstacle.from_semi_axes([4, -0.5], [0.5, 2])
    change = {"goal": goal, "obstacles": "[{center: [4, -0.5], semi_axes: [0.5, 2]}]"}
    assert ros.set("controller", change).successful
    scenario = load_scenario("symmetric")
    gains = replace(scenario.gains, p=10, gamma=2)
    changed = replace(scenario, goal=goal, obstacles=[obstacle], gains=gains)
    ros.until(lambda: results and Compatibilization.from_json(results[-1].data).matches(changed))

    def keeps_moving():
        seen = len(path_of(states))
        ros.until(lambda: len(path_of(states)) > seen + 10, period=0.1)

    def restart(name):
        nodes[name] = ros.start(name, **settings)
        ros.ready(nodes[name])
        # DDS can take seconds to connect a node that replaces a killed one.
        ros.until(lambda: "took up another node's goal" in nodes[name].output)

    def restart_partner(name, witness, complaint):
        nodes[name].stop(signal.SIGKILL)
        ros.diagnosed(witness, complaint)
        states.clear()
        restart(name)
        ros.until(lambda: complaint not in ros.status(witness)[1])
        keeps_moving()

    # The node that took the command dies first, and the plant last: it starts the run anew.
    keeps_moving()
    restart_partner("controller", "plant", "standing still" if use_sim_time else "stale")
    for name in ("shape_controller", "compatibilizer"):
        nodes[name].stop(signal.SIGKILL)
        keeps_moving()
        restart(name)
        keeps_moving()
    restart_partner("plant", "controller", "stale")
    for name in NODES:
        ros.until(lambda name=name: ros.get(name, "goal") == goal)
    ros.until(lambda: np.linalg.norm(np.subtract(states[-1].data, goal)) < 0.05)
    assert barrier_values([obstacle], path_of(states)).min() >= -1e-9
    assert all(process.running for process in nodes.values())
