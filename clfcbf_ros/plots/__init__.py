"""Figures. Each `plot_` function returns a matplotlib Figure and touches no pyplot state."""

from clfcbf_ros.plots.animation import save_animation
from clfcbf_ros.plots.basins import plot_basins
from clfcbf_ros.plots.equilibria import plot_analysis, plot_compatibilization
from clfcbf_ros.plots.style import save_figure
from clfcbf_ros.plots.trajectories import plot_runs

__all__ = [
    "plot_analysis",
    "plot_basins",
    "plot_compatibilization",
    "plot_runs",
    "save_animation",
    "save_figure",
]
