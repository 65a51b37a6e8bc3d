"""The ``plant`` node for a state-space plant: ``control`` in; ``state`` and ``/clock`` out."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from clfcbf_ros.control.barriers.base import INSIDE
from clfcbf_ros.control.movers import Movers
from clfcbf_ros.errors import located
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import stopping_input
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.lockstep import read_answer
from clfcbf_ros.nodes.sim.plant import COMMAND_TIMEOUT, PlantNode
from clfcbf_ros.nodes.sim.recording import PredictiveRecording, Recording
from clfcbf_ros.simulation.run import Run
from clfcbf_ros.simulation.simulator import Simulator

# On simulated time, a foreign controller that has answered this many states in a row is waited
# for, this long (s). One that runs on a timer needs the clock to move first.
_RELIABLE_AFTER, _PATIENCE = 3, 0.25


class _PatientSimulator(Simulator):
    """Does not call it a deadlock when the plant rests because its controller is away.

    Args:
        earlier_barrier: The least barrier of an unfinished run that this one takes over.
        clock: That run's time, by which the obstacles go on moving.
    """

    def __init__(
        self, scenario: Scenario, earlier_barrier: float = math.inf, clock: float = 0.0
    ) -> None:
        self._duration = scenario.simulation.duration
        self._earlier_time, self._earlier_barrier = 0.0, earlier_barrier
        super().__init__(scenario)
        self.restart(self.state, clock)

    @property
    def time(self) -> float:
        return round(self._earlier_time + super().time, 12)

    @property
    def min_barrier(self) -> float:
        return min(self._earlier_barrier, super().min_barrier)

    @property
    def outcome(self) -> str | None:
        overdue = self._earlier_time and self.time >= self._duration
        outcome = super().outcome or ("timeout" if overdue else None)
        return "collision" if outcome and self._earlier_barrier < INSIDE else outcome

    def coast(self, u: Array) -> str | None:
        """Like `advance`, for a period without a command."""
        running = self.outcome is None
        if self.advance(u) in ("deadlock", "cycle") and running:
            self._earlier_time, self._earlier_barrier = self.time, self.min_barrier
            self.restart(self.state, self.clock)
        return self.outcome


class StateSpacePlantNode(PlantNode):
    """Stands still until the first command, then holds each command for a period."""

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        with located(source=self.parameters["scenario"]):
            self.simulator = _PatientSimulator(self.scenario)
        self._movers = Movers(self.scenario.barriers, self.scenario.dimension)
        self._recording: Recording | None = None
        self._command: Array | None = None
        self._status = ""
        self._answers_in_a_row = _RELIABLE_AFTER
        self._state = topics.ArrayPublisher(self, "state")
        topics.subscribe(self, Float64MultiArray, "control", self._on_control)
        self._moved_at, self._due = time.monotonic(), True
        self._publish()

    def change_scenario(self, scenario: Scenario) -> None:
        barrier = math.inf if self._reported else self.simulator.min_barrier
        # As in the controller, an obstacle that is unchanged goes on, and any other begins now.
        clock = self.simulator.clock
        movers = self._movers.continued(scenario.barriers, clock)
        shifted = zip(scenario.obstacles, movers.shifts, strict=False)
        obstacles = [each.moved(shift) if shift.any() else each for each, shift in shifted]
        scene = replace(scenario, obstacles=tuple(obstacles)).with_start(self.simulator.state)
        sent, self.simulator = self.simulator.under_way, _PatientSimulator(scene, barrier, clock)
        if len(sent) == len(self.simulator.under_way):
            self.simulator.under_way = sent
        self._movers, self._reported = movers, False
        super().change_scenario(scenario)

    def record(self, controller: Any) -> None:
        """Keep the run from here on. `controller` is the node in the same executor."""
        kind = Recording if self.scenario.predictive is None else PredictiveRecording
        self._recording = kind(self.simulator, controller)

    def recorded_run(self) -> Run:
        """Return the finished run that `record` kept."""
        assert self._recording is not None
        return self._recording.run()

    def _on_control(self, message: Float64MultiArray) -> None:
        u, plant = topics.numbers(message), self.scenario.plant
        if u.size != plant.input_dim or not np.isfinite(u).all():
            cause = f"needs {plant.input_dim} finite numbers, but is {u[:8].tolist()}"
            self.diagnostics.warn("control", f"ignored a control that {cause}", BRIEFLY)
            return
        if topics.label(message) == "stop" and (self._in_lockstep or self._command is None):
            # Time stands still here, so nothing is moving.
            return
        name, status = read_answer(message)
        if name and self.on_sim_time and name != self._name:
            return
        if self._note_command() or self._command is None:
            self.get_logger().info("the controller answers: moving")
        # An actuator saturates. Answers keep to the limits already.
        self._command = u if name else np.clip(u, *plant.bounds())
        self._status = status
        self._in_lockstep = bool(name) and self.on_sim_time
        self._note_answer(True)

    def _waits(self) -> bool:
        expected = self.on_sim_time and self._answers_in_a_row >= _RELIABLE_AFTER
        patient = expected and time.monotonic() - self._moved_at < _PATIENCE
        return self._command is None or self._in_lockstep or patient

    def _move(self, stale: bool) -> bool:
        assert self._command is not None
        if stale:
            self._command = stopping_input(
                self.scenario.plant, self.simulator.state, self.scenario.simulation.dt
            )
            timeout = self.parameters[COMMAND_TIMEOUT.name]
            message = f"the control is stale, none for over {timeout:g} s: applying the stop input"
            self.diagnostics.error("stale", message)
            self.simulator.coast(self._command)
        else:
            self.simulator.follow(self._command, self._status)
        self._answers_in_a_row = self._answers_in_a_row + 1 if self._answered else 0
        if self._recording is not None:
            self._recording.add(self._command)
        return True

    def _publish(self) -> None:
        super()._publish()
        state = self.simulator.state
        self._state.publish(state, self._label())
