"""Copies and pickles go on exactly as the original does."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from filter_oracle import PLANAR_MASS

from clfcbf_ros import (
    Controller,
    GeneralController,
    GeneralProblem,
    Obstacle,
    SafetyFilter,
    SlowPathWarning,
    load_scenario,
)


def controller(name, **options):
    scenario = load_scenario(name)
    start = np.zeros(scenario.plant.state_dim)
    start[: len(scenario.start)] = scenario.start
    return Controller(scenario, **options), scenario.plant, scenario.simulation.dt, start, ()


def updated():
    subject, *rest = controller("simulation_1")
    subject.update(replace(subject.scenario, goal=[0, -1]))
    copy.copy(subject)  # Waits for the shapes, so that the run does not depend on a thread.
    return subject, *rest


def general():
    clf, disc = lambda x: x @ np.kron([[2, 1], [1, 2]], np.eye(2)) @ x, Obstacle([2, 0], np.eye(2))
    problem = GeneralProblem(PLANAR_MASS, clf, [disc], np.zeros(4))
    return (
        GeneralController(problem, weight=[1, 2]),
        PLANAR_MASS,
        0.01,
        np.array([4, 0.1, 0, 0]),
        (),
    )


def safety_filter(changed=False):
    floor = np.array([-9.0])
    barriers = [
        lambda x, t, walls: walls - 0.2 * t - x[0],
        lambda x: x[1] - floor[0],
        Obstacle([9, 9], np.eye(2), velocity=[0, 0]),
    ]
    subject = SafetyFilter(PLANAR_MASS, barriers, [1, 1, lambda h: h], parameters={"walls": [9, 9]})
    subject.set_parameters(walls=[2, 3])
    subject.move_obstacles([[1, -3]], [[0, 0.5]])
    if changed:
        floor[0] = -1
        with pytest.warns(SlowPathWarning):
            subject.step(np.zeros(4), [0, 0])
    return subject, PLANAR_MASS, 0.01, np.zeros(4), ([3, -3],)


SUBJECTS = {
    "a nonlinear plant": lambda: controller("vortex"),
    "a general problem": general,
    "a filter": safety_filter,
    "a filter on the slow path": lambda: safety_filter(changed=True),
    "ellipses": lambda: controller("simulation_1"),
    "a mass on a route": lambda: controller("cup"),
    "moving obstacles": lambda: controller("traffic"),
    "three dimensions": lambda: controller("three_dimensions", solver="osqp"),
    "a new goal": updated,
}
WAYS = {
    "deepcopy": copy.deepcopy,
    "pickle": lambda subject: pickle.loads(cloudpickle.dumps(subject)),
    "a copy of a copy": lambda subject: copy.deepcopy(pickle.loads(cloudpickle.dumps(subject, 5))),
}


def drive(subject, plant, dt, x, more, steps):
    states, answers = [], []
    for _ in range(steps):
        result = subject.step(x, *more)
        states.append(x)
        answers.append((result.u.tolist(), result.status))
        x = x + dt * (plant.drift(x) + plant.input_matrix(x) @ result.u)
    return x, states, answers


@pytest.mark.parametrize("name", SUBJECTS)
def test_a_copy_goes_on_as_the_original_does_and_leaves_it_alone(name):
    subject, plant, dt, x, more = SUBJECTS[name]()
    x, *_ = drive(subject, plant, dt, x, more, 60)
    twins = [duplicate(subject) for duplicate in WAYS.values()]
    *_, first = drive(twins[0], plant, dt, x, more, 60)
    assert len({tuple(u) for u, _ in first}) > 10
    for other in (subject, *twins[1:]):
        assert drive(other, plant, dt, x, more, 60)[2] == first


def test_a_copy_has_parameters_of_its_own():
    subject = safety_filter()[0]
    twin = copy.deepcopy(subject)
    twin.set_parameters(walls=[1, 3])
    assert subject.margins(np.zeros(4))[0][0] == twin.margins(np.zeros(4))[0][0] + 1 == 2


def test_pickles_go_on_in_another_process():
    jobs, expected = [], []
    for make in SUBJECTS.values():
        subject, plant, dt, x, more = make()
        x, *_ = drive(subject, plant, dt, x, more, 30)
        stored = cloudpickle.dumps(subject)
        _, states, answers = drive(subject, plant, dt, x, more, 30)
        jobs.append((stored, states, more))
        expected.append(answers)
    program = """
import pickle, sys
answers = []
for stored, states, more in pickle.load(sys.stdin.buffer):
    subject = pickle.loads(stored)
    answers.append([(r.u.tolist(), r.status) for r in (subject.step(x, *more) for x in states)])
pickle.dump(answers, sys.stdout.buffer)
"""
    output = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(jobs))
    assert pickle.loads(output) == expected
