"""Scenarios that choose the predictive controller: their files, runs, sweeps and pictures."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import random_problem
from clfcbf_ros import (
    Controller,
    PredictiveSettings,
    SafetyFilter,
    ScenarioError,
    analyze,
    compatibilize,
    dump_scenario,
    load_scenario,
    parse_scenario,
    simulate,
    sweep,
)
from clfcbf_ros.plots import plot_basins, plot_runs, save_animation

CART = """
plant: {type: lti, A: [[0, 1], [0, 0]], B: [[0], [1]], input_limits: {lower: [-1], upper: [1]}}
goal: [4]
start: [0, 0]
simulation: {dt: 0.05, duration: 20}
predictive:
  state_limits: [[1, -1, 1]]
"""


@pytest.mark.parametrize("name", ["bicycle", "quadrotor", "arm"])
def test_a_shipped_one_arrives_within_its_limits_and_is_drawn(name):
    scenario = load_scenario(name)
    run = simulate(scenario)
    assert (run.outcome, run.infeasible_steps) == ("reached", 0)
    assert np.linalg.norm(run.final_state[:2] - scenario.goal) <= scenario.simulation.goal_tolerance
    assert all(barrier.values(run.states[:, :2]).min() > 0 for barrier in scenario.barriers)
    for index, low, high in scenario.predictive.state_limits:
        assert low <= run.states[:, int(index)].min() <= run.states[:, int(index)].max() <= high
    assert all(plan.verified for plan in run.plans)
    assert plot_runs([run]).axes[0].get_title("left").startswith("Predictive control: reaches")


def test_the_arm_keeps_its_energy_without_torque():
    arm = replace(load_scenario("arm").plant, parameters={"payload": 2.0})
    q1, q2, w1, w2 = arm.path(np.array([0.5, -1, 1, 2]), np.zeros(2), 1.0, 10).T
    hand = w1**2 + (w1 + w2) ** 2 + 2 * w1 * (w1 + w2) * np.cos(q2)
    energy = w1**2 / 2 + hand + 9.81 * (3 * np.cos(q1) + 2 * np.cos(q1 + q2))
    assert np.ptp(energy) < 1e-6


def test_a_sweep_completes_short_starts_and_agrees_with_simulate(tmp_path):
    scenario = parse_scenario(CART.replace("start: [0, 0]", "start: [0, 0.5]"))
    result = sweep(scenario, [[0], [7]], jobs=1)
    run = simulate(scenario.with_start([7]))
    assert result.outcomes.tolist() == ["reached"] * 2
    assert run.states[0].tolist() == [7, 0.5]
    assert np.array_equal(result.final_states[1], run.final_state)
    assert "Predictive control: 2 of 2" in plot_basins([result]).axes[0].get_title("left")
    save_animation([replace(run, outcome="timeout")], tmp_path / "run.gif")
    assert (tmp_path / "run.gif").stat().st_size


def test_the_simulated_plant_has_the_delay_and_the_judge_sees_the_limits():
    run = simulate(parse_scenario(CART + "  delay: 0.1"))
    assert (run.outcome, run.infeasible_steps) == ("reached", 0)
    assert np.allclose(np.diff(run.states[2:, 1]), 0.05 * run.inputs[:-2, 0])
    assert run.min_barrier == pytest.approx(1 - run.states[:, 1].max())
    assert simulate(parse_scenario(CART).with_start([0, 1.2])).outcome == "collision"
    with pytest.raises(ScenarioError, match=r"predictive\.delay: .* whole number"):
        simulate(parse_scenario(CART + "  delay: 0.12"))


def test_a_closed_way_ends_as_no_route():
    text = CART.replace("duration: 20", "duration: 10") + "obstacles: [{center: [2], radius: 0.5}]"
    run = simulate(parse_scenario(text))
    assert run.outcome == "no_route"
    assert run.min_barrier > 0


def test_the_report_names_the_way_out_for_an_underactuated_plant_and_it_works():
    problems = (random_problem("underactuated", 3, seed) for seed in range(20))
    scenario = next(each for each in problems if not compatibilize(each).success)
    assert "PredictiveController" in " ".join(compatibilize(scenario).warnings)
    text = dump_scenario(scenario.with_start(2 * scenario.obstacles[0].center))
    run = simulate(parse_scenario(text[:-1] + ', "predictive": {}}'))
    assert run.outcome == "reached"


def test_a_mass_needs_no_settings_and_every_setting_reads_back():
    assert (
        simulate(replace(load_scenario("cup"), predictive=PredictiveSettings())).outcome
        == "reached"
    )
    more = (
        "  state_range: [[0, -1], [5, 1]]\n  disturbance: [0, 0.1]\n  loiter: [[1, 0]]\n  alpha: 2"
    )
    settings = parse_scenario(dump_scenario(parse_scenario(CART + more))).predictive
    assert (settings.alpha, settings.loiter.tolist()) == (2, [[1, 0]])
    assert (settings.state_range.max(), settings.disturbance.tolist()) == (5, [0, 0.1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[1, -1, 1]]", "[]", "predictive.state_range: is needed"),
        ("[[1, -1, 1]]", "[[2, -1, 1]]", "predictive.state_limits: 2 is not the index"),
        ("[[1, -1, 1]]", "[[1, 1, -1]]", "leaves no room"),
        ("[[1, -1, 1]]", "[[1, -1, 1], [0, 0, 3]]", "goal: is outside the state_limits"),
        ("state_limits", "state_limit", "did you mean 'state_limits'"),
        ("goal: [4]", "goal: [4, 0, 0]", "goal: has 3 entries"),
    ],
)
def test_a_mistake_in_the_file_is_named(old, new, message):
    with pytest.raises(ScenarioError, match=message):
        parse_scenario(CART.replace(old, new))


@pytest.mark.parametrize(
    "use", [Controller, SafetyFilter.from_scenario, analyze, lambda each: simulate(each, False)]
)
def test_what_needs_a_clf_says_so(use):
    with pytest.raises(ScenarioError, match=r"predictive: .* no CLF"):
        use(parse_scenario(CART))
