"""Run a controller against its simulated plant, without ROS."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.controller import Controller
from clfcbf_ros.control.general import GeneralController
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.general import GeneralProblem
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.run import Run, Trajectory
from clfcbf_ros.simulation.simulator import Simulator


def simulate(
    scenario: Scenario,
    adaptive: bool = True,
    *,
    solver: str = "active_set",
    shapes: Compatibilization | None = None,
) -> Run:
    """Run a scenario from its start until it has an outcome. The options are `Controller`'s.

    >>> from clfcbf_ros import load_scenario
    >>> simulate(load_scenario("simulation_1"), adaptive=False).outcome
    'deadlock'
    """
    scenario.required_start()
    if scenario.robot is not None:
        from clfcbf_ros.simulation.robot_run import simulate_robot

        return simulate_robot(scenario, adaptive)
    controller = Controller(scenario, adaptive, solver=solver, shapes=shapes)
    simulator = Simulator(scenario)
    states, hessians, inputs, active = [simulator.state], [controller.hessian], [], []
    for result in periods(controller, simulator):
        states.append(simulator.state)
        hessians.append(controller.hessian)
        inputs.append(result.u)
        active.append(result.active_obstacle)
    return Run(
        **_trajectory(simulator, states, inputs, scenario.simulation.dt),
        scenario=scenario,
        adaptive=adaptive,
        hessians=np.array(hessians),
        active_obstacles=np.array(active),
        shapes=controller.shapes,
    )


def simulate_general(problem: GeneralProblem, *, solver: str = "active_set") -> Trajectory:
    """Run a problem that is written in Python from its start until it has an outcome."""
    simulator = Simulator(problem)
    states, inputs = [simulator.state], []
    for result in periods(GeneralController(problem, solver=solver), simulator):
        states.append(simulator.state)
        inputs.append(result.u)
    return Trajectory(**_trajectory(simulator, states, inputs, problem.simulation.dt))


def periods(
    controller: Controller | GeneralController, simulator: Simulator
) -> Iterator[StepResult]:
    """Close the loop one period at a time until the run has an outcome."""
    while simulator.outcome is None:
        result = controller.step(simulator.state)
        simulator.advance(result.u, result.status in ("infeasible", "solver_failed"))
        yield result


def _trajectory(
    simulator: Simulator, states: list[Array], inputs: list[Array], dt: float
) -> dict[str, Any]:
    return {
        "outcome": simulator.outcome,
        "min_barrier": simulator.min_barrier,
        "infeasible_steps": simulator.infeasible_steps,
        "times": dt * np.arange(len(states)),
        "states": np.array(states),
        "inputs": np.array(inputs),
    }
