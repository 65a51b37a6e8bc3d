"""The barriers, the input and the CLF's Hessian over time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from clfcbf_ros.model.checks import Array
from clfcbf_ros.plots import history, style
from clfcbf_ros.simulation.run import Run

_MOST_BARRIERS = 3
_MOST_LABELS = 6


def draw_signals(panels: Sequence[Axes], run: Run, legends: bool = True) -> None:
    """Fill three panels that share their time axis."""
    for axes, draw in zip(panels, (_barriers, _inputs, _hessian), strict=True):
        draw(axes, run)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#EEEEEE", lw=0.6)
        axes.set_xlim(0, run.time or 1)
        if legends and axes.lines and axes.get_legend_handles_labels()[0]:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.6)
        _shade_active(axes, run)
    panels[-1].set_xlabel("time (s)")


def _shade_active(axes: Axes, run: Run) -> None:
    if not run.adaptive:
        return
    edges = np.flatnonzero(np.diff(run.active_obstacles >= 0, prepend=False, append=False))
    spans = [(run.times[a], run.times[b] - run.times[a]) for a, b in edges.reshape(-1, 2)]
    if spans:
        transform = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=transform, fc=style.SKY, alpha=0.13, lw=0)


def _lines(axes: Axes, times: Array, series: dict[str, Array], **options: Any) -> None:
    looks = zip(cycle(style.SERIES), cycle(style.DASHES))
    for (label, values), (colour, dashes) in zip(series.items(), looks, strict=False):
        named: Any = {"label": label} if len(series) <= _MOST_LABELS else {}
        axes.plot(times, values, color=colour, ls=dashes, lw=1.4, **named, **options)


def _barriers(axes: Axes, run: Run) -> None:
    scenario = run.scenario
    least = history.least_barrier(run)
    axes.set_ylabel("clearance (m)" if scenario.robot else "barrier $h$")
    if np.isinf(least).all():
        axes.text(0.5, 0.5, "no obstacles", ha="center", color=style.GREY, transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.axhline(0, color=style.INK, lw=0.8)
    if scenario.robot is not None:
        axes.plot(run.times, least, color=style.BLUE, lw=1.4)
        return
    series: dict[str, Array] = {}
    for index in sorted(history.nearest_obstacles(run, _MOST_BARRIERS)):
        obstacle = scenario.obstacles[index]
        # A legend skips a label that starts with an underscore, or that another line has.
        label = f"\u200b{style.plain(obstacle.name, 16)}" + "\u200b" * len(series)
        series[label] = history.barrier_history(run, obstacle)
    _lines(axes, run.times, series)
    if len(scenario.obstacles) > _MOST_BARRIERS:
        axes.plot(run.times, least, color=style.PALE, lw=4, zorder=1, label="lowest of all")
    # Linear near zero, where safety is decided, and logarithmic far from the obstacles.
    highest = np.nan_to_num(list(series.values()), posinf=0).max()
    style.stretch(axes, "y", 0.1, min(np.nanmin(least), 0) - 0.04, max(1.5 * highest, 1.2))


def _inputs(axes: Axes, run: Run) -> None:
    robot, plant = run.scenario.robot, run.scenario.plant
    axes.set_ylabel("command" if robot else "input $u$")
    if not len(run.inputs):
        return
    held = np.vstack([run.inputs, run.inputs[-1]]).T
    names = ["$v$ (m/s)", r"$\omega$ (rad/s)"] if robot else []
    names = names or [f"$u_{{{index + 1}}}$" for index in range(len(held))]
    _lines(axes, run.times, dict(zip(names, held, strict=True)), drawstyle="steps-post")
    limits = np.unique(plant.bounds())
    near = limits[np.abs(limits) <= 1.5 * np.abs(held).max()]
    if len(near):
        axes.hlines(near, 0, run.time, color=style.GREY, lw=0.8, ls=":", label="limit")


def _hessian(axes: Axes, run: Run) -> None:
    n = run.scenario.dimension
    if n <= 3:
        axes.set_ylabel("Hessian $H$")
        entries = zip(*np.triu_indices(n), strict=True)
        series = {f"$H_{{{i + 1}{j + 1}}}$": run.hessians[:, i, j] for i, j in entries}
    else:
        axes.set_ylabel("eigenvalues of $H$")
        eigenvalues = np.linalg.eigvalsh(run.hessians).T
        series = {f"no. {index + 1}": values for index, values in enumerate(eigenvalues)}
    _lines(axes, run.times, series)
