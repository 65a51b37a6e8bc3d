"""Saving a result, and refusing one that is foreign, damaged or unsafe."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from clfcbf_ros import (
    Compatibilization,
    Gains,
    LinearPlant,
    Obstacle,
    ScenarioError,
    ShapeSettings,
    SimulationSettings,
    dump_scenario,
    load_scenario,
    parse_scenario,
)

VERSION_1 = Path(__file__).with_name("simulation_2_shapes_v1.json")
SCENARIO = load_scenario("simulation_2")


def test_a_version_1_file_still_loads_and_is_written_back_the_same(tmp_path):
    result = Compatibilization.load(VERSION_1)
    result.check(SCENARIO)
    assert (result.success, [s.enlarged for s in result.obstacles]) == (True, [True, False, True])
    result.save(tmp_path / "shapes.json")
    assert json.loads((tmp_path / "shapes.json").read_text()) == json.loads(VERSION_1.read_text())


@pytest.mark.parametrize(
    "change",
    [
        {"start": [9, 9]},
        {"simulation": SimulationSettings(dt=0.1)},
        {"shape": ShapeSettings(p=1, gamma=1)},
        {"gains": Gains(alpha=2)},
        {"hessian": SCENARIO.hessian * (1 + 2e-16)},
    ],
)
def test_what_plays_no_part_in_the_match(change):
    scenario = parse_scenario(dump_scenario(replace(SCENARIO, **change)))
    assert Compatibilization.load(VERSION_1).matches(scenario)


@pytest.mark.parametrize(
    "change",
    [
        {"goal": [0.001, 0]},
        {"hessian": 2 * SCENARIO.hessian},
        {"plant": LinearPlant(SCENARIO.plant.A, [[0], [2]])},
        {"obstacles": SCENARIO.obstacles[:2]},
        {"obstacles": SCENARIO.obstacles[::-1]},
        {"obstacles": [Obstacle(o.center, o.hessian * 0.999999) for o in SCENARIO.obstacles]},
        {"gains": Gains(p=2)},
        {"shape": ShapeSettings(margin=1.2)},
    ],
)
def test_another_scenario_is_refused(change):
    with pytest.raises(ScenarioError, match="another scenario"):
        Compatibilization.load(VERSION_1).check(replace(SCENARIO, **change))


def outline(hessian):
    return {"barrier_hessian": hessian, "barrier": {"center": [6, 0], "hessian": hessian}}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (outline(np.eye(2).tolist()), "does not enclose"),
        (outline((np.eye(2) / 100).tolist()), "contains the goal"),
        ({"barrier_hessian": [[1, 0], [0, 1]]}, "differs"),
        ({"members": [1]}, "each obstacle"),
        ({"members": [True]}, "whole numbers"),
        ({"hessian": [[1, 0], [0, -1]]}, "positive definite"),
        ({"hessian": [[1, 0], [0, 9]]}, "CLF condition"),
        ({"hessian": [[1]]}, "dimension"),
        ({"hessian": [[10**400, 0], [0, 1]]}, "hessian"),
        ({"distance": float("nan")}, "finite"),
        ({"status": "fine"}, "must be one of"),
        ({"name": 3}, "must be str"),
    ],
)
def test_a_damaged_shape_is_refused(change, cause):
    document = json.loads(VERSION_1.read_text())
    document["obstacles"][2].update(change)
    with pytest.raises(ScenarioError, match=cause):
        Compatibilization.from_json(json.dumps(document)).check(SCENARIO)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        (b"", "not valid JSON"),
        (b"\xff\xfe\x00", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "not a saved compatibilization"),
        (b'{"version": 2}', "reads version 1"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_named(tmp_path, content, cause):
    path = tmp_path / "shapes.json"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ScenarioError, match=f"shapes.json.*{cause}"):
        Compatibilization.load(path)
