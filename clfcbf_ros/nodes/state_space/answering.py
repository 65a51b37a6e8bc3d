"""What both modes of the ``controller`` node do: one input for each state, and a stop without."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from std_msgs.msg import Float64MultiArray

from clfcbf_ros.control.result import StepResult
from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.double_integrator import DoubleIntegrator
from clfcbf_ros.model.plants import Plant
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import TICK, ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.lockstep import Answerer, Step
from clfcbf_ros.nodes.parameters import Option
from clfcbf_ros.nodes.state_space.braking import Braking
from clfcbf_ros.nodes.state_space.modes import MODE
from clfcbf_ros.nodes.state_space.obstacle_feed import ObstacleFeed
from clfcbf_ros.watchdog import Watchdog

SOLVER = Option("solver", str, "The QP solver.", choices=("active_set", "osqp"), live=False)
STATE_TIMEOUT = Option(
    "state_timeout", float, "Command the stop input after this long with no state (s).", (0.01, 1e9)
)

_STOP_PERIOD = 0.2
# ros2 launch waits 5 s for a node to end.
_LAST_BRAKING = 4.0
# States count as slow from this many periods apart, which leaves room for jitter.
_SLOW = 1.5
_TROUBLE = {
    "recovering": "the state is inside an obstacle: leading it out",
    "infeasible": "the QP is infeasible: commanding the input that breaks the barriers least",
    "diverging": "the state is running away from the goal",
    "no_route": "no way leads to the goal: stopping",
    "solver_failed": "no solver gave an answer that passed the check: commanding the stop input",
}


class AnsweringNode(ScenarioNode):
    """Answers each ``state`` on ``control``. A subclass calls `listen` once it is ready."""

    def __init__(self, scenario: Scenario | None, mode: str, **options: Any) -> None:
        super().__init__("controller", scenario, **options)
        self.parameters.declare_as(MODE, mode)
        self.solver = self.parameters.declare(SOLVER, "active_set")
        self._answers = Answerer(self, "control")
        self._watchdog = Watchdog(self)
        self._result: StepResult | None = None
        self._stopped_at = 0.0
        self._braking = Braking(self)

    @property
    def dt(self) -> float:
        """The period for which an input is safe."""
        return self.scenario.simulation.dt

    @property
    def plant(self) -> Plant:
        """The plant that the inputs are for."""
        return self.scenario.plant

    def moving_count(self) -> int:
        """Return the number of obstacles that have a velocity."""
        return sum(obstacle.velocity is not None for obstacle in self.scenario.obstacles)

    @property
    def default_timeout(self) -> float:
        """How long a stream may be silent, unless a parameter says otherwise."""
        return max(0.5, 3 * self.dt)

    @abstractmethod
    def step(self, x: Array) -> StepResult:
        """Hook: return the input for this state, or raise StateError."""

    @abstractmethod
    def stop(self, x: Array) -> StepResult:
        """Hook: like `step`, when the plant has to stop."""

    @abstractmethod
    def move_obstacles(self, positions: Array, velocities: Array, age: float) -> None:
        """Hook: take up where the moving obstacles were `age` ago, or raise StateError."""

    @abstractmethod
    def stop_input(self) -> Array:
        """Hook: return the input to command without a state."""

    def answered(self, x: Array, result: StepResult) -> None:
        """Hook: called once the input is on its way."""

    def lets_step(self) -> bool:
        """Hook: False makes a plant in lockstep wait, until `resume` is called."""
        return True

    def listen(self) -> None:
        """Subscribe. It comes last, so that no state waits in the queue during a compilation."""
        self.parameters.declare(STATE_TIMEOUT, self.default_timeout)
        self._created_at = time.monotonic()
        self._obstacles = ObstacleFeed(
            self, self.moving_count, self.move_obstacles, self.default_timeout
        )
        topics.subscribe(self, Float64MultiArray, "state", self._on_state)

    def resume(self) -> bool:
        """Answer the state that waits, if there is one and it need wait no longer."""
        step = self._answers.waiting
        if step is None or (step.waits and not self.lets_step()):
            return False
        self._answer(step)
        return True

    def tick(self) -> None:
        self.resume()
        self._watch_states()

    def diagnostic_values(self) -> Mapping[str, object]:
        if self._result is None:
            return {}
        return {
            "status": self._result.status,
            "min_barrier": self._result.min_barrier,
            "active_obstacle": self._result.active_obstacle,
            "state_period": self._watchdog.period,
        }

    def close(self) -> None:
        # A braking input would stay in force for ever, so a mass is brought to rest first.
        deadline = time.monotonic() + (0.0 if self.on_sim_time else _LAST_BRAKING)
        while self._braking.is_moving and time.monotonic() < deadline:
            self._stop()
            time.sleep(TICK)
        self._braking.give_up()
        # A best-effort reader acknowledges nothing, and may drop what a departed writer sent.
        for _ in range(3):
            self._stop()
            time.sleep(0.03)

    def _on_state(self, message: Float64MultiArray) -> None:
        # A second step for the same state would spoil the run's repeatability.
        if not self._answers.hear(message) or not self.resume():
            self._watchdog.feed()

    def _answer(self, step: Step) -> None:
        x, self._answers.waiting = step.numbers, None
        try:
            self._obstacles.catch_up()
            result = self._result = self.stop(x) if self._obstacles.are_lost() else self.step(x)
        except StateError as error:
            self.diagnostics.error("bad_state", f"rejected a state: {error}", BRIEFLY)
            return
        self._answers.answer(step, result.u, result.status)
        self._watchdog.feed()
        if isinstance(self.plant, DoubleIntegrator):
            self._braking.note(self.plant, x, result.u)
        self.answered(x, result)
        if result.status != "ok":
            report = (
                self.diagnostics.warn if result.status == "recovering" else self.diagnostics.error
            )
            report(result.status, _TROUBLE[result.status], BRIEFLY)

    def _watch_states(self) -> None:
        now, watchdog = time.monotonic(), self._watchdog
        timeout = self.parameters[STATE_TIMEOUT.name]
        if watchdog.count == 0:
            if now - self._created_at > BRIEFLY:
                self.diagnostics.warn("no_state", "waiting for the first state")
            return
        self.diagnostics.clear("no_state")
        # A lockstep has no use for /clock, which the plants of all namespaces share.
        silence = watchdog.real_silence() if self._answers.in_lockstep else watchdog.silence()
        if silence > timeout:
            if self._braking.is_moving or now - self._stopped_at > _STOP_PERIOD:
                self._stop()
                self._stopped_at = now
            watchdog.forget_period()
            message = f"the state is stale, none for over {timeout:g} s: commanding the stop input"
            if not self._answers.answered.endswith("/last"):
                self.diagnostics.error("stale", message)
        elif self.diagnostics.clear("stale"):
            self.get_logger().info("states are back: resuming")
        self._watch_period()

    def _watch_period(self) -> None:
        dt, step = self.dt, self._answers.heard
        period, slack = (step.dt, 1.0) if step and step.waits else (self._watchdog.period, _SLOW)
        if period is not None and period > slack * dt:
            self.diagnostics.warn(
                "slow",
                f"states come every {period:.2g} s, but the barriers hold for simulation.dt = "
                f"{dt:g} s: set it to the real period",
            )
        else:
            self.diagnostics.clear("slow")

    def _stop(self) -> None:
        heard = self._answers.heard
        label = "stop" if self._result is None or (heard and heard.name) else ""
        self._answers.output.publish(self._braking.next_input(self.stop_input()), label)
