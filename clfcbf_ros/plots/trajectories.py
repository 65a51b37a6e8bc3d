"""Runs in the state space, side by side, with their signals over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.path import Path

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.plots import history, scene, style
from clfcbf_ros.plots.signals import draw_signals
from clfcbf_ros.plots.view import View, spaced_along
from clfcbf_ros.simulation.run import Run

Panels = Literal["all", "paths", "signals"]

_SIGNALS_HEIGHT = 4.0
_ARROWHEAD = np.array([1, -0.7 + 0.7j, -0.35, -0.7 - 0.7j, 1])
_ENDINGS = {
    "reached": "reaches the goal in {:.3g} s",
    "deadlock": "deadlock",
    "cycle": "caught in a cycle",
    "diverged": "diverges",
    "infeasible": "no safe input",
    "collision": "collision",
    "timeout": "still on its way after {:.4g} s",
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
    return f"{style.controller_name(run.adaptive)}: {_ENDINGS[run.outcome].format(run.time)}"


def path_colour(run: Run) -> str:
    """Return the colour that tells an adaptive run from a fixed one."""
    return style.BLUE if run.adaptive else style.RED


def view_of(runs: Sequence[Run], coordinates: Sequence[int] | None = None) -> View:
    """Return a window on the runs, and on all the obstacles unless there are many."""
    scenario = runs[0].scenario
    points = [scene.landmarks(scenario)]
    obstacles: list[Obstacle] = []
    for run in runs:
        states = history.positions(run)
        if run.outcome == "diverged":  # Show how it leaves, not how far it gets.
            distances = np.linalg.norm(states - scenario.goal, axis=1)
            states = states[distances <= 3 * distances[0]]
        points.append(states)
        if scenario.robot is not None:
            points += [scenario.robot.outline(pose) for pose in run.states[[0, -1]]]
            obstacles += scenario.obstacles
        obstacles += [barrier for barrier, _ in history.shapes_met(run)]
    longest = max(run.time for run in runs)
    padding = 0.03 if scenario.robot else 0.06
    return View.around(
        np.vstack(points), obstacles, coordinates, height=longest or 1, padding=padding
    )


def draw_backdrop(axes: Axes, view: View, run: Run) -> None:
    """Draw what does not move during a run."""
    scenario = run.scenario
    if scenario.robot is None:
        scene.draw_contours(axes, view, scenario.goal, history.reference_hessian(run))
    scene.draw_start(axes, view, run.states[0])
    scene.draw_world(axes, view, scenario, scene.enlarged_barriers(run.shapes))


def _draw_path(axes: Axes, view: View, run: Run) -> None:
    scenario, colour = run.scenario, path_colour(run)
    draw_backdrop(axes, view, run)
    path = view.project(run.states, run.times)
    axes.plot(*path.T, color=colour, lw=2, zorder=4, solid_capstyle="round")
    if scenario.robot is not None:
        _draw_poses(axes, run, path, colour)
    else:
        _draw_arrows(axes, view, path, colour)
        sample = history.most_reshaped(run)
        if sample is not None and view.dimension > 1:
            rim = view.level_set(scenario.goal, run.hessians[sample], run.states[sample])
            label = f"reshaped CLF at {run.times[sample]:.2g} s"
            axes.plot(*rim.T, color=style.SKY, lw=1.3, zorder=3, label=label)
            axes.plot(*path[sample], "o", ms=5, mfc=style.SKY, mec=colour, zorder=5)
    found = [
        equilibrium
        for barrier, hessian in history.shapes_met(run)
        for equilibrium in history.equilibria_on(scenario, barrier, hessian)
    ]
    scene.draw_equilibria(axes, view, found)
    marked = any((abs(view.project(e.point) - path[-1]) < 0.01 * view.size).all() for e in found)
    if run.outcome != "reached" and not marked and view.holds(path[-1]):
        axes.plot(*path[-1], "8", ms=7, mfc=colour, mec="white", zorder=6, label="end of the run")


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


def robot_glyph(run: Run, sample: int) -> list[Array]:
    """Return the outline of the robot at a sample, and a line from its axle to its front."""
    assert run.scenario.robot is not None
    robot, pose = run.scenario.robot, run.states[sample]
    front = robot.outline()[:, 0].max() * np.array([np.cos(pose[2]), np.sin(pose[2])])
    return [robot.outline(pose), np.array([pose[:2], pose[:2] + front])]


def _draw_poses(axes: Axes, run: Run, path: Array, colour: str) -> None:
    size = np.ptp(robot_glyph(run, 0)[0], axis=0).max()
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    samples = spaced_along(path, int(np.clip(length / (2 * size), 2, 40)))
    glyphs = [line for k in [*samples[:-1], len(path) - 1] for line in robot_glyph(run, k)]
    axes.add_collection(LineCollection(glyphs, colors=colour, lw=0.7, zorder=3), autolim=False)
    axes.plot([], [], "s", ms=8, mfc="none", mec=colour, mew=0.7, label="footprint")
