"""Runs in the state space, side by side, with their signals over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clfcbf_ros.model.obstacles import AnyObstacle
from clfcbf_ros.plots import history, style
from clfcbf_ros.plots.painters import painter_of
from clfcbf_ros.plots.signals import draw_signals
from clfcbf_ros.plots.view import View
from clfcbf_ros.simulation.run import Run

Panels = Literal["all", "paths", "signals"]

_SIGNALS_HEIGHT = 4.0
_ENDINGS = {
    "reached": "reaches the goal in {:.3g} s",
    "deadlock": "deadlock",
    "cycle": "caught in a cycle",
    "diverged": "diverges",
    "infeasible": "no safe input",
    "collision": "collision",
    "timeout": "still on its way after {:.4g} s",
    "no_route": "no way to the goal",
}


@style.styled()
def plot_runs(
    runs: Sequence[Run], panels: Panels = "all", coordinates: Sequence[int] | None = None
) -> Figure:
    """Draw runs of one scenario side by side, such as a fixed one and an adaptive one.

    Args:
        panels: "paths" in the state space, "signals" over time, or "all".
        coordinates: The two entries of the state to show, from zero.
    """
    view = view_of(runs, coordinates)
    figure, paths, signals = _layout(len(runs), panels, view.aspect)
    for axes, run in zip(paths, runs, strict=False):
        _draw_path(axes, view, run)
    for column, run in zip(signals.T, runs, strict=False):
        draw_signals(list(column), run, legends=run is runs[-1])
    for axes, run in zip(paths or signals[0], runs, strict=True):
        axes.set_title(headline(run))
    for axes in [*paths[1:], *signals[:, 1:].flat]:
        axes.set_ylabel("")
    for axes in signals[:-1].flat:
        axes.tick_params(labelbottom=False)
    if signals.size and any(run.adaptive and (run.active_obstacles >= 0).any() for run in runs):
        note = "shaded: an obstacle is active"
        signals[-1, -1].set_xlabel(f"time (s); {note}")
    figure.align_ylabels(signals.ravel())
    if paths:
        style.shared_legend(paths[0].figure, paths)
    return figure


def _layout(count: int, panels: Panels, aspect: float) -> tuple[Figure, list[Axes], np.ndarray]:
    """Return a figure, its row of path panels and its 3 × `count` signal panels."""
    width = 4.7 if count > 1 else 5.8
    height = (width - 0.5) * aspect + (1.2 if count > 1 else 1.45)
    if panels == "paths":
        figure = Figure(figsize=(width * count, height))
        return figure, list(figure.subplots(1, count, squeeze=False)[0]), np.empty((0, 0))
    if panels == "signals":
        figure = Figure(figsize=(width * count + 0.6, _SIGNALS_HEIGHT + 0.3))
        return figure, [], figure.subplots(3, count, sharey="row", squeeze=False)
    if count == 1:
        figure = Figure(figsize=(width + 4.8, height))
        grid = figure.add_gridspec(1, 2, width_ratios=(width, 4.8))
    else:
        figure = Figure(figsize=(width * count, height + _SIGNALS_HEIGHT))
        grid = figure.add_gridspec(2, 1, height_ratios=(height, _SIGNALS_HEIGHT))
    first, second = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    paths = list(first.subplots(1, count, squeeze=False)[0])
    return figure, paths, second.subplots(3, count, sharey="row", squeeze=False)


def headline(run: Run) -> str:
    """Return a title that says which controller ran and how the run ended."""
    return f"{history.controller_name(run)}: {_ENDINGS[run.outcome].format(run.time)}"


def path_colour(run: Run) -> str:
    """Return the colour that tells an adaptive run from a fixed one."""
    return style.BLUE if run.adaptive else style.RED


def view_of(runs: Sequence[Run], coordinates: Sequence[int] | None = None) -> View:
    """Return a window on the runs, and on all the obstacles unless there are many."""
    scenario = runs[0].scenario
    painter = painter_of(scenario)
    points = [painter.landmarks()]
    obstacles: list[AnyObstacle] = []
    for run in runs:
        states = history.positions(run)
        if run.outcome == "diverged":  # Show how it leaves, not how far it gets.
            distances = np.linalg.norm(states - scenario.goal, axis=1)
            states = states[distances <= 3 * distances[0]]
        points += [states, *painter.bodies(run)]
        obstacles += painter.barriers_shown(run)
    longest = max(run.time for run in runs)
    return View.around(
        np.vstack(points), obstacles, coordinates, height=longest or 1, padding=painter.padding
    )


def _draw_path(axes: Axes, view: View, run: Run) -> None:
    painter, colour = painter_of(run.scenario), path_colour(run)
    painter.draw_backdrop(axes, view, run)
    path = view.project(run.states, run.times)
    axes.plot(*path.T, color=colour, lw=2, zorder=4, solid_capstyle="round")
    marks = painter.draw_along(axes, view, run, colour)
    marked = any((abs(view.project(mark) - path[-1]) < 0.01 * view.size).all() for mark in marks)
    if run.outcome != "reached" and not marked and view.holds(path[-1]):
        axes.plot(*path[-1], "8", ms=7, mfc=colour, mec="white", zorder=6, label="end of the run")
