"""The ``controller`` node of a scenario that has chosen the predictive controller."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from clfcbf_ros.control.predictive.arguments import same_but_for_the_goal
from clfcbf_ros.control.predictive.base import hand_over
from clfcbf_ros.control.predictive.controller import PredictiveController
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes.state_space.answering import AnsweringNode
from clfcbf_ros.nodes.state_space.markers import PlanMarkers
from clfcbf_ros.nodes.state_space.model_parameters import ModelParameters
from clfcbf_ros.simulation.predictive import PlanLog


class PredictiveNode(AnsweringNode):
    """Runs a `PredictiveController`.

    Attributes:
        plans: Set it to a log to have the plans kept.
    """

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, "navigate", **options)
        self.controller = PredictiveController.from_scenario(self.scenario)
        self._live_parameters = ModelParameters(self.parameters, self.controller)
        self.plans: PlanLog | None = None
        self._markers = PlanMarkers(self, lambda: self.controller)
        self.listen()

    def change_scenario(self, scenario: Scenario) -> None:
        if same_but_for_the_goal(scenario, self.scenario):
            self.controller.set_goal(scenario.at_goal, scenario.simulation.goal_tolerance)
            return
        controller = PredictiveController.from_scenario(scenario)
        self._live_parameters.hand_over(controller)
        hand_over(self.controller, controller)
        self.controller = controller

    def step(self, x: Array) -> StepResult:
        return self.controller.step(x)

    def stop(self, x: Array) -> StepResult:
        return self.controller.stop(x)

    def move_obstacles(self, positions: Array, velocities: Array, age: float) -> None:
        self.controller.move_obstacles(positions, velocities, stamp=self.controller.time - age)

    def stop_input(self) -> Array:
        return self.controller.stop_input()

    def answered(self, x: Array, result: StepResult) -> None:
        self._markers.visit(x)
        if self.plans is not None:
            self.plans.note(self.controller)

    def tick(self) -> None:
        super().tick()
        self._markers.publish_if_due()

    def diagnostic_values(self) -> Mapping[str, object]:
        return {"arrived": self.controller.arrived, **super().diagnostic_values()}
