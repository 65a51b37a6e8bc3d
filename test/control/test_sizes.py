import numpy as np
import pytest

from benchmarks.peers import numpy_daqp, speed_problem
from clfcbf_ros import Controller, load_scenario, simulate
from clfcbf_ros.control import sizes
from clfcbf_ros.model.obstacles import barrier_values


@pytest.mark.parametrize("name", ["simulation_1", "symmetric"])
def test_the_planar_records_give_the_same_run_as_the_roomy_ones(name, monkeypatch):
    scenario = load_scenario(name)
    assert sizes.room_for(scenario.plant) == sizes.PLANAR
    planar = simulate(scenario)
    monkeypatch.setattr(sizes, "PLANAR", 0)
    assert sizes.room_for(scenario.plant) == sizes.ROOMY
    roomy = simulate(scenario)
    assert np.array_equal(planar.states, roomy.states)
    assert planar.to_dict() == roomy.to_dict()


@pytest.mark.parametrize("limited", [False, True])
def test_what_a_step_keeps_for_speed_never_misleads_the_next(limited):
    scenario, starts = speed_problem(100, limited, states=20)
    controller, exact = Controller(scenario, adaptive=False), numpy_daqp(scenario, primal_tol=1e-12)
    for x in starts:  # Each start is a jump, and the steps after it are small.
        for _ in range(30):
            result = controller.step(x)
            assert result.u == pytest.approx(exact(x), abs=1e-8)
            lowest = barrier_values(scenario.obstacles, x[None]).min()
            assert result.min_barrier == pytest.approx(lowest, abs=1e-12)
            x = x + 0.2 * result.u
