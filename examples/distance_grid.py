"""A mass keeps off the occupied cells of a map, by a signed distance that is read from a grid.

A spline cannot be traced, so each step calls it. With its gradient supplied, that is still quick.
"""

import warnings

import common
import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import distance_transform_edt, gaussian_filter, label

from clfcbf_ros import InputLimits, NonlinearPlant, SafetyFilter, ScalarField, SlowPathWarning

CELL, CLEARANCE, GOAL = 0.05, 0.3, np.array([9.0, 3.0])  # m

xs, ys = np.arange(0, 10, CELL), np.arange(0, 6, CELL)
X, Y = np.meshgrid(xs, ys, indexing="ij")
occupied = (abs(X - 3) + abs(Y - 2.2) < 1.2) | (np.hypot(X - 6.5, Y - 4) < 1.1)  # Your map.


def distance_from(cells):
    distances = CELL * (distance_transform_edt(~cells) - distance_transform_edt(cells))
    # A mass needs the distance's curvature, which the cells' steps would make rough.
    return RectBivariateSpline(xs, ys, gaussian_filter(distances, 3))


# One for each obstacle: the distance from the nearest has a kink halfway between two.
labels, count = label(occupied)
splines = [distance_from(labels == k + 1) for k in range(count)]
clearance = ScalarField(
    value=lambda x: [s.ev(x[0], x[1]) - CLEARANCE for s in splines],
    gradient=lambda x: [[s.ev(x[0], x[1], dx=1), s.ev(x[0], x[1], dy=1), 0, 0] for s in splines],
)
plant = NonlinearPlant(
    states=4,
    inputs=2,
    f=lambda x: [x[2], x[3], 0, 0],
    g=lambda x: np.eye(4, 2, -2),
    input_limits=InputLimits([-3, -3], [3, 3]),
)
barriers = [clearance]
with warnings.catch_warnings():
    warnings.simplefilter("ignore", SlowPathWarning)
    safety = SafetyFilter(plant, barriers, alpha=2.0, dt=0.02)
start, duration = [0.5, 2.6, 0, 0], 16


def nominal(t, x):
    offset = GOAL - x[:2]
    return 2 * (offset / max(np.linalg.norm(offset), 1) - x[2:])


def draw(axes, times, states):
    axes.contourf(X, Y, occupied, [0.5, 1], colors="0.7")
    for spline in splines:
        axes.contour(X, Y, spline(xs, ys), [CLEARANCE], colors="0.5", linestyles=":")
    common.draw_path(axes, states, GOAL)


if __name__ == "__main__":
    common.main(safety, nominal, start, duration, draw)
