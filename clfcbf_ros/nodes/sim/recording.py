"""The record of a run whose plant and controller share a process."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clfcbf_ros.control.result import StepResult
from clfcbf_ros.model.checks import Array
from clfcbf_ros.simulation.predictive import PlanLog, run_of
from clfcbf_ros.simulation.run import Run
from clfcbf_ros.simulation.simulator import Simulator

if TYPE_CHECKING:
    from clfcbf_ros.nodes.state_space.controller import ControllerNode


class Recording:
    """Joins what the plant did with the Hessian that the controller had at each step."""

    def __init__(self, simulator: Simulator, controller: ControllerNode) -> None:
        self._simulator, self._node = simulator, controller
        self._states = [simulator.state]
        self._inputs: list[Array] = []
        self._listen(controller)

    def _listen(self, controller: Any) -> None:
        self._steps: list[tuple[Array, StepResult]] = []
        controller.history = self._steps

    def add(self, u: Array) -> None:
        """Note the period that the plant has just made under `u`."""
        self._inputs.append(u)
        self._states.append(self._simulator.state)

    def run(self) -> Run:
        """Return the run, once the Hessian for its last state has come in."""
        node, simulator, count = self._node, self._simulator, len(self._inputs)
        assert simulator.outcome is not None
        assert node.executor is not None
        while len(self._steps) == count and not node.link.up_to_date:
            node.executor.spin_once()
        hessians = [*(hessian for hessian, _ in self._steps), node.controller.hessian]
        return Run(
            outcome=simulator.outcome,
            min_barrier=simulator.min_barrier,
            infeasible_steps=simulator.infeasible_steps,
            times=node.scenario.simulation.dt * np.arange(count + 1, dtype=float),
            states=np.array(self._states),
            inputs=np.array(self._inputs),
            scenario=node.scenario,
            adaptive=node.adaptive,
            hessians=np.array(hessians[: count + 1]),
            active_obstacles=np.array([step.active_obstacle for _, step in self._steps[:count]]),
            shapes=node.controller.shapes,
        )


class PredictiveRecording(Recording):
    """Joins what the plant did with the predictive controller's plans."""

    def _listen(self, controller: Any) -> None:
        controller.plans = self._plans = PlanLog()

    def run(self) -> Run:
        return run_of(self._node.scenario, self._simulator, self._states, self._inputs, self._plans)
