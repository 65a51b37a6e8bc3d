"""The controller's ``markers``: obstacles, the trail, and the plan, route or CLF."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.control.controller import Controller
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.nodes import marker_shapes as draw
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.background import Background
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.parameters import Option

if TYPE_CHECKING:
    from clfcbf_ros.control.predictive.base import Predictive

FRAME = Option("frame_id", str, "The frame of the markers.")

_PERIOD = 0.1
# Drawing takes at most this share of the time, however many obstacles there are.
_SHARE = 0.1
_TRAIL_POINTS = 1200
_GREY, _PALE = (0.45, 0.45, 0.5, 0.9), (0.9, 0.6, 0.0, 0.3)
_BLUE, _WHITE = (0.2, 0.6, 1.0, 1.0), (1.0, 1.0, 1.0, 1.0)
_GREEN = (0.0, 0.75, 0.5, 1.0)
_VERDICTS = {"stable": (0.9, 0.15, 0.1, 1.0), "marginal": (1.0, 0.7, 0.0, 1.0), "unstable": _GREEN}


class _SceneMarkers(ABC):
    """Builds markers only while somebody subscribes."""

    def __init__(self, node: ScenarioNode) -> None:
        self._node = node
        node.parameters.declare(FRAME, "map")
        self._publisher = topics.publisher(node, MarkerArray, "markers")
        self._state: Array | None = None
        self._last_on_trail: Array | None = None
        self._trail: deque[Point] = deque(maxlen=_TRAIL_POINTS)
        self._world: tuple[object, object] = (None, None)
        self._world_markers: list[Marker] = []
        self._size = self._due = 0.0

    def visit(self, x: Array) -> None:
        """Note the latest state."""
        self._state = x[: self._node.scenario.dimension]

    def publish_if_due(self) -> None:
        """Extend the trail, and draw."""
        if self._state is not None and self._state is not self._last_on_trail:
            self._last_on_trail = self._state
            self._trail.append(draw.point(self._state))
        began = time.monotonic()
        if began < self._due or self._publisher.get_subscription_count() == 0:
            return
        markers = self._draw()
        for marker in markers:
            marker.header.frame_id = self._node.parameters[FRAME.name]
        self._publisher.publish(MarkerArray(markers=markers))
        self._due = began + max(_PERIOD, (time.monotonic() - began) / _SHARE)

    @abstractmethod
    def _draw(self) -> list[Marker]:
        """Return all the markers."""

    def _draw_scene(
        self, shapes: Compatibilization | None, moving: dict[int, AnyObstacle]
    ) -> list[Marker]:
        """Return the markers of the goal, the obstacles, the trail and the state."""
        markers = self._draw_world(self._node.scenario, shapes)
        markers += [draw.obstacle("obstacles", i, each, _GREY) for i, each in moving.items()]
        markers.append(draw.line("trail", self._trail, _WHITE, self._size / 5))
        if self._state is not None:
            markers.append(draw.dots("state", [(self._state, _WHITE)], self._size))
        return markers

    def _draw_world(self, scenario: Scenario, shapes: Compatibilization | None) -> list[Marker]:
        if self._world[0] is scenario and self._world[1] is shapes:
            return list(self._world_markers)
        self._world = scenario, shapes
        reach = np.abs(scenario.bounds() - scenario.goal).max()
        self._size = 0.03 * float(reach or 10.0)
        enlarged = [shape.barrier for shape in shapes.obstacles if shape.enlarged] if shapes else []
        self._world_markers = [draw.dots("goal", [(scenario.goal, _BLUE)], self._size)] + [
            draw.obstacle(name, index, obstacle, color)
            for name, obstacles, color in (
                ("obstacles", scenario.barriers, _GREY),
                ("barriers", enlarged, _PALE),
            )
            for index, obstacle in enumerate(obstacles)
            if obstacle.velocity is None
        ]
        return [Marker(action=Marker.DELETEALL), *self._world_markers]


class PlanMarkers(_SceneMarkers):
    """Adds the plan of whichever predictive controller `controller` returns."""

    def __init__(self, node: ScenarioNode, controller: Callable[[], Predictive]) -> None:
        super().__init__(node)
        self._controller = controller

    def _draw(self) -> list[Marker]:
        controller = self._controller()
        markers = self._draw_scene(None, controller.moving_obstacles)
        if (plan := controller.plan) is not None and np.isfinite(plan.states).all():
            points = map(draw.point, plan.states[:, : self._node.scenario.dimension])
            colour = _BLUE if plan.verified else _VERDICTS["stable"]
            markers.append(draw.line("plan", points, colour, self._size / 5))
        return markers


class Markers(_SceneMarkers):
    """Adds the route or the CLF's level set, and the equilibria, which it finds on a thread."""

    def __init__(self, node: ScenarioNode, controller: Controller) -> None:
        super().__init__(node)
        self._controller, self._background = controller, Background(node)
        self._equilibria: list[tuple[Array, draw.Color]] = []
        self._analyzed: Array | None = None
        self._analysis_due = 0.0

    def close(self) -> None:
        """Let go of an analysis that still runs."""
        self._background.close()

    def _draw(self) -> list[Marker]:
        controller, world = self._controller, self._world
        markers = self._draw_scene(controller.shapes, controller.moving_obstacles)
        if self._world is not world:
            self._analyzed = None
        self._find_equilibria()
        markers.append(draw.dots("equilibria", self._equilibria, self._size))
        if self._state is not None:
            route = controller.route
            corners = map(draw.point, [self._state, *route] if len(route) > 1 else [])
            markers.append(draw.line("route", corners, _BLUE, self._size / 5))
            level_set = self._draw_level_set(self._state) if len(route) == 1 else []
            markers += level_set or [Marker(ns="level_set", action=Marker.DELETE)]
        return markers

    def _draw_level_set(self, x: Array) -> list[Marker]:
        goal, hessian = self._controller.scenario.goal, self._controller.hessian
        level = (x - goal) @ hessian @ (x - goal)
        if not 1e-100 < level < 1e100:
            return []
        if len(goal) != 2:
            return [draw.ellipsoid("level_set", 0, goal, hessian / level, (*_BLUE[:3], 0.2))]
        points = map(draw.point, draw.outline(goal, hessian / level))
        return [draw.line("level_set", points, _BLUE, self._size / 5)]

    def _find_equilibria(self) -> None:
        began, hessian = time.monotonic(), self._controller.hessian
        known = self._analyzed is not None and np.array_equal(hessian, self._analyzed)
        if known or self._background.running or began < self._analysis_due:
            return
        self._analyzed = hessian
        scenario, shapes = self._controller.scenario, self._controller.shapes
        barriers = (
            tuple(s.barrier for s in shapes.obstacles)
            if shapes
            else (*scenario.ellipsoids.values(),)
        )

        def done(result: Future[list[tuple[Array, draw.Color]]]) -> None:
            now = time.monotonic()
            # The first analysis also compiles, which says nothing of the next.
            pause = (now - began) / _SHARE if self._analysis_due else 0.0
            self._analysis_due = now + pause
            self._equilibria = [] if result.exception() else result.result()
            if error := result.exception():
                self._node.get_logger().warning(f"cannot draw the equilibria: {error}", once=True)

        self._background.start(lambda: _equilibria(scenario, hessian, barriers), done)


def _equilibria(
    scenario: Scenario, hessian: Array, barriers: tuple[Obstacle, ...]
) -> list[tuple[Array, draw.Color]]:
    from clfcbf_ros.analysis.analyze import analyze

    still = tuple(barrier for barrier in barriers if barrier.velocity is None)
    analysis = analyze(
        replace(scenario, hessian=hessian, obstacles=still, start=None, workspace=None, clearance=0)
    )
    found = [equilibrium for report in analysis.obstacles for equilibrium in report.equilibria]
    return [(equilibrium.point, _VERDICTS[equilibrium.verdict]) for equilibrium in found]
