"""The filter's examples stay safe and do their task, under an integrator that is not ours."""

import runpy
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint

EXAMPLES = Path(__file__).parents[1] / "examples"


def arrives(example, times, states):
    return np.linalg.norm(states[-1, : len(example.GOAL)] - example.GOAL) < 0.05


def goes_round(example, times, states):
    return np.unwrap(np.arctan2(states[100:, 1], states[100:, 0]))[-1] > 1.9 * np.pi


def follows(example, times, states):
    speed, lead_speed, gap = states[-1]
    return abs(speed - lead_speed) < 0.05 and gap < example.HEADWAY * speed + 0.5


TASKS = {
    "mass_past_disc": arrives,
    "mass_in_box": goes_round,
    "cruise_control": follows,
    "unicycle": arrives,
    "planar_quadrotor": arrives,
    "two_link_arm": arrives,
    "moving_obstacle": arrives,
    "twenty_robots": arrives,
    "distance_grid": arrives,
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


def integrate(example, control, until_unsafe=False):
    """Return the times and the states, at four points of each period, and the lowest h."""
    plant, dt = example.plant, example.safety.dt
    barriers = [h if callable(h) else lambda x, h=h: h.value(x[:2]) for h in example.barriers]
    states, lowest = [np.array(example.start, dtype=float)], np.inf
    for t in np.arange(0, example.duration, dt):
        u = control(states[-1], example.nominal(t, states[-1]))
        rate = lambda x, _, u=u: plant.f(x) + np.array(plant.g(x)) @ u  # noqa: E731
        states += list(odeint(rate, states[-1], np.linspace(0, dt, 5), rtol=1e-10, atol=1e-11)[1:])
        lowest = min(lowest, *(np.min(h(x)) for h in barriers for x in states[-4:]))
        if until_unsafe and lowest < -0.01:
            break
    return dt / 4 * np.arange(len(states)), np.array(states), lowest


@pytest.mark.parametrize("name", TASKS)
def test_it_is_safe_and_does_its_task_and_needs_its_filter(name):
    example = import_module(name)
    lower, upper = example.plant.bounds()

    def filtered(x, nominal):
        result = example.safety.step(x, nominal)
        assert result.status == "ok"
        assert np.all((lower <= result.u) & (result.u <= upper))
        return result.u

    times, states, lowest = integrate(example, filtered)
    assert lowest >= -1e-9
    assert TASKS[name](example, times, states)
    assert integrate(example, lambda _, u: np.clip(u, lower, upper), until_unsafe=True)[2] < -0.01
    assert (EXAMPLES.parent / "docs" / "images" / f"{name}.png").exists()

    from matplotlib.figure import Figure

    axes = Figure().subplots()
    example.draw(axes, times, states[: len(times)])
    assert axes.lines


def test_the_wrapper_keeps_gymnasiums_own_pendulum_up_and_is_needed():
    gym, example = pytest.importorskip("gymnasium"), import_module("gymnasium_wrapper")
    bare = gym.make("Pendulum-v1")
    filtered = example.Filtered(bare, example.safety, example.angle_and_speed)
    angles = [np.abs(example.explore(filtered, seed)[1][:, 0]).max() for seed in range(10)]
    assert 0.2 < min(angles) <= max(angles) <= example.LIMIT
    assert np.abs(example.explore(bare)[1][:, 0]).max() > 1


def test_an_example_runs_as_a_program_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["cruise_control.py", str(tmp_path / "run.png")])
    runpy.run_path(str(EXAMPLES / "cruise_control.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("Relative degrees: (1,)\nDrew")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
