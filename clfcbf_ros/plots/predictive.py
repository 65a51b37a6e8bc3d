"""Pictures of a run under the predictive controller, which has plans and no CLF."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.plots import style
from clfcbf_ros.plots.painter import Painter
from clfcbf_ros.plots.state_space import StateSpacePainter
from clfcbf_ros.plots.view import View
from clfcbf_ros.simulation.run import Run


class PredictivePainter(StateSpacePainter):
    def barriers_shown(self, run: Run) -> Sequence[AnyObstacle]:
        return [each for each in self.scenario.barriers if each.velocity is None]

    def draw_backdrop(self, axes: Axes, view: View, run: Run) -> None:
        Painter.draw_backdrop(self, axes, view, run)

    def draw_along(self, axes: Axes, view: View, run: Run, colour: str) -> list[Array]:
        self.draw_passage(axes, view, run, colour)
        return []

    def draw_moment(self, axes: Axes, view: View, run: Run, k: int, colour: str) -> list[Artist]:
        parts = self.draw_state(axes, view, run, k, colour)
        for plan in [each for each in run.plans if each.times[0] <= run.times[k] + 1e-9][-1:]:
            ahead = plan.times >= run.times[k]
            path = view.project(plan.states[ahead], plan.times[ahead])
            parts += axes.plot(*path.T, "--", color=style.SKY, lw=1.5, zorder=3, label="plan")
        return parts

    def draw_third_panel(self, axes: Axes, run: Run) -> None:
        n, shown = self.scenario.plant.state_dim, self.scenario.dimension
        indices = np.arange(shown if shown < n else 0, n)
        axes.set_ylabel("state $x$")
        style.draw_series(axes, run.times, {f"$x_{{{i + 1}}}$": run.states[:, i] for i in indices})
