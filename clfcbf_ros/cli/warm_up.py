"""Compile ahead, by doing a little of everything that the commands and the nodes do."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial

import joblib
import numpy as np
from numba.core import event
from tqdm import tqdm

from clfcbf_ros.analysis.analyze import analyze
from clfcbf_ros.analysis.compatibilization import compatibilize
from clfcbf_ros.control.controller import Controller
from clfcbf_ros.control.filter import SafetyFilter
from clfcbf_ros.jit.cache import stored_functions
from clfcbf_ros.model.files.scenario_file import load_scenario
from clfcbf_ros.model.plants import LinearPlant, NonlinearPlant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.shipped import shipped_scenarios
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.kinds import kind_of

_PERIODS = 3
# The parts that a second process takes on. They are about as long as the first part.
_HANDED_OVER = "the controller for any size", "the navigator"


def stages(own: Scenario | None, with_ros: bool) -> list[tuple[str, Callable[[], None]]]:
    """Return the work, in parts with a name each. The shipped scenarios hold every kind."""
    shipped = [load_scenario(path) for path in shipped_scenarios().values()]
    robots = [scenario for scenario in shipped if scenario.robot is not None]
    predictive = [scenario for scenario in shipped if scenario.predictive is not None]
    plants = [scenario for scenario in shipped if scenario not in robots + predictive]
    planar = [s for s in plants if s.plant.state_dim == s.plant.input_dim == 2]
    work: list[tuple[str, Callable[[], None]]] = [
        ("the controller in the plane", partial(_run_briefly, planar)),
        (
            "the controller for any size",
            partial(_run_briefly, [s for s in plants if s not in planar]),
        ),
        ("the safety filter", _build_filters),
        ("the analysis", partial(_analyze, plants)),
        ("the predictive controller", partial(_run_briefly, predictive[:1])),
        ("the navigator", partial(_run_briefly, robots)),
    ]
    if with_ros:
        work.append(("the nodes", partial(_run_nodes, [load_scenario("simulation_1"), robots[0]])))
    if own is not None:
        work.append(("your scenario", partial(_run_briefly, [own])))
    return work


class Compiling(event.Listener):
    """Runs the parts. Once anything has to be compiled, a second core begins on later ones.

    That only fills the cache. Every part still runs here, so a failure there costs only time.
    """

    def __init__(self) -> None:
        self._helper: subprocess.Popen[bytes] | None = None
        self._may_hand_over = joblib.cpu_count() > 1
        self._before = stored_functions()
        self._bar: tqdm | None = None

    @property
    def count(self) -> int:
        """How many functions have been stored so far."""
        return len(stored_functions() - self._before)

    def run(self, name: str, part: Callable[[], None]) -> None:
        """Run one part. On a terminal it counts the functions, since a part can take minutes."""
        words = "  {n} functions, {elapsed}"
        with tqdm(bar_format=words, leave=False, disable=None, delay=1) as self._bar:
            self._may_hand_over &= name not in _HANDED_OVER
            while name in _HANDED_OVER and self._helper and self._helper.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    self._helper.wait(1)
                self.on_end(None)
            part()

    def on_start(self, _: event.Event) -> None:
        if self._may_hand_over:
            self._may_hand_over, nowhere = False, subprocess.DEVNULL
            command = [sys.executable, "-m", __name__]
            with suppress(OSError):
                self._helper = subprocess.Popen(command, stdout=nowhere, stderr=nowhere)

    def on_end(self, _: event.Event | None) -> None:
        if self._bar is not None and not self._bar.disable:
            self._bar.update(self.count - self._bar.n)

    def close(self) -> None:
        """End the second process, if it is still at work."""
        if self._helper is not None:
            self._helper.terminate()
            self._helper.wait()


@contextmanager
def compiling() -> Iterator[Compiling]:
    """Watch numba's compiler for as long as the parts run."""
    with closing(Compiling()) as work, event.install_listener("numba:compile", work):
        yield work


def _brief(scenario: Scenario) -> Scenario:
    settings = scenario.simulation
    return replace(scenario, simulation=replace(settings, duration=_PERIODS * settings.dt))


def _run_briefly(scenarios: Sequence[Scenario]) -> None:
    for scenario in map(_brief, scenarios):
        kind, robot = kind_of(scenario), scenario.robot
        if scenario.predictive is not None:
            shapes, can_run = None, scenario.start is not None
        elif robot is None:
            # The search for shapes can be long, and compiles with the analysis.
            shapes = compatibilize(scenario, time_limit=1e-3)
            Controller(scenario, shapes=shapes)
            can_run = scenario.start is not None
        else:
            Navigator(scenario)
            shapes, can_run = None, robot.start_pose is not None and robot.goal_pose is not None
        if can_run:
            run = kind.simulate(True, "active_set", shapes)
            kind.endings(run.states[:1], True, shapes)


def _build_filters() -> None:
    for n in (2, 3):  # The plane has machine code of its own.
        plant = NonlinearPlant(n, n, lambda x: np.eye(len(x)))
        SafetyFilter(plant, [lambda x: 1 - x[0]])


def _analyze(scenarios: Sequence[Scenario]) -> None:
    for scenario in scenarios:
        if isinstance(scenario.plant, LinearPlant):
            analyze(scenario)
    compatibilize(load_scenario("simulation_1"))


def _run_nodes(scenarios: Sequence[Scenario]) -> None:
    from clfcbf_ros.nodes.sim.hosted import run_nodes

    for scenario in scenarios:
        run_nodes(_brief(scenario))


if __name__ == "__main__":
    for name, part in stages(None, with_ros=False):
        if name in _HANDED_OVER:
            part()
