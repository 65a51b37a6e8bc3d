"""Run a controller against its simulated plant, without ROS."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.controller import Controller
from clfcbf_ros.control.general import GeneralController
from clfcbf_ros.control.result import OK, StepResult
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.general import GeneralProblem
from clfcbf_ros.model.obstacles import barrier_values
from clfcbf_ros.model.plants import LinearPlant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.run import Ending, Kind, Run, Trajectory
from clfcbf_ros.simulation.simulator import Simulator
from clfcbf_ros.simulation.stepping import close_loop

if TYPE_CHECKING:
    from clfcbf_ros.control.predictive.controller import PredictiveController


class StateSpaceKind(Kind):
    """A plant ẋ = f(x) + g(x)u under `Controller`."""

    safety = "lowest barrier", ""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.state_names = [f"x{i + 1}" for i in range(scenario.plant.state_dim)]
        self.input_names = [f"u{i + 1}" for i in range(scenario.plant.input_dim)]
        self.is_quick = isinstance(scenario.plant, LinearPlant)

    def simulate(self, adaptive: bool, solver: str, shapes: Compatibilization | None) -> Run:
        scenario = self.scenario
        controller = Controller(scenario, adaptive, solver=solver, shapes=shapes)
        simulator = Simulator(scenario)
        states, hessians, inputs, active = [simulator.state], [controller.hessian], [], []
        for result in periods(controller, simulator):
            states.append(simulator.state)
            hessians.append(controller.hessian)
            inputs.append(result.u)
            active.append(result.active_obstacle)
        return Run(
            **trajectory_of(simulator, states, inputs, scenario.simulation.dt),
            scenario=scenario,
            adaptive=adaptive,
            hessians=np.array(hessians),
            active_obstacles=np.array(active),
            shapes=controller.shapes,
        )

    def prepare(self, adaptive: bool, shapes: Compatibilization | None) -> Compatibilization | None:
        return Controller(self.scenario, adaptive, shapes=shapes).shapes

    def endings(
        self, starts: Array, adaptive: bool, shapes: Compatibilization | None
    ) -> list[Ending]:
        scenario = self.scenario
        controller = Controller(scenario, adaptive, shapes=shapes)
        plant = Simulator(scenario, starts[0])
        memory, arrays = controller._qp.arrays[0], controller._qp.arrays[1:]
        endings: list[Ending] = []
        for start in starts:
            controller.reset()
            plant.restart(start)
            if plant.world is None or close_loop(plant.judging, plant.world, memory, arrays) != OK:
                # The plant is written in Python, or a step needs the fallback solver.
                controller.reset()
                plant.restart(start)
                for _ in periods(controller, plant):
                    pass
            endings.append(plant.ending)
        return endings

    def least_barrier(self, states: Array) -> Array:
        least = np.full(len(states), np.inf)
        points = states[:, : self.scenario.dimension]
        times = self.scenario.simulation.dt * np.arange(len(states), dtype=float)
        for obstacle in self.scenario.barriers:
            least = np.minimum(least, barrier_values([obstacle], points, times)[:, 0])
        return least


def simulate_general(problem: GeneralProblem, *, solver: str = "active_set") -> Trajectory:
    """Run a problem that is written in Python from its start until it has an outcome."""
    simulator = Simulator(problem)
    states, inputs = [simulator.state], []
    for result in periods(GeneralController(problem, solver=solver), simulator):
        states.append(simulator.state)
        inputs.append(result.u)
    return Trajectory(**trajectory_of(simulator, states, inputs, problem.simulation.dt))


def periods(
    controller: Controller | GeneralController | PredictiveController, simulator: Simulator
) -> Iterator[StepResult]:
    """Close the loop one period at a time until the run has an outcome."""
    while simulator.outcome is None:
        result = controller.step(simulator.state)
        simulator.follow(result.u, result.status)
        yield result


def trajectory_of(
    simulator: Simulator, states: list[Array], inputs: list[Array], dt: float
) -> dict[str, Any]:
    """Return the fields of a `Trajectory`."""
    return {
        "outcome": simulator.outcome,
        "min_barrier": simulator.min_barrier,
        "infeasible_steps": simulator.infeasible_steps,
        "times": dt * np.arange(len(states)),
        "states": np.array(states),
        "inputs": np.array(inputs),
    }
