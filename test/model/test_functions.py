"""The CLF, the barriers and a general problem, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clfcbf_ros import (
    GeneralProblem,
    LinearPlant,
    Obstacle,
    ScalarField,
    ScenarioError,
    parse_scenario,
)
from clfcbf_ros.model.clf import clf_gradient, clf_value, meets_clf_condition
from clfcbf_ros.model.obstacles import barrier_values

BOWL = ScalarField(lambda x: x @ x + x[0] ** 4, lambda x: 2 * x + [4 * x[0] ** 3, 0])
WALL = ScalarField(lambda x: 3 - x[0], lambda x: [-1, 0])
PROBLEM = GeneralProblem(LinearPlant(np.zeros((2, 2)), np.eye(2)), BOWL, (WALL,), [0, 0])


def central_differences(function, x, step=1e-5):
    return [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]


@pytest.mark.parametrize("n", [1, 2, 7])
def test_gradients_match_finite_differences(n):
    rng = np.random.default_rng(n)
    root, x = rng.normal(size=(n, n)), rng.normal(size=n)
    H = root @ root.T + np.eye(n)
    expected = central_differences(lambda y: clf_value(H, y, 2.5), x)
    assert_allclose(clf_gradient(H, x, 2.5), expected, rtol=1e-6)
    obstacle = Obstacle(rng.normal(size=n), H)
    assert_allclose(obstacle.gradient(x), central_differences(obstacle.value, x), rtol=1e-6)


def test_the_clf_gradient_is_zero_at_the_goal():
    assert not clf_gradient(np.eye(2), np.zeros(2), 1.0).any()


def test_the_clf_condition_tells_the_papers_two_examples_apart():
    assert meets_clf_condition(np.diag([0.125, 2]), -2 * np.eye(2))
    H = np.array([[1.1713, -1.08156], [-1.08156, 7.8287]])
    assert not meets_clf_condition(H, np.array([[0, 1], [-1, -1]]))


def test_an_ellipse_turns_counter_clockwise():
    ellipse = Obstacle.from_semi_axes([1, 2], [4, 1], angle_deg=30)
    cos, sin = np.sqrt(3) / 2, 0.5
    points = ellipse.center + np.array([[4 * cos, 4 * sin], [-sin, cos], [0, 0]])
    assert_allclose([ellipse.value(point) for point in points], [0, 0, -0.5], atol=1e-12)
    assert_allclose(barrier_values([ellipse], points), [[0], [0], [-0.5]], atol=1e-12)
    assert barrier_values([], points).shape == (3, 0)


def test_the_transform_works_for_any_gamma():
    problem, x = replace(PROBLEM, gamma=np.tanh), np.array([0.7, -0.4])
    assert problem.transformed_value(x) == pytest.approx(np.log(np.cosh(BOWL.value(x))))
    expected = central_differences(problem.transformed_value, x)
    assert_allclose(problem.transformed_gradient(x), expected, rtol=1e-6)


def test_a_scenarios_hessian_is_that_of_the_transformed_clf_and_sontag_lowers_it():
    scenario = parse_scenario(
        "plant: {type: nonlinear, model: vortex}\n"
        "goal: [1, 2]\nclf: {hessian: [[2, 1], [1, 3]]}\ngains: {gamma: 4}"
    )
    problem, plant = GeneralProblem.from_scenario(scenario), scenario.plant
    for x in 3 * np.random.default_rng(0).normal(size=(20, 2)):
        offset = x - scenario.goal
        assert problem.transformed_value(x) == pytest.approx(offset @ scenario.hessian @ offset / 2)
        velocity = plant.drift(x) + plant.input_matrix(x) @ problem.nominal_input(x)
        assert offset @ scenario.hessian @ velocity < 0
    assert_allclose(problem.nominal_input(scenario.goal), -plant.drift(scenario.goal))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"goal": [1, 0]}, "clf: must be zero at the goal"),
        ({"gamma": np.cos}, "gamma: must be zero at zero"),
        ({"alpha": np.negative}, "alpha: must be zero at zero and increase"),
        ({"barriers": (ScalarField(lambda x: -1, np.sign),)}, "goal: lies inside"),
        ({"p": 10**400}, "p: must be finite"),
        ({"start": [10**400, 0]}, "start: entries must be"),
        ({"start": [1]}, "start: has 1 entr"),
    ],
)
def test_a_wrong_general_problem_is_refused(change, message):
    with pytest.raises(ScenarioError, match=message):
        replace(PROBLEM, **change)
