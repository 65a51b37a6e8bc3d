"""Pictures of a state-space plant: the CLF's level sets, and the equilibria that it meets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.path import Path

from clfcbf_ros.analysis.stability import Equilibrium
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.plots import history, scene, style
from clfcbf_ros.plots.painter import Painter
from clfcbf_ros.plots.view import View, spaced_along
from clfcbf_ros.simulation.run import Run

_MOST_BARRIERS = 3
_ARROWHEAD = np.array([1, -0.7 + 0.7j, -0.35, -0.7 - 0.7j, 1])


class StateSpacePainter(Painter):
    padding, barrier_label, input_label = 0.06, "barrier $h$", "input $u$"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._equilibria: dict[bytes, list[Equilibrium]] = {}

    def barriers_shown(self, run: Run) -> Sequence[AnyObstacle]:
        walls = [each for each in self.scenario.polygons.values() if each.velocity is None]
        return [*(barrier for barrier, _ in history.shapes_met(run)), *walls]

    def input_names(self) -> list[str]:
        return [f"$u_{{{index + 1}}}$" for index in range(self.scenario.plant.input_dim)]

    def draw_backdrop(self, axes: Axes, view: View, run: Run) -> None:
        scene.draw_contours(axes, view, self.scenario.goal, history.reference_hessian(run))
        super().draw_backdrop(axes, view, run)

    def draw_passage(self, axes: Axes, view: View, run: Run, colour: str) -> Array:
        """Draw the direction of travel and the moving obstacles, and return the path as shown."""
        path = view.project(run.states, run.times)
        _draw_arrows(axes, view, path, colour)
        gaps = [history.barrier_history(run, obstacle) for obstacle in self.scenario.obstacles]
        nearest = run.times[[gap.argmin() for gap in gaps]]
        scene.draw_moving(axes, view, self.scenario, nearest, "moving obstacle, when nearest")
        return path

    def draw_state(self, axes: Axes, view: View, run: Run, k: int, colour: str) -> list[Artist]:
        """Draw the state and the moving obstacles at sample `k`, and return what was added."""
        place = view.project(run.states[k], run.times[k])[0]
        parts: list[Artist] = [*axes.plot(*place, "o", ms=8, mfc=colour, mec="white", zorder=5)]
        now = np.full(len(self.scenario.obstacles), run.times[k])
        return [*parts, *scene.draw_moving(axes, view, self.scenario, now, "moving obstacle")]

    def draw_along(self, axes: Axes, view: View, run: Run, colour: str) -> list[Array]:
        path = self.draw_passage(axes, view, run, colour)
        sample, places = history.most_reshaped(run), history.positions(run)
        if sample is not None and view.dimension > 1:
            rim = view.level_set(self.scenario.goal, run.hessians[sample], places[sample])
            label = f"reshaped CLF at {run.times[sample]:.2g} s"
            axes.plot(*rim.T, color=style.SKY, lw=1.3, zorder=3, label=label)
            axes.plot(*path[sample], "o", ms=5, mfc=style.SKY, mec=colour, zorder=5)
        found = [
            equilibrium
            for barrier, hessian in history.shapes_met(run)
            for equilibrium in history.equilibria_on(self.scenario, barrier, hessian)
        ]
        scene.draw_equilibria(axes, view, found)
        return [equilibrium.point for equilibrium in found]

    def draw_moment(self, axes: Axes, view: View, run: Run, k: int, colour: str) -> list[Artist]:
        parts, hessian = self.draw_state(axes, view, run, k, colour), run.hessians[k]
        if view.dimension > 1:
            rim = view.level_set(self.scenario.goal, hessian, history.positions(run)[k])
            parts += axes.fill(*rim.T, color=style.SKY, alpha=0.16, lw=0, zorder=1)
            parts += axes.plot(*rim.T, color=style.SKY, lw=1.5, label="CLF through the state")
        if hessian.tobytes() not in self._equilibria:
            self._equilibria[hessian.tobytes()] = [
                equilibrium
                for barrier, _ in history.shapes_met(run, _MOST_BARRIERS)
                for equilibrium in history.equilibria_on(self.scenario, barrier, hessian)
            ]
        return [*parts, *scene.draw_equilibria(axes, view, self._equilibria[hessian.tobytes()])]

    def draw_barriers(self, axes: Axes, run: Run, least: Array) -> None:
        series: dict[str, Array] = {}
        for index in sorted(history.nearest_obstacles(run, _MOST_BARRIERS)):
            obstacle = self.scenario.barriers[index]
            # A legend skips a label that starts with an underscore, or that another line has.
            label = f"\u200b{style.plain(obstacle.name, 16)}" + "\u200b" * len(series)
            series[label] = history.barrier_history(run, obstacle)
        style.draw_series(axes, run.times, series)
        limited = self.scenario.predictive is not None and len(
            self.scenario.predictive.state_limits
        )
        if len(self.scenario.barriers) > _MOST_BARRIERS or limited:
            axes.plot(run.times, least, color=style.PALE, lw=4, zorder=1, label="lowest of all")
        # Linear near zero, where safety is decided, and logarithmic far from the obstacles.
        highest = np.nan_to_num([least, *series.values()], posinf=0).max()
        style.stretch(axes, "y", 0.1, min(np.nanmin(least), 0) - 0.04, max(1.5 * highest, 1.2))


def _draw_arrows(axes: Axes, view: View, path: Array, colour: str) -> None:
    """Show the direction of travel, with fewer arrowheads on a short path."""
    scaled = (path - view.lower) / view.size * [1, view.aspect]
    length = np.linalg.norm(np.diff(scaled, axis=0), axis=1).sum()
    heads = int(np.clip(np.nan_to_num(length) / 0.16, 1, 6)) if length > 0.06 else 0
    for index in spaced_along(scaled, heads + 2)[1:-1]:
        head = _ARROWHEAD * np.exp(1j * np.angle(complex(*(scaled[index] - scaled[index - 1]))))
        corners = np.column_stack([head.real, head.imag])
        marker = Path(corners, closed=True)
        axes.plot(
            *path[index],
            marker=marker,
            ms=10 * np.abs(corners).max(),
            mew=0,
            color=colour,
            zorder=4,
        )
