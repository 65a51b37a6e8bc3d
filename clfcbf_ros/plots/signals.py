"""The barriers, the input and the CLF's Hessian over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from clfcbf_ros.plots import style
from clfcbf_ros.plots.painters import painter_of
from clfcbf_ros.simulation.kinds import kind_of
from clfcbf_ros.simulation.run import Run


def draw_signals(panels: Sequence[Axes], run: Run, legends: bool = True) -> None:
    """Fill three panels that share their time axis."""
    drawers = _barriers, _inputs, painter_of(run.scenario).draw_third_panel
    for axes, draw in zip(panels, drawers, strict=True):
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


def _barriers(axes: Axes, run: Run) -> None:
    painter = painter_of(run.scenario)
    least = kind_of(run.scenario).least_barrier(run.states)
    axes.set_ylabel(painter.barrier_label)
    if np.isinf(least).all():
        axes.text(0.5, 0.5, "no obstacles", ha="center", color=style.GREY, transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.axhline(0, color=style.INK, lw=0.8)
    painter.draw_barriers(axes, run, least)


def _inputs(axes: Axes, run: Run) -> None:
    painter, plant = painter_of(run.scenario), run.scenario.plant
    axes.set_ylabel(painter.input_label)
    if not len(run.inputs):
        return
    held = np.vstack([run.inputs, run.inputs[-1]]).T
    style.draw_series(
        axes, run.times, dict(zip(painter.input_names(), held, strict=True)), drawstyle="steps-post"
    )
    limits = np.unique(plant.bounds())
    near = limits[np.abs(limits) <= 1.5 * np.abs(held).max()]
    if len(near):
        axes.hlines(near, 0, run.time, color=style.GREY, lw=0.8, ls=":", label="limit")
