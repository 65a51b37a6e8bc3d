"""A sweep's basins: which start ends how."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from clfcbf_ros.model.checks import Array
from clfcbf_ros.plots import history, style
from clfcbf_ros.plots.painters import painter_of
from clfcbf_ros.plots.scene import enlarged_barriers
from clfcbf_ros.plots.view import View
from clfcbf_ros.simulation.sweep import Sweep

# Tints of the shared palette, since they fill large areas.
_FAILURES = {
    "deadlock": ("#F3C066", "o"),
    "cycle": ("#DFA8C7", "D"),
    "timeout": ("#F8F2A6", "s"),
    "diverged": ("#7FCEB9", "^"),
    "infeasible": (style.RED, "v"),
    "collision": (style.INK, "P"),
    "no_route": ("#B9B9B9", "X"),
}
_ARRIVAL = LinearSegmentedColormap.from_list("arrival", ["#EAF4FB", style.SKY, "#004C78"])
_FEWEST_FOR_TILES, _MOST_FOR_DOTS = 100, 400
_PIXELS = 640


@style.styled()
def plot_basins(sweeps: Sequence[Sweep], coordinates: Sequence[int] | None = None) -> Figure:
    """Draw sweeps of one scenario side by side, shading the starts that arrive by their time."""
    scenario = sweeps[0].scenario
    n = scenario.dimension
    points = np.vstack(
        [
            scenario.goal,
            *(sweep.starts[:, :n] for sweep in sweeps),
            *(sweep.final_states[sweep.outcomes == "deadlock", :n] for sweep in sweeps),
        ]
    )
    obstacles = [*scenario.barriers, *enlarged_barriers(sweeps[-1].shapes)]
    longest = max(float(sweep.times.max()) for sweep in sweeps)
    padding = min(0.04, 0.45 / np.sqrt(len(sweeps[0].starts))) if _tiled(sweeps[0]) else 0.04
    view = View.around(points, obstacles, coordinates, height=longest or 1, padding=padding)
    arrivals = np.concatenate([s.times[s.outcomes == "reached"] for s in sweeps])
    shades = ScalarMappable(Normalize(0, arrivals.max(initial=0) or 1), _ARRIVAL)

    width = 4.4 if len(sweeps) > 1 else 5.6
    figure = Figure(figsize=(width * len(sweeps) + 0.9, (width - 0.4) * view.aspect + 1.15))
    panels = figure.subplots(1, len(sweeps), sharey=True, squeeze=False)[0]
    for axes, sweep in zip(panels, sweeps, strict=True):
        _draw_sweep(axes, view, sweep, shades)
        axes.label_outer()
    if len(arrivals):
        bar = panels[-1].inset_axes((1.03, 0, 0.035, 1))
        figure.colorbar(shades, cax=bar, label="time to the goal (s)")
    style.shared_legend(figure, panels)
    return figure


def _tiled(sweep: Sweep) -> bool:
    """Tell whether the starts cover a plane densely enough to be drawn as areas."""
    planar = sweep.scenario.dimension == 2 and np.ptp(sweep.starts[:, :2], axis=0).all()
    return bool(planar and len(sweep.starts) >= _FEWEST_FOR_TILES)


def _draw_sweep(axes: Axes, view: View, sweep: Sweep, shades: ScalarMappable) -> None:
    painter_of(sweep.scenario).draw_world(axes, view, enlarged_barriers(sweep.shapes))
    outcomes, counts = sweep.outcomes, sweep.counts
    starts = view.project(sweep.starts, sweep.times)
    colours = np.array(shades.to_rgba(sweep.times))
    failures = {name: look for name, look in _FAILURES.items() if counts.get(name)}
    for name, (colour, _) in failures.items():
        colours[outcomes == name] = to_rgba(colour)

    tiled = _tiled(sweep)
    size = float(np.clip(9000 / len(starts), 4, 36))
    if tiled:
        extent = (view.lower[0], view.upper[0], view.lower[1], view.upper[1])
        tiles = _tiles(view, starts, colours)
        axes.imshow(tiles, origin="lower", extent=extent, interpolation="nearest", zorder=0)
        if len(starts) <= _MOST_FOR_DOTS:  # Large tiles should not pass for fine knowledge.
            axes.plot(*starts.T, ".", ms=2.5, color=style.INK, mew=0, zorder=1)
    for name, (colour, marker) in {"reached": (style.SKY, "o"), **failures}.items():
        chosen = outcomes == name
        if chosen.any():
            edge = style.GREY if name == "reached" else style.INK
            axes.plot([], [], marker, mfc=colour, mec=edge, mew=0.5, label=name)
            # On tiles, markers are needed only to tell one kind of failure from another.
            if not tiled or (name != "reached" and len(failures) > 1):
                shown = np.flatnonzero(chosen)[:: len(starts) // 1500 + 1 if tiled else 1]
                x, y = starts[shown].T
                axes.scatter(x, y, size, colours[shown], marker=marker, ec=edge, lw=0.3, zorder=3)
    stuck = outcomes == "deadlock"
    if stuck.any() and view.dimension > 1:
        ends = view.project(sweep.final_states[stuck])
        _, distinct = np.unique((100 * ends / view.size[0]).round(), axis=0, return_index=True)
        look = style.VERDICTS["stable"]
        axes.plot(*ends[distinct].T, ls="", zorder=6, label="where they stop", **look)
    controller = history.controller_name(sweep)
    axes.set_title(f"{controller}: {counts['reached']:,} of {len(starts):,} starts arrive")


def _tiles(view: View, starts: Array, colours: Array) -> Array:
    """Return an image whose pixels have the colour of the nearest start, if one is near."""
    tree = KDTree(starts)
    spacing = np.median(tree.query(starts, k=5)[0][:, -1])
    x, y = np.linspace(view.lower, view.upper, _PIXELS).T
    pixels = np.stack(np.meshgrid(x, y), axis=-1)
    distance, nearest = tree.query(pixels)
    rim = np.maximum(starts.min(axis=0) - pixels, pixels - starts.max(axis=0)).max(axis=-1)
    image = colours[nearest]
    image[(distance > 2 * spacing) | (rim > spacing)] = 0
    return image
