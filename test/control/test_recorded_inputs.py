import numpy as np
import pytest
from recorded_runs import FOLDER, ROBOTS, inputs_along, runs, steer

from clfcbf_ros import compatibilize, parse_scenario
from clfcbf_ros.robot.following.point_controller import PointController

PLANTS = sorted({path.stem for path in FOLDER.glob("*.npz")} - set(ROBOTS))


def recorded(name):
    arrays = np.load(FOLDER / f"{name}.npz")
    return parse_scenario(str(arrays["scenario"])), arrays


def test_every_released_scenario_is_recorded():
    assert len(PLANTS) == 11


@pytest.mark.parametrize("name", PLANTS)
def test_a_run_has_the_released_inputs(name):
    scenario, arrays = recorded(name)
    shapes = compatibilize(scenario)
    for run, variant, adaptive in runs(scenario):
        inputs = inputs_along(variant, adaptive, shapes)
        assert inputs == pytest.approx(arrays[run], 1e-5, 1e-5), run


@pytest.mark.parametrize("name", ROBOTS)
@pytest.mark.parametrize("adaptive", [True, False])
def test_a_robot_is_steered_as_in_the_release(name, adaptive):
    scenario, arrays = recorded(name)
    velocities = steer(PointController(scenario, adaptive), arrays[f"calls {adaptive}"])
    assert velocities == pytest.approx(arrays[f"velocities {adaptive}"], abs=1e-5)
