"""Pictures of a mobile robot: its world, and its footprint along the way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.robot_world import circles
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.plots import style
from clfcbf_ros.plots.painter import Painter
from clfcbf_ros.plots.view import View, spaced_along
from clfcbf_ros.robot.base.models import motion_model
from clfcbf_ros.simulation.run import Run

_INPUTS = {
    "v": "$v$ (m/s)",
    "omega": r"$\omega$ (rad/s)",
    "vy": "$v_y$ (m/s)",
    "steering_angle": r"$\delta$ (rad)",
}


class RobotPainter(Painter):
    padding, barrier_label, input_label = 0.03, "clearance (m)", "command"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._robot = required_robot(scenario.robot)

    def landmarks(self) -> Array:
        return np.vstack([super().landmarks(), *self._robot.world.outlines()])

    def bodies(self, run: Run) -> list[Array]:
        return [self._robot.outline(pose) for pose in run.states[[0, -1]]]

    def barriers_shown(self, run: Run) -> Sequence[AnyObstacle]:
        return self.scenario.barriers

    def input_names(self) -> list[str]:
        return [_INPUTS[name] for name in motion_model(self.scenario).command_fields]

    def draw_world(self, axes: Axes, view: View, enlarged: Sequence[Obstacle] = ()) -> None:
        super().draw_world(axes, view, enlarged)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        world = self._robot.world
        chains, count = world.outlines(), len(world.walls + world.glass)
        walls = LineCollection(chains[:count], colors=style.GREY, linewidths=2)
        discs = PolyCollection(chains[count:], zorder=2, fc=style.PALE, ec=style.GREY, lw=0.8)
        for part in (walls, discs):
            axes.add_collection(part, autolim=False)

    def draw_along(self, axes: Axes, view: View, run: Run, colour: str) -> list[Array]:
        path, size = run.states[:, :2], np.ptp(self._robot.outline(), axis=0).max()
        length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
        samples = spaced_along(path, int(np.clip(length / (2 * size), 2, 40)))
        glyphs = [line for pose in run.states[[*samples[:-1], -1]] for line in self.glyph(pose)]
        axes.add_collection(LineCollection(glyphs, colors=colour, lw=0.7, zorder=3), autolim=False)
        axes.plot([], [], "s", ms=8, mfc="none", mec=colour, mew=0.7, label="footprint")
        if walkers := self._robot.world.walkers:
            # Each is drawn at the moment when it is nearest to the robot.
            ways = np.array([[walker.position(time) for time in run.times] for walker in walkers])
            nearest = np.linalg.norm(ways - path, axis=2).argmin(axis=1)
            lines = LineCollection(list(ways), colors=style.ORANGE, lw=0.7, ls=":")
            axes.add_collection(lines, autolim=False)
            links = [[way[k], path[k]] for way, k in zip(ways, nearest, strict=True)]
            axes.add_collection(LineCollection(links, colors=style.PALE, lw=0.7), autolim=False)
            self._draw_walkers(axes, run.times[nearest], "walker, when nearest")
        return []

    def draw_moment(self, axes: Axes, view: View, run: Run, k: int, colour: str) -> list[Artist]:
        body = [axes.plot(*line.T, color=colour)[0] for line in self.glyph(run.states[k])]
        times = np.full(len(self._robot.world.walkers), run.times[k])
        return [*body, *(self._draw_walkers(axes, times, "walker") if len(times) else [])]

    def _draw_walkers(self, axes: Axes, times: Array, label: str) -> list[Artist]:
        """Draw each walker at its own time: the body, and darker what the lidar sees."""
        moments = list(zip(self._robot.world.walkers, times, strict=True))
        bodies = np.array([(*walker.position(time), walker.radius) for walker, time in moments])
        seen = np.vstack([walker.discs(time) for walker, time in moments])
        parts: list[Artist] = [*axes.plot([], [], "o", color=style.ORANGE, label=label)]
        for discs, alpha in ((bodies, 0.3), (seen, 1.0)):
            shapes = PolyCollection(circles(discs), fc=style.ORANGE, alpha=alpha, zorder=3)
            parts.append(axes.add_collection(shapes, autolim=False))
        return parts

    def draw_barriers(self, axes: Axes, run: Run, least: Array) -> None:
        axes.plot(run.times, least, color=style.BLUE, lw=1.4)

    def glyph(self, pose: Array) -> list[Array]:
        """Return the robot's outline, and a line from its axle to its front."""
        front = self._robot.outline()[:, 0].max() * np.array([np.cos(pose[2]), np.sin(pose[2])])
        return [self._robot.outline(pose), np.array([pose[:2], pose[:2] + front])]
