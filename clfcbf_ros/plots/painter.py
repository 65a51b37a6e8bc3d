"""All that differs between pictures of a state-space plant and those of a mobile robot."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import AnyObstacle, Obstacle
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.plots import scene, style
from clfcbf_ros.plots.view import View
from clfcbf_ros.simulation.run import Run


class Painter(ABC):
    """Draws one scenario's world and runs."""

    padding: float
    barrier_label: str
    input_label: str

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def landmarks(self) -> Array:
        """Return the points that every picture shows, as rows."""
        start, goal = self.scenario.start, self.scenario.goal
        return np.array([goal] if start is None else [goal, start[: len(goal)]])

    def bodies(self, run: Run) -> list[Array]:
        """Return outlines that a picture of the run shows too."""
        return []

    def draw_world(self, axes: Axes, view: View, enlarged: Sequence[Obstacle] = ()) -> None:
        """Set up the axes, and draw the obstacles, any enlarged barriers and the goal."""
        scene.draw_world(axes, view, self.scenario, enlarged)

    def draw_backdrop(self, axes: Axes, view: View, run: Run) -> None:
        """Draw what does not move during a run."""
        scene.draw_start(axes, view, run.states[0])
        self.draw_world(axes, view, scene.enlarged_barriers(run.shapes))

    def draw_third_panel(self, axes: Axes, run: Run) -> None:
        """Draw the CLF's Hessian over time."""
        n = run.scenario.dimension
        if n <= 3:
            axes.set_ylabel("Hessian $H$")
            entries = zip(*np.triu_indices(n), strict=True)
            series = {f"$H_{{{i + 1}{j + 1}}}$": run.hessians[:, i, j] for i, j in entries}
        else:
            axes.set_ylabel("eigenvalues of $H$")
            eigenvalues = np.linalg.eigvalsh(run.hessians).T
            series = {f"no. {index + 1}": values for index, values in enumerate(eigenvalues)}
        style.draw_series(axes, run.times, series)

    @abstractmethod
    def barriers_shown(self, run: Run) -> Sequence[AnyObstacle]:
        """Return the barriers that a picture of the run shows whole."""

    @abstractmethod
    def input_names(self) -> list[str]:
        """Return a label for each entry of the input."""

    @abstractmethod
    def draw_along(self, axes: Axes, view: View, run: Run, colour: str) -> list[Array]:
        """Annotate a run's path, and return the points that now bear a marker."""

    @abstractmethod
    def draw_moment(self, axes: Axes, view: View, run: Run, k: int, colour: str) -> list[Artist]:
        """Draw sample `k` for an animation, and return what was added."""

    @abstractmethod
    def draw_barriers(self, axes: Axes, run: Run, least: Array) -> None:
        """Draw the barriers over time, given the lowest at each sample."""
