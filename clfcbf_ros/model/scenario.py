"""One control problem: a plant, a goal, obstacles and gains."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.checks import Array, positive_definite, store, vector
from clfcbf_ros.model.clf import default_hessian
from clfcbf_ros.model.nominal import Nominal, linear_nominal
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.plants import NonlinearPlant, Plant
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.settings import Gains, ShapeSettings, SimulationSettings

MAX_OBSTACLES = 10_000

# Stands for an argument that was left out, in fields that never hold None once built.
_DEFAULT = cast(Array, None)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked, immutable problem. `dataclasses.replace` makes a checked variant.

    Attributes:
        goal: By default the origin.
        hessian: The reference CLF's Hessian. By default one that meets the CLF condition.
        obstacles: Each has a name of its own; a nameless one becomes ``obstacle_<index>``.
        robot: The differential-drive base, if this is a robot's scenario. `plant` is then the
            planar integrator that a point ahead of its axle obeys.
        name: The file's stem, for titles and messages.
        nominal: The nominal input, derived from the plant and the goal.
    """

    plant: Plant
    goal: Array = _DEFAULT
    start: Array | None = None
    hessian: Array = _DEFAULT
    obstacles: tuple[Obstacle, ...] = ()
    gains: Gains = field(default_factory=Gains)
    shape: ShapeSettings = field(default_factory=ShapeSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    robot: Robot | None = None
    name: str = "scenario"
    nominal: Nominal = field(init=False, repr=False)

    def __post_init__(self) -> None:
        n = self.plant.state_dim
        goal = vector(np.zeros(n) if self.goal is None else self.goal, "goal", n)
        if isinstance(self.plant, NonlinearPlant):
            with located("plant"):
                self.plant.check_at(goal)
        nominal = linear_nominal(self.plant, goal)
        hessian = default_hessian(nominal.closed_loop, n) if self.hessian is None else self.hessian
        store(
            self,
            goal=goal,
            nominal=nominal,
            start=None if self.start is None else vector(self.start, "start", n),
            hessian=positive_definite(hessian, "clf.hessian", n),
            obstacles=_checked_obstacles(self.obstacles, n),
        )
        if self.robot is None or self.robot.goal_pose is not None:
            for obstacle in self.obstacles:
                if obstacle.value(goal) < 0:
                    raise ScenarioError(f"lies inside obstacle {obstacle.name!r}", "goal")

    @property
    def dimension(self) -> int:
        """The length n of the state."""
        return self.plant.state_dim

    def with_start(self, start: ArrayLike) -> Scenario:
        """Return this scenario with another start; for a robot, x, y and optionally yaw."""
        point = vector(start, "start")
        if self.robot is None:
            return replace(self, start=point)
        return replace(self, start=point[:2], robot=replace(self.robot, start_pose=point))

    def with_goal(self, goal: ArrayLike) -> Scenario:
        """Return this scenario with another goal; for a robot, x, y and optionally yaw."""
        point = vector(goal, "goal")
        if self.robot is None:
            return replace(self, goal=point)
        return replace(self, goal=point[:2], robot=replace(self.robot, goal_pose=point))

    def required_start(self) -> Array:
        """Return the start, or raise because there is none."""
        if self.start is None:
            raise ScenarioError("is missing, and a run needs one", "start")
        return self.start


def _checked_obstacles(given: Iterable[Obstacle], dimension: int) -> tuple[Obstacle, ...]:
    obstacles = tuple(given)
    check_obstacle_count(len(obstacles))
    for index, obstacle in enumerate(obstacles):
        if len(obstacle.center) != dimension:
            vector(obstacle.center, f"obstacles[{index}].center", dimension)
    named = tuple(
        obstacle if obstacle.name else replace(obstacle, name=f"obstacle_{index}")
        for index, obstacle in enumerate(obstacles)
    )
    for name, count in Counter(obstacle.name for obstacle in named).items():
        if count > 1:
            raise ScenarioError(f"duplicate name: {count} are called {name!r}", "obstacles")
    return named


def check_obstacle_count(count: int) -> None:
    """Raise if a scenario may not hold that many obstacles."""
    if count > MAX_OBSTACLES:
        raise ScenarioError(f"{count} obstacles are over the limit, {MAX_OBSTACLES}", "obstacles")
