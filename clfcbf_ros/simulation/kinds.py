"""The choice between the kinds of plant and controller. Runs make it only here."""

from __future__ import annotations

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.closed_loop import StateSpaceKind
from clfcbf_ros.simulation.robot_run import RobotKind
from clfcbf_ros.simulation.run import Kind, Run


def kind_of(scenario: Scenario) -> Kind:
    """Return how this scenario is run, and what its numbers are called."""
    if scenario.predictive is not None:
        from clfcbf_ros.simulation.predictive import PredictiveKind  # It loads CasADi.

        return PredictiveKind(scenario)
    return StateSpaceKind(scenario) if scenario.robot is None else RobotKind(scenario)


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
    return kind_of(scenario).simulate(adaptive, solver, shapes)
