"""The four nodes in one process."""

import json
import os
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock

from clfcbf_ros.analysis.compatibilization import compatibilize
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.nodes.sim.hosted import run_nodes
from clfcbf_ros.simulation.kinds import simulate


def assert_same(run, expected):
    assert run.to_dict() == expected.to_dict()
    for field in ("times", "states", "inputs", "hessians", "active_obstacles"):
        assert np.array_equal(getattr(run, field), getattr(expected, field)), field


@pytest.mark.parametrize("name", ["simulation_1", "simulation_2", "terrain", "three_dimensions"])
def test_an_adaptive_run_arrives_and_equals_simulate_bit_for_bit(name):
    scenario = load_scenario(name)
    run = run_nodes(scenario, True)
    assert run.outcome == "reached"
    assert run.min_barrier >= 0
    assert_same(run, simulate(scenario, True))


def test_the_fixed_clf_deadlocks_where_the_theory_says():
    scenario = load_scenario("simulation_1")
    run = run_nodes(scenario, False)
    assert run.outcome == "deadlock"
    assert run.final_state == pytest.approx([6.7936, -1.0151], abs=1e-3)
    assert_same(run, simulate(scenario, False))


def test_bad_arguments_raise():
    scenario = load_scenario("simulation_1")
    with pytest.raises(ScenarioError, match="start"):
        run_nodes(replace(scenario, start=None), True)
    with pytest.raises(ScenarioError, match="another scenario"):
        run_nodes(scenario, True, shapes=compatibilize(load_scenario("symmetric")))


def test_a_run_is_invisible_to_other_nodes(ros):
    scenario = load_scenario("head_on")
    clocks, seen, runs = ros.listen("/clock", Clock), set(), []
    environment = dict(os.environ)
    thread = threading.Thread(target=lambda: runs.append(run_nodes(scenario, True)))
    thread.start()
    ros.until(
        lambda: not thread.is_alive(),
        lambda: seen.update(ns for _, ns in ros.node.get_node_names_and_namespaces()),
    )
    assert runs[0].outcome == "reached"
    assert ros.namespace in seen
    assert not [namespace for namespace in seen if "clfcbf_run" in namespace]
    assert not clocks
    assert dict(os.environ) == environment


def test_a_run_prints_nothing_of_its_own():
    code = (
        "import json; from clfcbf_ros import load_scenario;"
        "from clfcbf_ros.nodes.sim.hosted import run_nodes;"
        "print(json.dumps(run_nodes(load_scenario('head_on'), True).to_dict()))"
    )
    environment = {**os.environ, "RCUTILS_LOGGING_USE_STDOUT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout)["outcome"] == "reached"
    assert done.stderr == ""
