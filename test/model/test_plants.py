"""Plants against SciPy's integrators, and the nominal input that closes them."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import odeint

from clfcbf_ros import (
    InputLimits,
    LinearPlant,
    NonlinearPlant,
    Scenario,
    ScenarioError,
    dump_scenario,
    parse_scenario,
)
from clfcbf_ros.model import named_models
from clfcbf_ros.model.named_models import named_model
from clfcbf_ros.model.nominal import sontag
from clfcbf_ros.model.plants import IntegrationError

DOUBLE_INTEGRATOR = LinearPlant([[0, 1], [0, 0]], [[0], [1]])


def _random_plant(n, m):
    rng = np.random.default_rng(10 * n + m)
    return LinearPlant(rng.normal(size=(n, n)), rng.normal(size=(n, m)))


PLANTS = [
    *(_random_plant(n, m) for n, m in [(1, 1), (3, 1), (6, 8)]),
    DOUBLE_INTEGRATOR,
    LinearPlant([[-500, 0], [0, -0.1]], np.eye(2)),
    named_model("terrain"),
    named_model("vortex"),
]


@pytest.mark.parametrize("dt", [0.001, 0.2])
@pytest.mark.parametrize("plant", PLANTS)
def test_the_path_under_a_held_input_matches_lsoda(plant, dt):
    rng = np.random.default_rng(0)
    x, u = 3 * rng.normal(size=plant.state_dim), 5 * rng.normal(size=plant.input_dim)
    expected = odeint(
        lambda y, _: plant.drift(y) + plant.input_matrix(y) @ u,
        x,
        np.linspace(0, dt, 5),
        rtol=1e-12,
        atol=1e-12,
    )
    assert_allclose(plant.path(x, u, dt, samples=4), expected[1:], atol=1e-8)


def test_a_model_that_is_not_finite_raises():
    plant = NonlinearPlant(1, 1, lambda x: [[1.0]], lambda x: [np.nan if x[0] > 1 else 0.0])
    with pytest.raises(IntegrationError):
        plant.path(np.zeros(1), np.array([10.0]), 0.2)


def test_a_model_of_the_wrong_size_is_refused():
    with pytest.raises(ScenarioError, match=r"plant\.g: returns shape"):
        Scenario(NonlinearPlant(2, 2, lambda x: np.eye(3)))


def test_the_stop_input_stays_within_the_limits():
    plant = LinearPlant([[-2]], [[1]], input_limits=InputLimits([0.5], [3]))
    assert_array_equal(plant.stop(), [0.5])
    holding = replace(plant, stop_input="hold")
    assert_allclose(holding.stop(np.array([1.0])), [2])
    assert_allclose(holding.stop(np.array([9.0])), [3])
    with pytest.raises(ScenarioError, match="outside input_limits"):
        replace(plant, stop_input=[4])


def test_lqr_on_the_double_integrator_has_the_textbook_gain():
    assert_allclose(Scenario(DOUBLE_INTEGRATOR).nominal.gain, [[1, np.sqrt(3)]])


def test_a_stable_or_unstabilized_plant_gets_no_feedback():
    assert not Scenario(LinearPlant(-np.eye(2), np.eye(2))).nominal.gain.any()
    assert not Scenario(replace(DOUBLE_INTEGRATOR, stabilize=False)).nominal.gain.any()


@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_nominal_input_brings_the_state_to_the_goal_and_the_default_clf_falls(n):
    plant = _random_plant(n, n)
    scenario = Scenario(plant, goal=np.arange(1.0, n + 1))
    nominal, goal = scenario.nominal, scenario.goal

    def velocity(x, _):
        return plant.A @ x + plant.B @ (nominal.feed_forward - nominal.gain @ (x - goal))

    offsets = odeint(velocity, -goal, np.linspace(0, 400, 4001), rtol=1e-11, atol=1e-11) - goal
    assert_allclose(offsets[-1], 0, atol=1e-6)
    values = np.einsum("ki,ij,kj->k", offsets, scenario.hessian, offsets)
    assert np.all(np.diff(values) < 1e-12)


def test_the_feed_forward_uses_a_spare_input_when_the_least_one_breaks_a_limit():
    plant = LinearPlant([[-1]], [[1, 1]], input_limits=InputLimits([-1, -5], [1, 5]))
    hold = Scenario(plant, goal=[4]).nominal.feed_forward
    assert hold.sum() == pytest.approx(4)
    assert abs(hold[0]) <= 1
    with pytest.raises(ScenarioError, match="goal: cannot be held"):
        Scenario(plant, goal=[7])


@pytest.mark.parametrize("a", [-3.0, 0.0, 2.0])
def test_sontags_feedback_gives_its_rate_of_decrease(a):
    b = np.array([0.3, -1.2])
    assert a + b @ sontag(a, b) == pytest.approx(-np.hypot(a, b @ b))
    assert not sontag(a, np.zeros(2)).any()


@pytest.fixture
def other_package(tmp_path, monkeypatch):
    """Install, on sys.path, a package that registers models."""
    (tmp_path / "boat_models.py").write_text(
        "from clfcbf_ros import NonlinearPlant\n"
        "def boat(): return NonlinearPlant(1, 1, lambda x: [[2 + x[0] ** 2]])\n"
        "def raft(): return 'logs'\n"
    )
    info = tmp_path / "boat_models-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: boat-models\nVersion: 1.0\n")
    entries = "".join(f"{name} = boat_models:{name}\n" for name in ("boat", "raft", "wreck"))
    (info / "entry_points.txt").write_text(f"[clfcbf_ros.models]\n{entries}")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("other_package")
def test_a_file_picks_a_model_that_another_package_registers():
    text = "plant: {type: driftless, model: boat, input_limits: {lower: [-1], upper: [1]}}"
    plant = parse_scenario(dump_scenario(parse_scenario(text))).plant
    assert_array_equal(plant.input_matrix(np.array([3.0])), [[11]])
    assert_array_equal(plant.bounds(), [[-1], [1]])


@pytest.mark.usefixtures("other_package")
@pytest.mark.parametrize(
    ("name", "cause"),
    [("raft", "did not return"), ("wreck", "failed to load"), ("boats", "did you mean 'boat'")],
)
def test_a_broken_or_unknown_model_is_named(name, cause):
    with pytest.raises(ScenarioError, match=f"plant.model: .*{cause}"):
        parse_scenario(f"plant: {{type: nonlinear, model: {name}}}")


@pytest.mark.usefixtures("other_package")
def test_a_scenario_that_was_sent_names_only_models_that_are_loaded(monkeypatch):
    monkeypatch.setattr(named_models, "_loaded", {})
    monkeypatch.delitem(sys.modules, "boat_models", raising=False)
    text = "plant: {type: driftless, model: boat}"
    with named_models.without_imports(), pytest.raises(ScenarioError, match="never loads code"):
        parse_scenario(text)
    assert "boat_models" not in sys.modules
    parse_scenario(text)
    with named_models.without_imports():
        assert parse_scenario(text).plant.model == "boat"


def test_a_file_sets_a_named_models_parameters(monkeypatch):
    def g(x, mass, grip):
        return np.diag(grip) / mass

    sledge = NonlinearPlant(2, 2, g, parameters={"mass": 2, "grip": [1, 1]})
    monkeypatch.setitem(named_models._BUILT_IN, "sledge", sledge)
    text = "plant: {type: driftless, model: %s, parameters: {%s}}"
    plant = parse_scenario(dump_scenario(parse_scenario(text % ("sledge", "grip: [1, 3]")))).plant
    assert_array_equal(plant.input_matrix(np.zeros(2)), np.diag([0.5, 1.5]))
    for model, values, message in [
        ("sledge", "mas: 1", "plant.parameters.*did you mean 'mass'"),
        ("sledge", "grip: [1]", r"plant.parameters.grip: has shape \(1,\), not \(2,\)"),
        ("sledge", "mass: .nan", "must be finite"),
        ("terrain", "mass: 1", "the model 'terrain' has none"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            parse_scenario(text % (model, values))
