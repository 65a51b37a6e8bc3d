"""A copy or a pickle of a navigator goes on exactly as the original does, in any state."""

import copy
import pickle
import subprocess
import sys

import cloudpickle
import pytest
from recorded_robots import cases

from clfcbf_ros import Navigator
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

# A run, and the periods at which it is copied: round an ellipse, in both searches, in a manoeuvre,
# among people, and in a recovery.
MOMENTS = {
    "jackal": (20, 59),
    "a tight corner": (3, 24, 30, 100),
    "crowd": (40, 110),
    "a lidar that looks backwards": (60,),
}
PERIODS = 40
# This runs in another process too.
GO_ON = """
def go_on(navigator, inputs):
    commands = []
    for scan, pose in inputs:
        navigator.update_scan(**scan, pose=pose)
        commands.append(navigator.step(pose))
    return commands
"""
exec(GO_ON, helpers := {})


def run(name):
    """Yield a deep copy and a pickle for each moment, with the next inputs and commands."""
    case = cases()[name]
    navigator, simulator = Navigator(case.scenario), RobotSimulator(case.scenario)
    navigator.set_goal(case.goal)
    inputs, commands, twins = [], [], {}
    for period in range(max(MOMENTS[name]) + PERIODS):
        if period in MOMENTS[name]:
            twins[period] = copy.deepcopy(navigator), cloudpickle.dumps(navigator)
        inputs.append((vars(simulator.scan()), simulator.state))
        commands += helpers["go_on"](navigator, inputs[-1:])
        simulator.advance(commands[-1].v, commands[-1].omega)
    for period, pair in twins.items():
        yield *pair, inputs[period : period + PERIODS], commands[period : period + PERIODS]


@pytest.fixture(scope="module")
def moments():
    return [moment for name in MOMENTS for moment in run(name)]


def test_a_deep_copy_goes_on_as_the_original_did(moments):
    for twin, _, inputs, commands in moments:
        assert any(command.v or command.omega for command in commands)
        assert helpers["go_on"](twin, inputs) == commands


def test_a_pickle_goes_on_in_another_process(moments):
    program = f"""{GO_ON}
import pickle, sys
jobs = pickle.load(sys.stdin.buffer)
pickle.dump([go_on(pickle.loads(stored), inputs) for stored, inputs in jobs], sys.stdout.buffer)
"""
    jobs = pickle.dumps([(stored, inputs) for _, stored, inputs, _ in moments])
    output = subprocess.check_output([sys.executable, "-c", program], input=jobs)
    assert pickle.loads(output) == [commands for *_, commands in moments]
