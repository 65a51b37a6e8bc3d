"""The ``controller`` node: the state in, a safe input towards the goal out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from clfcbf_ros.control.controller import Controller
from clfcbf_ros.control.result import StepResult
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import stopping_input
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.state_space.answering import AnsweringNode
from clfcbf_ros.nodes.state_space.markers import Markers
from clfcbf_ros.nodes.state_space.shape_link import ShapeLink

ADAPTIVE = Option("adaptive", bool, "Change the CLF's shape to remove deadlocks.", live=False)


class ControllerNode(AnsweringNode):
    """Runs a `Controller`.

    Attributes:
        history: Set it to a list to have the Hessian and the result of each step appended.
    """

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, "navigate", **options)
        self.adaptive = self.parameters.declare(ADAPTIVE, True)
        self.controller = Controller(
            self.scenario, self.adaptive, solver=self.solver, external_shape=self.adaptive
        )
        self.link = ShapeLink(self, self.controller, self.adaptive, self.resume)
        self.history: list[tuple[Array, StepResult]] | None = None
        self._markers = Markers(self, self.controller)
        self.listen()

    def change_scenario(self, scenario: Scenario) -> None:
        self.controller.update(scenario)
        if not np.array_equal(scenario.hessian, self.scenario.hessian):
            # With no shape controller, nothing else would bring in the new reference.
            self.controller.set_hessian(scenario.hessian)
        if self.link.shapes is not None:
            self.link.shapes.change_scenario(scenario)

    def step(self, x: Array) -> StepResult:
        return self.controller.step(x)

    def stop(self, x: Array) -> StepResult:
        result = self.controller.step(x)  # It checks the state, and keeps the obstacles' time.
        result.u = stopping_input(self.plant, x, self.dt)
        return result

    def move_obstacles(self, positions: Array, velocities: Array, age: float) -> None:
        self.controller.move_obstacles(positions, velocities, stamp=self.controller.time - age)

    def stop_input(self) -> Array:
        return self.controller.stop_input()

    def answered(self, x: Array, result: StepResult) -> None:
        self.link.send(result.active_obstacle)
        self._markers.visit(x)
        if self.history is not None:
            self.history.append((self.controller.hessian, result))

    def lets_step(self) -> bool:
        return self.link.lets_step()

    def tick(self) -> None:
        self.link.tick(step_waits=self._answers.waiting is not None)
        super().tick()
        self._markers.publish_if_due()

    def diagnostic_values(self) -> Mapping[str, object]:
        return {"has_shapes": self.controller.shapes is not None, **super().diagnostic_values()}

    def close(self) -> None:
        self._markers.close()
        super().close()
