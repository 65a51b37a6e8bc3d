"""An animated GIF of runs, in which the CLF changes shape and its equilibria move."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clfcbf_ros.plots import history, style
from clfcbf_ros.plots.gif import frames_of, write_gif
from clfcbf_ros.plots.painters import painter_of
from clfcbf_ros.plots.trajectories import headline, path_colour, view_of
from clfcbf_ros.plots.view import View
from clfcbf_ros.simulation.run import Run

_FRAME_MS = 70


@style.styled()
def save_animation(
    runs: Sequence[Run],
    path: str | os.PathLike[str],
    coordinates: Sequence[int] | None = None,
    frames: int = 70,
) -> None:
    """Write a GIF of runs of one scenario side by side, whole or not at all."""
    write_gif(_frames(list(runs), view_of(runs, coordinates), frames), path, _FRAME_MS)


def _frames(runs: list[Run], view: View, count: int) -> Iterator[np.ndarray]:
    width = 4.7 if len(runs) > 1 else 6.4
    figure = Figure(figsize=(width * len(runs), (width - 0.5) * view.aspect + 1.3), dpi=100)
    row = figure.subplots(1, len(runs), squeeze=False)[0]
    panels = [_Panel(axes, view, run) for axes, run in zip(row, runs, strict=True)]
    for axes in row[1:]:
        axes.set_ylabel("")
    examples = [part for panel in panels for time in (0, np.inf) for part in panel.moving(time)]
    style.shared_legend(figure, row)
    for part in examples:
        part.remove()
    times = history.frame_times(runs, count)
    return frames_of(figure, ([part for p in panels for part in p.moving(time)] for time in times))


class _Panel:
    """One run's axes."""

    def __init__(self, axes: Axes, view: View, run: Run) -> None:
        self.axes, self._view, self._run = axes, view, run
        self._painter = painter_of(run.scenario)
        self._painter.draw_backdrop(axes, view, run)
        axes.set_title(" ")  # Keeps room for the changing one.

    def moving(self, time: float) -> list[Artist]:
        """Add to the axes, and return, everything that depends on the time."""
        axes, view, run = self.axes, self._view, self._run
        last = len(run.times) - 1
        k = min(int(np.searchsorted(run.times, time)), last)
        colour = path_colour(run)
        trail = view.project(run.states[: k + 1], run.times[: k + 1])
        title = f"{history.controller_name(run)}: {run.times[k]:.2f} s"
        title = headline(run) if k == last else title
        parts: list[Artist] = [
            axes.text(0, 1.025, title, size=10, transform=axes.transAxes),
            *axes.plot(*trail.T, color=colour, lw=2, zorder=4),
        ]
        return parts + self._painter.draw_moment(axes, view, run, k, colour)
