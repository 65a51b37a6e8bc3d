"""One control problem: a plant, a goal, obstacles and gains."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import ScenarioError, located
from clfcbf_ros.model.checks import (
    MAX_SCENARIO_DIMENSION,
    Array,
    bounded,
    positive_definite,
    store,
    vector,
)
from clfcbf_ros.model.clf import default_hessian
from clfcbf_ros.model.double_integrator import DoubleIntegrator, first_order
from clfcbf_ros.model.nominal import Nominal, linear_nominal
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle, Polygon, stack
from clfcbf_ros.model.plants import NonlinearPlant, Plant
from clfcbf_ros.model.predictive import PredictiveSettings, checked_range
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.model.settings import Gains, ShapeSettings, SimulationSettings

MAX_OBSTACLES = 10_000
MAX_TOTAL_CORNERS = 20_000

# A default state_range reaches this share of the scene beyond it.
_ROOM = 0.5

# Stands for an argument that was left out, in fields that never hold None once built.
_DEFAULT = cast(Array, None)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked, immutable problem. `dataclasses.replace` makes a checked variant.

    Attributes:
        goal: By default the origin. For a double integrator it is a position.
        start: A double integrator's may leave out its velocity, and is then at rest.
        hessian: The reference CLF's Hessian. By default one that meets the CLF condition.
        obstacles: Each has a name of its own; a nameless one becomes ``obstacle_<index>``.
        robot: The mobile base, if this is a robot's scenario. `plant` is then the
            planar integrator that a point ahead of its axle obeys.
        name: The file's stem, for titles and messages.
        workspace: A region to stay inside.
        clearance: A distance to keep from every obstacle and from the workspace's edge.
        barriers: What a controller keeps out of: each obstacle grown by the clearance, and then
            the outside of the workspace, if there is one.
        nominal: The nominal input, derived from the plant and the goal.
        predictive: If given, runs use `PredictiveController`, and filter mode `PredictiveFilter`.
            The goal may then be shorter than the state. It and the obstacles are in its first
            entries.
    """

    plant: Plant
    goal: Array = _DEFAULT
    start: Array | None = None
    hessian: Array = _DEFAULT
    obstacles: tuple[AnyObstacle, ...] = ()
    gains: Gains = field(default_factory=Gains)
    shape: ShapeSettings = field(default_factory=ShapeSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    robot: Robot | None = None
    name: str = "scenario"
    workspace: Polygon | None = None
    clearance: float = 0.0
    predictive: PredictiveSettings | None = None
    barriers: tuple[AnyObstacle, ...] = field(init=False, repr=False)
    nominal: Nominal = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if (size := max(self.plant.state_dim, self.plant.input_dim)) > MAX_SCENARIO_DIMENSION:
            cause = f"dimension {size} is over a scenario's limit, {MAX_SCENARIO_DIMENSION}"
            raise ScenarioError(cause, "plant")
        steered = first_order(self.plant)
        n = steered.state_dim
        if self.predictive is not None and self.goal is not None:
            n = min(n, len(vector(self.goal, "goal")))
        goal = vector(np.zeros(n) if self.goal is None else self.goal, "goal", n)
        if self.predictive is None:
            if isinstance(self.plant, NonlinearPlant):
                with located("plant"):
                    self.plant.check_at(goal)
            nominal = linear_nominal(steered, goal)
        else:  # It has no use for one, and its goal need not be a state of rest.
            m = self.plant.input_dim
            nominal = Nominal(np.zeros(m), np.zeros((m, n)), None)
        hessian = default_hessian(nominal.closed_loop, n) if self.hessian is None else self.hessian
        store(
            self,
            goal=goal,
            nominal=nominal,
            start=None if self.start is None else self._whole_state(self.start, n),
            hessian=positive_definite(hessian, "clf.hessian", n),
            obstacles=_checked_obstacles(self.obstacles, n),
            clearance=bounded(self.clearance, "clearance", 0, 1e6),
        )
        store(self, barriers=self._grown_barriers())
        if self.robot is None or self.robot.goal_pose is not None:
            self._check_goal()
        if self.start is not None:
            self.check_in_workspace(self.start[None], "start")
        if self.predictive is not None:
            self._check_predictive(self.predictive)

    @property
    def dimension(self) -> int:
        """The length n of the goal: that of the state, or of a double integrator's position."""
        return len(self.goal)

    @property
    def at_goal(self) -> Array:
        """The state in which a run has arrived, or its first entries."""
        if not isinstance(self.plant, DoubleIntegrator) or self.dimension < self.plant.dimension:
            return self.goal
        return self._whole_state(self.goal, self.dimension)

    @cached_property
    def ellipsoids(self) -> dict[int, Obstacle]:
        """The barriers that are ellipsoids, by their index."""
        return {i: each for i, each in enumerate(self.barriers) if isinstance(each, Obstacle)}

    @cached_property
    def polygons(self) -> dict[int, Polygon]:
        """The barriers that are polygons, the workspace's among them, by their index."""
        return {i: each for i, each in enumerate(self.barriers) if isinstance(each, Polygon)}

    @property
    def reduced(self) -> Scenario:
        """The first-order problem that the CLF and the analysis work on. Only a mass's differs."""
        self.require_clf()
        steered = first_order(self.plant)
        if steered is self.plant:
            return self
        start = None if self.start is None else self.start[: self.dimension]
        return replace(self, plant=steered, start=start)

    def require_clf(self) -> None:
        """Raise if the scenario has chosen the predictive controller, which has no CLF."""
        if self.predictive is not None:
            cause = "chooses PredictiveController and PredictiveFilter, which have no CLF or QP"
            raise ScenarioError(f"{cause}; leave this section out to use those", "predictive")

    def state_range(self) -> Array:
        """Return the predictive controller's, 2 × n: as it is given, or else from the scene."""
        given = self.predictive or PredictiveSettings()
        if given.state_range is not None:
            return given.state_range
        box, scene = np.full((2, self.plant.state_dim), np.nan), self.bounds()
        room = 0.0 if self.workspace is not None else _ROOM * np.ptp(scene, axis=0).max() or 1.0
        box[:, : self.dimension] = scene + np.array([[-room], [room]])
        if isinstance(self.plant, DoubleIntegrator):
            box[:, self.plant.dimension :] = [[-self.plant.max_speed], [self.plant.max_speed]]
        box[:, given.state_limits[:, 0].astype(int)] = given.state_limits[:, 1:].T
        with located("predictive"):
            return checked_range(None if np.isnan(box).any() else box, len(box[0]))

    def whole_start(self, start: ArrayLike) -> Array:
        """Return a start, which a predictive scenario completes from its own if it is short."""
        point = vector(start, "start")
        if self.predictive is None or self.start is None or len(point) != self.dimension:
            return point
        return np.r_[point, self.start[len(point) :]]

    def bounds(self) -> Array:
        """Return the corners of a box around the workspace, or else around all there is."""
        n = self.dimension
        ends = [self.goal] if self.start is None else [self.goal, self.start[:n]]
        points = np.vstack([*ends, *(barrier.bounds(n) for barrier in self.barriers)])
        points = np.where(np.isfinite(points), points, self.goal)
        box = np.array([points.min(axis=0), points.max(axis=0)])
        walls = box if self.workspace is None else self.workspace.bounds(n)
        return np.where(np.isfinite(walls), walls, box)

    def reach(self) -> float:
        """Return a distance from the goal within which the obstacles lie."""
        centers, hessians = stack([*self.ellipsoids.values()], self.dimension)
        radii = np.linalg.eigvalsh(hessians)[:, 0] ** -0.5
        box = np.linalg.norm(np.abs(self.bounds() - self.goal).max(axis=0)) if self.polygons else 0
        return float((np.linalg.norm(centers - self.goal, axis=1) + radii).max(initial=box))

    def check_in_workspace(self, states: Array, key: str) -> None:
        """Raise if any of these states (rows) lies outside the workspace."""
        if self.workspace is not None:
            points = states[:, : self.dimension]
            outside = points[self.workspace.values(points) > 0]
            if len(outside):
                raise ScenarioError(f"lies outside the workspace, at {outside[0].tolist()}", key)

    def with_start(self, start: ArrayLike) -> Scenario:
        """Return this scenario with another start; for a robot, x, y and optionally yaw."""
        point = vector(start, "start")
        if self.predictive is not None and self.start is not None:  # As a sweep of it would run.
            same_range = replace(self.predictive, state_range=self.state_range())
            return replace(self, start=self.whole_start(point), predictive=same_range)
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

    def _whole_state(self, value: ArrayLike, dimension: int) -> Array:
        """Return a state from one that may leave out a double integrator's velocity."""
        state, size = vector(value, "start"), self.plant.state_dim
        padding = size - dimension if len(state) == dimension else 0
        return vector(np.pad(state, (0, padding)), "start", size)

    def _grown_barriers(self) -> tuple[AnyObstacle, ...]:
        barriers = self.obstacles
        if self.workspace is not None:
            with located("workspace"):
                if not isinstance(self.workspace, Polygon) or self.workspace.velocity is not None:
                    raise ScenarioError("must be a polygon or a box that stands still")
                self.workspace.check_dimension(self.dimension)
            barriers += (replace(self.workspace, name="workspace", inverted=True),)
        corners = sum(len(each.corners) for each in barriers if isinstance(each, Polygon))
        if corners > MAX_TOTAL_CORNERS:
            cause = f"{corners} corners in all are over the limit, {MAX_TOTAL_CORNERS}"
            raise ScenarioError(cause, "obstacles")
        if self.robot is not None and self.clearance:
            raise ScenarioError("a robot has its footprint and plant.margin instead", "clearance")
        for index, obstacle in enumerate(() if self.robot is None else self.obstacles):
            if obstacle.velocity is not None:
                cause = "a robot finds what moves with its lidar; simulate it under world.walkers"
                raise ScenarioError(cause, f"obstacles[{index}].velocity")
        return tuple(b.grown(self.clearance) for b in barriers) if self.clearance else barriers

    def _check_predictive(self, given: PredictiveSettings) -> None:
        with located("predictive"):
            if self.robot is not None:
                raise ScenarioError("is for a state-space plant; a mobile robot has its navigator")
            given.check(self.plant.state_dim)
        middle = self.state_range().mean(axis=0)
        if isinstance(self.plant, NonlinearPlant):
            with located("plant"):
                self.plant.check_at(middle if self.start is None else self.start)
        for index, low, high in given.state_limits:
            if index < self.dimension and not low <= self.goal[int(index)] <= high:
                raise ScenarioError(f"is outside the state_limits of x[{index:g}]", "goal")

    def _check_goal(self) -> None:
        self.check_in_workspace(self.goal[None], "goal")
        for index, barrier in enumerate(self.barriers):
            if barrier.velocity is None and barrier.value(self.goal) < 0:
                if index < len(self.obstacles) and self.obstacles[index].value(self.goal) < 0:
                    raise ScenarioError(f"lies inside obstacle {barrier.name!r}", "goal")
                raise ScenarioError(f"lies within the clearance of {barrier.name!r}", "goal")


def _checked_obstacles(given: Iterable[AnyObstacle], dimension: int) -> tuple[AnyObstacle, ...]:
    obstacles = tuple(given)
    check_obstacle_count(len(obstacles))
    for index, obstacle in enumerate(obstacles):
        with located(f"obstacles[{index}]"):
            obstacle.check_dimension(dimension)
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
