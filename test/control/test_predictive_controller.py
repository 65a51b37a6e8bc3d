"""PredictiveController, in closed loops that SciPy integrates."""

import copy
import pickle

import numpy as np
import pytest
from predictive_trials import BOX, MASS, WING, WING_BOX, WING_WALLS, drive, wall

from clfcbf_ros import (
    DoubleIntegrator,
    InputLimits,
    NonlinearPlant,
    Obstacle,
    Polygon,
    PredictiveController,
    ScenarioError,
)
from clfcbf_ros.control.predictive import heuristic, onward, optimiser, plan, stages, tree, verifier

PUCK, PUCK_BOX = DoubleIntegrator(2, 2, 1), [[-6, -5, -2, -2], [6, 5, 2, 2]]
ROOM = Polygon([[-6, -5], [6, -5], [6, 5], [-6, 5]], inverted=True)
CUP = Polygon([[-2, 2], [1, 2], [1, -2], [-2, -2], [-2, -1.6], [0.6, -1.6], [0.6, 1.6], [-2, 1.6]])


def puck(barriers, goal=(4, 0), **options):
    return PredictiveController(PUCK, barriers, goal, 0.1, dt=0.05, state_range=PUCK_BOX, **options)


@pytest.fixture(scope="module")
def in_a_cup():
    return puck([ROOM, CUP])


def test_it_leaves_a_cup_stays_at_the_goal_and_takes_a_new_one_on_the_way(in_a_cup):
    pilot, entries = in_a_cup, [onward.go_onward, optimiser.optimise, verifier.verify, tree.grow]
    entries += [tree.path_to, plan.advance, plan.run_through, heuristic._lowest, stages._lowest]
    entries += [heuristic.grid_stages]
    compiled = [len(each.signatures) for each in entries]
    pilot.reset()
    run = drive(pilot, [0, 0, 0, 0], 22)
    assert (run.statuses, pilot.arrived) == ({"ok"}, True)
    assert np.all(np.hypot(run.states[-40:, 0] - 4, run.states[-40:, 1]) < 0.1)
    pilot.set_goal([-4, 0])
    back = drive(pilot, run.states[-1], 3)
    assert not pilot.arrived
    pilot.set_goal([3, -4, 0, 0], tolerance=0.02)
    with pytest.raises(ScenarioError, match="goal: has 5 entries"):
        pilot.set_goal([0] * 5)
    last = drive(pilot, back.states[-1], 22)
    assert np.linalg.norm(last.states[-1] - [3, -4, 0, 0]) < 0.02
    path = np.r_[run.path, back.path, last.path]
    assert CUP.values(path[:, :2]).min() > 0
    assert np.all(np.abs(path).max(axis=0) <= [6, 5, 2, 2])
    assert [len(each.signatures) for each in entries] == compiled
    pilot.set_goal([4, 0], 0.1)


def test_runs_repeat_and_copies_go_on_in_mid_search(in_a_cup):
    in_a_cup.reset()
    in_a_cup.set_goal([0.8, 0])  # Inside the cup's wall, so the search goes on.
    first = drive(in_a_cup, [0, 0, 0.5, 0], 0.5)
    twins = [in_a_cup, copy.deepcopy(in_a_cup), pickle.loads(pickle.dumps(in_a_cup))]
    runs = []
    for each in twins:
        x = drive(each, first.states[-1], 0.3).states[-1]
        each.set_goal([4, 0])
        runs.append(drive(each, x, 3).inputs)
    assert np.abs(runs[0][-20:]).max() > 0.1
    assert np.array_equal(runs[0], runs[1])
    assert np.array_equal(runs[0], runs[2])
    again = []
    for _ in range(2):
        in_a_cup.reset()
        again.append(drive(in_a_cup, [0, 0, 0, 0], 2).inputs)
    assert np.array_equal(*again)


def test_it_reports_no_route_and_goes_when_the_door_opens():
    barriers = [lambda x, door: np.maximum(abs(x[0] - 2) - 0.2, door - abs(x[1])), ROOM]
    pilot = puck(barriers, parameters={"door": -1.0})
    run = drive(pilot, [0, 3, 1, 0], 12)
    assert (run.statuses, run.each_status[-1]) == ({"ok", "no_route"}, "no_route")
    assert run.path[:, 0].max() < 1.8
    assert np.abs(run.states[-1, 2:]).max() < 0.02
    pilot.set_parameters(door=0.5)
    run = drive(pilot, run.states[-1], 20)
    assert (pilot.arrived, run.each_status[-1]) == (True, "ok")


def test_it_goes_round_a_wall_that_is_too_thin_to_sample():
    def fence(x):
        return np.where((abs(x[0]) < 0.002) & (abs(x[1]) < 2), -1.0, 1.0)

    pilot = puck([fence, ROOM])
    run = drive(pilot, [-3, 0, 0, 0], 25)
    assert (run.statuses, pilot.arrived) == ({"ok"}, True)
    crossings = np.flatnonzero(np.diff(np.sign(run.path[:, 0])))
    assert np.abs(run.path[crossings, 1]).min() > 1.98


def test_it_crosses_traffic_under_a_push_and_a_delay():
    cars = [Obstacle([x, y], np.eye(2), velocity=[0, -0.15 * y]) for x, y in ((-1, 4), (1.5, -5))]
    pilot = puck(cars, delay=0.1, disturbance=[0, 0, 0.1, 0.1])
    run = drive(pilot, [-4, 0, 0, 0], 20, delay=0.1, push=[0, 0, 0.1, -0.1])
    assert run.statuses == {"ok"}
    assert np.hypot(run.states[-1, 0] - 4, run.states[-1, 1]) < 0.1
    for car in cars:
        assert car.values(run.path[:, :2] - run.times[:, None] * car.velocity).min() > 0


def test_a_model_that_cannot_stop_passes_through_the_goal_and_circles():
    disc = Obstacle([0, 0], np.eye(2))
    pilot = PredictiveController(
        WING, [disc, *WING_WALLS], [3, 0], 0.3, dt=0.05, state_range=WING_BOX
    )
    run = drive(pilot, [-3, 3, np.pi, 0.5], 30, wrapped=2)
    assert (run.statuses, pilot.arrived, pilot.plan.ending) == ({"ok"}, True, "orbit")
    assert np.hypot(run.path[:, 0] - 3, run.path[:, 1]).min() < 0.3
    assert disc.values(run.path[:, :2]).min() > 0
    assert np.abs(run.path[:, :2]).max() < 5


def test_it_swings_up_a_pendulum_that_is_too_weak_to_lift():
    plant = NonlinearPlant(
        2,
        1,
        f=lambda x: [x[1], -9.8 * np.sin(x[0]) - 0.1 * x[1]],
        g=lambda x: [[0], [1]],
        input_limits=InputLimits([-4], [4]),
    )
    pilot = PredictiveController(
        plant, [], [np.pi, 0], 0.1, dt=0.02, state_range=[[-4, -7], [4, 7]]
    )
    run = drive(pilot, [0, 0], 15)
    assert run.statuses == {"ok"}
    assert np.abs(run.states[-50:] - [np.pi, 0]).max() < 0.1


def test_a_goal_that_is_too_long_or_a_bad_tolerance_is_named():
    with pytest.raises(ScenarioError, match="goal: has 3 entries"):
        PredictiveController(MASS, [wall], [1, 2, 3], state_range=BOX)
    with pytest.raises(ScenarioError, match="tolerance: must be positive"):
        PredictiveController(MASS, [wall], [1], 0, state_range=BOX)
