"""The predictive controller and filter on the nodes."""

import numpy as np
import pytest
from ros_harness import ForeignPlant
from visualization_msgs.msg import MarkerArray

from clfcbf_ros import load_scenario, simulate
from clfcbf_ros.nodes.sim.hosted import run_nodes


def test_the_quadrotor_arrives_and_equals_simulate_bit_for_bit():
    scenario = load_scenario("quadrotor")
    run, expected = run_nodes(scenario), simulate(scenario)
    assert run.outcome == "reached"
    assert np.array_equal(run.states, expected.states)
    assert len(run.plans) == len(expected.plans) > 0


def test_the_goal_and_the_obstacles_change_while_it_runs_and_the_plan_is_drawn(ros):
    shared = {"scenario": "arm", "use_sim_time": True}
    plant = ros.start("plant", **shared, real_time_factor=3.0, exit_when_done=False)
    states, markers = ros.listen("state"), ros.listen("markers", MarkerArray, 10)
    ros.ready(plant, ros.start("controller", **shared))

    def near(goal):
        return lambda: states and np.hypot(*np.subtract(states[-1].data[:2], goal)) < 0.05

    ros.until(near([1.5, 0]))
    ros.until(lambda: any(marker.ns == "plan" for each in markers for marker in each.markers))
    assert ros.set("controller", {"obstacles": "[{center: [1.3, 1], radius: 0.4}]"}).successful
    since = len(states)
    assert ros.set("controller", {"goal": [1.0, 2.0]}).successful
    ros.until(near([1, 2]))
    assert min(np.hypot(each.data[0] - 1.3, each.data[1] - 1) for each in states[since:]) > 0.4
    assert "predictive one" in ros.set("controller", {"scenario": "mass"}).reason


def test_filter_mode_brakes_a_car_in_time_and_has_the_models_parameters(ros):
    ros.ready(ros.start("controller", scenario="bicycle", mode="filter"))
    plant, send = ForeignPlant(ros), ros.sender("control_in")
    plant.expect([-6, 4, 0, 1, 0], [0.1, 1], lambda: send([0.1, 1]))

    def ram():  # 0.1 m is left, and braking takes 0.083 m.
        send([0, 1.5])
        plant.send([7.7, 0, 0, 0.5, 0])

    ros.until(lambda: plant.latest[1] < -1, ram)
    assert ros.get("controller", "parameters.wheelbase") == pytest.approx(1)
    assert ros.set("controller", {"parameters.wheelbase": 1.5}).successful
