"""analyze and compatibilize."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from PIL import Image

KNOWN = {
    "example_1": [
        (15.579, 6.7936, -1.0151, -1.4455, "stable"),
        (28.333, 6.0564, -2.6271, 3.4706, "unstable"),
        (42.141, 6.7851, 2.7758, 12.7399, "unstable"),
    ],
    "example_2": [(2.5, 4.9856, 0, -6.0611, "stable")],
}


@pytest.mark.parametrize("name", KNOWN)
def test_analyze_gives_the_known_answers(clfcbf, rows, name):
    done = clfcbf(f"analyze {name} --json --csv found.csv --plot found.png")
    assert (done.status, done.report["compatible"]) == (1, False)
    assert done.report["clf_condition"] == (name == "example_1")
    [obstacle] = done.report["obstacles"]
    assert (obstacle["name"], obstacle["compatible"]) == ("right", False)
    for e, row, known in zip(obstacle["equilibria"], rows("found.csv"), KNOWN[name], strict=True):
        numbers = [e["lambda"], *e["point"], e["rate"]]
        assert_allclose(numbers, known[:4], rtol=1e-4, atol=1e-9)
        assert [float(row[key]) for key in ("lambda", "x1", "x2", "rate")] == numbers
        assert e["verdict"] == row["verdict"] == known[4]
    assert Image.open("found.png").format == "PNG"


def test_a_compatible_clf_exits_zero(clfcbf):
    done = clfcbf("analyze head_on --fixed")
    assert done.status == 0
    assert done.text.startswith("head_on: the CLF is compatible (0 deadlocks")


def test_the_summary_shows_failed_assumptions_and_where_the_paper_disagrees(clfcbf):
    text = clfcbf("analyze hidden_deadlock --start 6,0").text
    assert "86.259 (7.0144, 0) -6.0611 stable (a deadlock; the paper's test says unstable)" in text
    assert "FAILS valid_barriers" in text
    assert "FAILS start_safe" in text
    assert "holds clf_condition" in text


@pytest.mark.parametrize("method", ["exact", "paper"])
def test_analyze_accepts_the_hessian_that_compatibilize_prints(clfcbf, world, method):
    obstacles = [{"center": [5, 0.2], "semi_axes": [1, 3]}]
    world(obstacles=obstacles)
    assert clfcbf("analyze world.yaml").status == 1
    done = clfcbf(f"compatibilize world.yaml --method {method} --json")
    assert (done.status, done.report["success"], done.report["method"]) == (0, True, method)
    [shape] = done.report["obstacles"]
    assert shape["barrier_hessian"] is None
    world(obstacles=obstacles, clf={"hessian": shape["hessian"]})
    assert clfcbf("analyze world.yaml").status == 0


def test_compatibilize_shows_its_repairs(clfcbf, rows):
    done = clfcbf("compatibilize example_2 --csv shapes.csv --plot shapes.pdf")
    assert done.status == 0
    assert "repaired reference" in done.text
    assert "compatible with a reshaped barrier" in done.text
    [row] = rows("shapes.csv")
    assert (row["status"], row["success"]) == ("reshaped", "true")
    assert Path("shapes.pdf").read_bytes().startswith(b"%PDF")


def test_a_search_that_runs_out_of_time_is_a_failure(clfcbf):
    done = clfcbf("compatibilize example_2 --time-limit 1e-9")
    assert done.status == 1
    assert "FAILED" in done.text


def test_saved_shapes_are_what_a_run_uses_and_serve_no_other_scenario(clfcbf):
    report = clfcbf("compatibilize example_1 --json --save shapes.json").report
    assert json.loads(Path("shapes.json").read_text()) == report
    usual = clfcbf("simulate example_1 --json").report
    assert clfcbf("simulate example_1 --shapes shapes.json --json").report == usual
    Path("shapes.json").write_text(json.dumps({**report, "warnings": ["from the file"]}))
    for line in ("simulate example_1", "sweep example_1 --grid 2 -j 1"):
        assert "Warning: from the file" in clfcbf(f"{line} --shapes shapes.json").text
    message = clfcbf("simulate simulation_1 --shapes shapes.json").error
    assert "shapes.json: the shapes were made for another scenario" in message


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", 'a, "b"'])
def test_a_name_is_never_a_formula_in_a_table(clfcbf, world, rows, name):
    world(start=[9, 1], obstacles=[{"name": name, "center": [5, 0], "radius": 1}])
    expected = name if name.startswith("a") else f"'{name}"
    columns = {"analyze": "obstacle", "compatibilize": "obstacle", "simulate": "active_obstacle"}
    for command, column in columns.items():
        clfcbf(f"{command} world.yaml --csv out.csv")
        assert {row[column] for row in rows("out.csv")} - {""} == {expected}
