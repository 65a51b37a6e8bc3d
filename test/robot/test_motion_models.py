"""The motion of each base, and a car's curves, against SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from benchmarks.bases import Wheels, scenario_of
from benchmarks.floors import CAR, OMNI
from clfcbf_ros.robot.base.history import CommandHistory
from clfcbf_ros.robot.base.models import motion_model
from clfcbf_ros.robot.base.twist import drive
from clfcbf_ros.robot.planning.reeds_shepp import cheapest_curve


def integrated(pose, twist, time):
    def rates(_, state):
        velocity = complex(*twist[:2]) * np.exp(1j * state[2])
        return velocity.real, velocity.imag, twist[2]

    return solve_ivp(rates, (0, time), pose, rtol=1e-10, atol=1e-12).y[:, -1]


def test_a_twist_leads_where_its_equations_do():
    for row in np.random.default_rng(0).uniform(-2, 2, (20, 6)).tolist():
        pose, twist = tuple(row[:3]), tuple(row[3:])
        assert drive(pose, twist, 1.3) == pytest.approx(integrated(pose, twist, 1.3), abs=1e-7)


@pytest.mark.parametrize("plant", [CAR, OMNI], ids=["car", "omni"])
def test_the_prediction_is_where_a_late_base_goes(plant):
    model, rng = motion_model(scenario_of(plant)), np.random.default_rng(1)
    history, wheels, pose, poses = CommandHistory(model, 0.2), Wheels(plant), np.zeros(3), []
    pending, predictions = [(0.0, 0.0)] * 4, []
    for k in range(200):
        if k % 25 == 0:
            vx, vy, omega = model.within_limits(tuple(rng.uniform(-1, 1, 3).tolist()))
        poses.append(pose.copy())
        predictions.append(history.predict(tuple(pose.tolist())))
        history.record(model.actuation((vx, vy, omega), 0.0))
        pending.append((vx, omega, vy))
        wheels.follow(0.05, *pending.pop(0))
        wheels.move(pose, 0.05)
    assert np.ptp(poses, axis=0).min() > 0.3
    assert np.array(predictions[:-4]) == pytest.approx(np.array(poses[4:]), abs=1e-4)


def end_of(bends, lengths, radius):
    pose = 0.0, 0.0, 0.0
    for bend, length in zip(bends, lengths, strict=True):
        pose = drive(pose, (radius, 0.0, bend), float(length))
    return pose


@pytest.mark.parametrize("reverse_cost", [1.0, math.inf])
def test_a_curve_arrives_and_no_other_of_three_pieces_is_shorter(reverse_cost):
    rng, radius = np.random.default_rng(2), 0.8
    words = [(a, b, c) for a in (1.0, -1.0) for b, c in ((0.0, 1.0), (0.0, -1.0), (-a, a))]
    for goal in rng.uniform(-3, 3, (12, 3)).tolist():

        def miss(lengths, bends, goal=goal):
            x, y, yaw = end_of(bends, lengths, radius)
            return x - goal[0], y - goal[1], math.remainder(yaw - goal[2], math.tau)

        cost, curve = cheapest_curve((0.0, 0.0, 0.0), tuple(goal), radius, 0.0, reverse_cost, 0.0)
        assert miss(*curve[::-1]) == pytest.approx((0, 0, 0), abs=1e-9)
        assert cost == pytest.approx(radius * np.abs(curve[1]).sum())
        assert reverse_cost == 1 or min(curve[1]) >= 0
        found = []
        for bends in words * 12:
            guess = rng.uniform(-3 * (reverse_cost == 1), 5, 3)
            lengths, _, solved, _ = fsolve(miss, guess, (bends,), full_output=True)
            if solved == 1 and (reverse_cost == 1 or lengths.min() >= 0):
                found.append(radius * np.abs(lengths).sum())
        assert cost <= min(found) + 1e-6
