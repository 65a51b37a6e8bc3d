"""Each assumption is reported when it fails, and only then."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import random_problem
from clfcbf_ros import InputLimits, Obstacle, analyze, load_scenario
from clfcbf_ros.analysis.assumptions import barrier_validity
from clfcbf_ros.analysis.loop import Loop


def failed(scenario):
    return {check.name: check.detail for check in analyze(scenario).assumptions if not check.holds}


@pytest.mark.parametrize("name", ["example_1", "integrator", "terrain", "three_dimensions"])
def test_all_hold(name):
    assert failed(load_scenario(name)) == {}


def test_a_start_inside_an_obstacle():
    assert failed(load_scenario("example_1").with_start([6, 0])) == {
        "start_safe": "the start is inside 'right'"
    }


def test_theorem_1_covers_neither_several_barriers_with_drift_nor_input_limits():
    assert list(failed(load_scenario("simulation_1"))) == ["feasible"]
    scenario = load_scenario("example_1")
    plant = replace(scenario.plant, input_limits=InputLimits([-1, -1], [1, 1]))
    assert "input limits" in failed(replace(scenario, plant=plant))["feasible"]


def test_example_2_fails_the_clf_condition_and_has_an_invalid_barrier():
    scenario = load_scenario("example_2")
    found = failed(scenario)
    assert set(found) == {"clf_condition", "valid_barriers", "feasible"}
    assert "+3.6" in found["clf_condition"] or "+3.59" in found["clf_condition"]
    x = analyze(scenario).obstacles[0].invalid_at
    normal = scenario.obstacles[0].gradient(x)
    assert (scenario.obstacles[0].value(x), normal[1]) == pytest.approx((0, 0), abs=1e-12)
    assert normal @ scenario.plant.drift(x) < 0


def test_an_ellipse_tilted_the_other_way_is_valid():
    tilted = Obstacle([6, 0], [[0.3486, -0.0174], [-0.0174, 0.0401]])
    report = analyze(replace(load_scenario("example_2"), obstacles=(tilted,)))
    assert (report.obstacles[0].valid_barrier, report.compatible) == (True, True)


@pytest.mark.parametrize("seed", range(10))
def test_validity_is_the_least_rise_over_the_points_without_input(seed):
    scenario = random_problem("underactuated", 3, seed)
    obstacle, plant = scenario.obstacles[0], scenario.plant
    blind = np.linalg.svd(plant.B)[0][:, plant.input_dim :]
    normals = np.random.default_rng(0).normal(size=(20_000, blind.shape[1])) @ blind.T
    offsets = np.linalg.solve(obstacle.hessian, normals.T).T
    radii = np.sqrt((offsets * normals).sum(axis=1, keepdims=True))
    rises = (normals / radii * ((obstacle.center + offsets / radii) @ plant.A.T)).sum(axis=1)
    assert barrier_validity(Loop.of(scenario, obstacle))[0] == pytest.approx(rises.min(), abs=1e-3)
