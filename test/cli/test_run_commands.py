"""run, simulate and demo."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

needs_ros = pytest.mark.skipif(find_spec("rclpy") is None, reason="rclpy is not installed")
REFERENCE = [[0.125, 0], [0, 2]]


@needs_ros
def test_on_the_nodes_the_fixed_clf_deadlocks_as_it_does_without_ros(clfcbf, clfcbf_process):
    done = clfcbf_process("run simulation_1 --fixed --start 9 -1 --json")
    assert (done.status, done.report["outcome"]) == (1, "deadlock")
    assert_allclose(done.report["final_state"], [6.794, -1.015], atol=1e-3)
    assert done.report == clfcbf("simulate simulation_1 --fixed --json").report


@needs_ros
def test_on_the_nodes_the_adaptive_clf_arrives_as_it_does_without_ros(clfcbf, clfcbf_process):
    done = clfcbf_process("run simulation_1 --json --csv nodes.csv")
    assert (done.status, done.report["outcome"]) == (0, "reached")
    assert done.report["time"] <= 15
    assert done.report["min_barrier"] >= 0
    assert_allclose(done.report["final_hessian"], REFERENCE, atol=1e-4)
    assert done.report == clfcbf("simulate simulation_1 --json --csv plain.csv").report
    assert Path("nodes.csv").read_text() == Path("plain.csv").read_text()


@needs_ros
def test_the_demo_shows_both_outcomes_on_the_nodes(clfcbf_process):
    done = clfcbf_process("demo")
    assert done.status == 0
    assert "fixed CLF, on the four ROS 2 nodes outcome deadlock" in done.text
    assert "adaptive CLF, on the four ROS 2 nodes outcome reached" in done.text
    assert Image.open("out/simulation_1.png").format == "PNG"


def test_without_ros_the_demo_says_so_and_still_runs(clfcbf_process):
    done = clfcbf_process("demo --plot pictures/demo.svg", without=["rclpy"])
    assert done.status == 0
    assert done.text.startswith("Running without ROS")
    assert "adaptive CLF, simulated without ROS outcome reached" in done.text
    assert "<svg" in Path("pictures/demo.svg").read_text()


def test_without_ros_run_says_what_to_install(clfcbf_process):
    assert 'pip install ".[ros]"' in clfcbf_process("run simulation_1", without=["rclpy"]).error


def test_compare_reports_both_runs_and_animates_them(clfcbf, world):
    world(start=[9, 1], obstacles=[{"center": [5, 0], "semi_axes": [1, 3]}])
    done = clfcbf("simulate world.yaml --compare --json --plot both.GIF")
    outcomes = done.report["fixed"]["outcome"], done.report["outcome"]
    assert (done.status, outcomes) == (0, ("deadlock", "reached"))
    assert Image.open("both.GIF").n_frames > 30


def test_the_table_holds_the_run(clfcbf, rows):
    report = clfcbf("simulate simulation_1 --fixed --json --csv run.csv").report
    first, *_, last = table = rows("run.csv")
    assert len(table) == report["steps"] + 1
    assert_allclose([float(first["u1"]), float(first["u2"])], [16.616993, -1.7368], atol=1e-5)
    assert [float(last["x1"]), float(last["x2"])] == report["final_state"]
    assert (float(last["time"]), last["u1"]) == (report["time"], "")
    assert min(float(row["min_barrier"]) for row in table) == pytest.approx(0, abs=1e-5)


def test_both_solvers_make_the_same_run(clfcbf):
    line = "simulate example_1 --start 2,1 --json --solver"
    usual, osqp = (clfcbf(f"{line} {solver}").report for solver in ("active_set", "osqp"))
    assert_allclose(osqp["final_state"], usual["final_state"], atol=1e-5)


def test_with_no_obstacles_the_json_stays_strict(clfcbf, world):
    world(start=[1, 1])
    report = clfcbf("simulate world.yaml --goal=-2,3 --json").report
    assert report["min_barrier"] is None
    assert np.linalg.norm(np.subtract(report["final_state"], [-2, 3])) <= 0.05


def test_the_summary_warns_of_a_start_inside_and_of_a_reshaped_barrier(clfcbf):
    assert "Warning: the start lies inside obstacle" in clfcbf("simulate head_on --start 5,0").text
    assert "the barrier is reshaped" in clfcbf("simulate simulation_2").text


def test_the_summary_keeps_the_metres_of_map_coordinates(clfcbf, world):
    world(goal=[500_000, 4_000_000], start=[500_001.25, 4_000_002])
    assert "start (500001.25, 4000002)" in clfcbf("simulate world.yaml").text


def test_a_robot_gets_poses_and_commands(clfcbf, rows):
    done = clfcbf("simulate jackal --start 0 0 0.3 --goal 1.5,0.5 --csv run.csv --plot run.png")
    assert done.status == 0
    assert "least clearance" in done.text
    first = rows("run.csv")[0]
    assert list(first)[:6] == ["time", "x", "y", "yaw", "v", "omega"]
    assert float(first["yaw"]) == 0.3
    assert sorted(os.listdir()) == ["run.csv", "run.png"]
