"""The paper's examples and the symmetric layout, against values from a dense QP solver."""

import json

import numpy as np
import pytest

from clfcbf_ros import analyze, load_scenario

KNOWN = {
    "example_1": [
        (15.579, (6.7936, -1.0151), -1.4455, "stable"),
        (28.333, (6.0564, -2.6271), 3.4706, "unstable"),
        (42.141, (6.7851, 2.7758), 12.7399, "unstable"),
    ],
    "example_2": [(2.500, (4.9856, 0), -6.0611, "stable")],
    "hidden_deadlock": [(86.259, (7.0144, 0), -6.0611, "stable")],
    "symmetric": [
        (6, (6, 0), -0.3333, "stable"),
        (9, (5.625, 2.3419), 1.1818, "unstable"),
        (9, (5.625, -2.3419), 1.1818, "unstable"),
    ],
    "head_on": [(6, (6, 0), 5, "unstable")],
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_equilibria(name):
    report = json.loads(json.dumps(analyze(load_scenario(name)).to_dict(), allow_nan=False))
    found = report["obstacles"][0]["equilibria"]
    for entry, (multiplier, point, rate, verdict) in zip(found, KNOWN[name], strict=True):
        assert entry["lambda"] == pytest.approx(multiplier, abs=5e-4)
        np.testing.assert_allclose(entry["point"], point, atol=5e-5)
        assert entry["rate"] == pytest.approx(rate, abs=5e-5)
        assert entry["verdict"] == verdict
    assert report["compatible"] is (name == "head_on")
    assert report["clf_condition"] is (name != "example_2")
    assert report["exhaustive"]


@pytest.mark.parametrize("name", KNOWN)
def test_the_report_says_when_the_papers_test_disagrees(name):
    said = any("paper's test disagrees" in w for w in analyze(load_scenario(name)).warnings)
    assert said is (name == "hidden_deadlock")


def test_simulation_1_deadlocks_only_on_the_right():
    report = analyze(load_scenario("simulation_1"))
    assert {o.name: o.compatible for o in report.obstacles} == {
        "left": True,
        "top": True,
        "right": False,
    }
