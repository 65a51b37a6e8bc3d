"""A plant on its own, as a foreign controller meets it."""

import json

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from ros_harness import LATCHED
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

START, DT = np.array([9.0, -1.0]), 0.01


def moved(states):
    return [np.array(state.data) for state in states if list(state.data) != list(START)]


@pytest.mark.parametrize("use_sim_time", [False, True], ids=["wall", "simulated"])
def test_waits_then_follows_a_foreign_control_then_stops(ros, use_sim_time):
    states, clocks = ros.listen("state"), ros.listen("clock", Clock)
    send = ros.sender("control", qos_profile_sensor_data)
    ros.ready(ros.start("plant", scenario="simulation_1", use_sim_time=use_sim_time))
    ros.diagnosed("plant", "ignored a control", lambda: send([np.nan, 1]))
    ros.until(lambda: len(states) > 5 and clocks)
    assert not moved(states)
    assert (clocks[-1].clock.sec, clocks[-1].clock.nanosec) == (0, 0)

    # One command is held until it is stale. The plant is ẋ = −2x + u, and its stop input is zero.
    u = np.array([20.0, -10.0])
    send(u)
    assert ros.diagnosed("plant", "stale") == 2
    ros.until(lambda: len(moved(states)) > 60)
    path = np.array([START, *moved(states)])
    path = path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
    decay = np.exp(-2 * DT)
    applied = 2 * (path[1:] - decay * path[:-1]) / (1 - decay)
    assert applied[:50] == pytest.approx(np.tile(u, (50, 1)), abs=1e-9)
    assert applied[52:] == pytest.approx(0, abs=1e-9)
    assert clocks[-1].clock.sec + clocks[-1].clock.nanosec * 1e-9 >= 0.5
    ros.until(lambda: "stale" not in ros.status("plant")[1], lambda: send(u))


def test_resting_without_a_controller_is_no_deadlock(ros):
    outcomes, send = ros.listen("outcome", String, LATCHED), ros.sender("control")
    settings = {"use_sim_time": True, "real_time_factor": 20, "simulation.duration": 15}
    ros.ready(ros.start("plant", scenario="head_on", **settings))
    ros.until(lambda: "moving" in ros.processes[0].output, lambda: send([0, 1]), period=0.2)
    report = json.loads(ros.until(lambda: outcomes)[0].data)
    assert (report["outcome"], report["time"]) == ("timeout", 15)
    assert report["min_barrier"] == 7.5  # at the start, (9, 0)


def test_a_change_of_scenario_does_not_wipe_out_a_collision(ros):
    outcomes, send = ros.listen("outcome", String, LATCHED), ros.sender("control")
    ros.ready(ros.start("plant", scenario="head_on", start="[5.5,0.0]"))
    assert ros.set("plant", {"obstacles": "[]", "goal": [5.5, 0.0]}).successful
    report = json.loads(ros.until(lambda: outcomes, lambda: send([0, 0]))[0].data)
    assert (report["outcome"], report["min_barrier"]) == ("collision", -0.375)
