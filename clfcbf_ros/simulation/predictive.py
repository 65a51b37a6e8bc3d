"""Runs of a scenario that has chosen the predictive controller."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.predictive.controller import PredictiveController
from clfcbf_ros.control.predictive.forecast import PredictedPlan
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.closed_loop import StateSpaceKind, periods, trajectory_of
from clfcbf_ros.simulation.run import Ending, Run
from clfcbf_ros.simulation.simulator import Simulator

# A run keeps the plan this often (s).
_PLAN_INTERVAL = 0.25


class PredictiveKind(StateSpaceKind):
    """A plant ẋ = f(x) + g(x)u under `PredictiveController`."""

    takes_shapes = False

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.is_quick = False

    def controller_name(self, adaptive: bool) -> str:
        return "predictive control"

    def simulate(self, adaptive: bool, solver: str, shapes: Compatibilization | None) -> Run:
        self.prepare(adaptive, shapes)
        controller = PredictiveController.from_scenario(self.scenario)
        simulator, plans = Simulator(self.scenario), PlanLog()
        states, inputs = [simulator.state], []
        for result in periods(controller, simulator):
            states.append(simulator.state)
            inputs.append(result.u)
            plans.note(controller)
        return run_of(self.scenario, simulator, states, inputs, plans)

    def prepare(self, adaptive: bool, shapes: Compatibilization | None) -> None:
        if not adaptive or shapes is not None:
            self.scenario.require_clf()

    def endings(
        self, starts: Array, adaptive: bool, shapes: Compatibilization | None
    ) -> list[Ending]:
        controller = PredictiveController.from_scenario(self.scenario)
        plant, endings = Simulator(self.scenario, starts[0]), []
        for start in starts:
            controller.reset()
            plant.restart(self.scenario.whole_start(start))
            for _ in periods(controller, plant):
                pass
            endings.append(plant.ending)
        return endings

    def least_barrier(self, states: Array) -> Array:
        assert self.scenario.predictive is not None
        limits = self.scenario.predictive.limit_values(states.T)
        return np.min([super().least_barrier(states), *limits], axis=0)


@dataclass
class PlanLog:
    """The plans that a run keeps."""

    plans: list[PredictedPlan] = field(default_factory=list)
    due: float = 0.0

    def note(self, controller: PredictiveController) -> None:
        """Keep the plan of the last step, if one is due."""
        if controller.time >= self.due and (plan := controller.plan) is not None:
            self.plans.append(plan)
            self.due = controller.time + _PLAN_INTERVAL


def run_of(
    scenario: Scenario, simulator: Simulator, states: list[Array], inputs: list[Array], log: PlanLog
) -> Run:
    """Return the record of a finished run. Its Hessian is the scenario's, which nothing used."""
    return Run(
        **trajectory_of(simulator, states, inputs, scenario.simulation.dt),
        scenario=scenario,
        adaptive=True,
        hessians=np.tile(scenario.hessian, (len(states), 1, 1)),
        active_obstacles=np.full(len(inputs), -1),
        plans=tuple(log.plans),
    )
