"""The scenario file: what it means, the forms that people save it in, and round trips."""

import codecs
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from clfcbf_ros import (
    Gains,
    LinearPlant,
    NonlinearPlant,
    Obstacle,
    Scenario,
    ScenarioError,
    SimulationSettings,
    dump_scenario,
    load_scenario,
    parse_scenario,
)
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.model.shipped import shipped_scenarios

STORED = Path(__file__).with_name("version_1.yaml")
CLEAN = STORED.read_text()
INTEGRATOR = "plant: {type: driftless, g: [[1, 0], [0, 1]]}\n"


def test_a_stored_version_1_file_keeps_its_meaning():
    scenario = load_scenario(STORED)
    plant = scenario.plant
    assert_array_equal(plant.A, [[-2, 0.5], [0, -1]])
    assert_array_equal(plant.B, [[1, 0], [0, 2]])
    assert_array_equal(plant.bounds(), [[-30, -np.inf], [30, 20]])
    assert (plant.stop_input, plant.stabilize) == ("hold", False)
    assert_array_equal([scenario.goal, scenario.start], [[1, -1], [9, -1]])
    assert_array_equal(scenario.hessian, [[0.125, 0], [0, 2]])
    assert [o.name for o in scenario.obstacles] == ["right", "obstacle_1", "obstacle_2"]
    assert_array_equal([o.center for o in scenario.obstacles], [[6, 0], [0, 5], [-4, -4]])
    hessians = [np.diag(d) for d in ([0.25, 1], [0.1, 1], [0.25, 0.25])]
    assert_allclose([o.hessian for o in scenario.obstacles], hessians, atol=1e-15)
    assert scenario.gains == Gains(2, 3, 4)
    shape = scenario.shape
    assert (shape.p, shape.gamma, shape.margin, shape.escape) == (1e4, 10, 1.2, 0.25)
    assert scenario.simulation == SimulationSettings(0.001, 30, 0.1)
    assert scenario.name == "version_1"


def test_only_the_plant_is_required():
    scenario = parse_scenario(INTEGRATOR)
    assert_array_equal(scenario.goal, [0, 0])
    assert_array_equal(scenario.hessian, np.eye(2))
    assert scenario.start is None
    assert scenario.obstacles == ()


def _typed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new).encode()


FORMS = {
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "two marks": 2 * codecs.BOM_UTF8 + CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "utf-16-be mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "cp1252 comment": f"# café… 10°\n{CLEAN}".encode("cp1252"),
    "shift-jis comment": f"# 障害物の表\n{CLEAN}".encode("shift_jis"),
    "control character in a comment": f"# \x1b[0m \x93a\x94\n{CLEAN}".encode(),
    "line separator in a comment": f"# was\u2028goal: [5, 5]\x85start: 1\n{CLEAN}".encode(),
    "crlf": _typed("\n", "\r\n"),
    "cr": _typed("\n", "\r"),
    "end-of-file mark": CLEAN.encode() + b"\x1a",
    "document markers": f"---\n{CLEAN}...\n".encode(),
    "no-break spaces": _typed(" ", "\xa0"),
    "zero-width space": _typed("goal:", "\u200bgoal:"),
    "exponent without a point": _typed("0.001", "1e-3"),
    "unsigned exponent": _typed("10000", "1.0E4"),
    "grouped digits": _typed("10000", "10_000"),
    "leading zero": _typed("duration: 30", "duration: 030"),
    "bare fraction": _typed("0.125", "+.125"),
    "quoted numbers": _typed("[9, -1]", """["9", ' -1 ']"""),
    "minus sign": _typed("[9, -1]", "[9, \N{MINUS SIGN}1]"),
    "en dash": _typed("[9, -1]", "[9, \N{EN DASH}1]"),
    "trailing comma": _typed("[9, -1]", "[9, -1,]"),
    "block list": _typed("start: [9, -1]", "start:\n- 9\n- -1"),
    "capitals": _typed("type: lti", "type: LTI"),
    "yes and no": _typed("false", "No"),
    "version with a point": _typed("version: 1\n", "version: '1.0'\n"),
    "no version": _typed("version: 1\n", ""),
    "merge key": _typed("gains: {p: 2,", "gains: {<<: {p: 2, alpha: 9},"),
    "json with tabs": json.dumps(yaml.safe_load(CLEAN), indent="\t").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form, tmp_path):
    path = tmp_path / "my wörld.YML"
    path.write_bytes(FORMS[form])
    assert dump_scenario(load_scenario(path)) == dump_scenario(load_scenario(STORED))


def test_pyyaml_without_its_c_parser_reads_the_same(monkeypatch):
    expected = dump_scenario(parse_scenario(CLEAN))
    monkeypatch.setattr(yaml_text, "_LOADER", yaml.SafeLoader)
    assert dump_scenario(parse_scenario(CLEAN)) == expected


def test_an_anchor_serves_several_obstacles():
    text = "obstacles:\n- &post {center: [3, 0], radius: 2}\n- {<<: *post, center: [0, 3]}"
    first, second = parse_scenario(INTEGRATOR + text).obstacles
    assert_array_equal(second.center, [0, 3])
    assert_array_equal(second.hessian, first.hessian)


@pytest.mark.parametrize("name", ["no", "007", "1e3", "null", "café 障害物 🚧", r"\ud83d\udea7 $x"])
def test_a_name_stays_the_text_that_was_written(name):
    obstacles = json.dumps([{"name": name, "center": [3, 0], "radius": 1}])
    scenario = parse_scenario(f"{INTEGRATOR}obstacles: {obstacles}")
    assert scenario.obstacles[0].name == name
    assert parse_scenario(dump_scenario(scenario)).obstacles[0].name == name


def test_names_that_look_the_same_are_the_same():
    obstacles = json.dumps([{"name": " cafe\u0301\xa0wall", "center": [3, 0], "radius": 1}])
    assert parse_scenario(f"{INTEGRATOR}obstacles: {obstacles}").obstacles[0].name == "café wall"


@pytest.mark.parametrize("source", [*shipped_scenarios(), STORED])
def test_a_dump_is_strict_json_that_reads_back(source):
    text = dump_scenario(load_scenario(source))
    json.loads(text, parse_constant=pytest.fail)
    assert dump_scenario(parse_scenario(text)) == text


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_round_trip_keeps_every_bit(n):
    rng = np.random.default_rng(n)
    root = rng.normal(size=(n, n))
    scenario = Scenario(
        LinearPlant(rng.normal(size=(n, n)), rng.normal(size=(n, n))),
        start=rng.normal(size=n) * 1e-7,
        obstacles=(Obstacle(np.full(n, 50 / 3), root @ root.T + np.eye(n)),),
    )
    copy = parse_scenario(dump_scenario(scenario))
    assert_array_equal(copy.plant.A, scenario.plant.A)
    assert_array_equal(copy.start, scenario.start)
    assert_array_equal(copy.hessian, scenario.hessian)
    assert_array_equal(copy.obstacles[0].hessian, scenario.obstacles[0].hessian)


def test_a_plant_in_python_has_no_text_form():
    plant = NonlinearPlant(2, 2, lambda x: np.eye(2))
    with pytest.raises(ScenarioError, match="no text form"):
        dump_scenario(replace(parse_scenario(INTEGRATOR), plant=plant))


def test_a_local_file_wins_over_a_shipped_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("example_1.yaml").write_text(INTEGRATOR)
    Path("example_1").mkdir()
    assert load_scenario("example_1.yaml").obstacles == ()
    assert load_scenario("example_1").obstacles[0].name == "right"
