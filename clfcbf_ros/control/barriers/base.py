"""What the QP needs to know of a barrier: h, ∇h, ∂h/∂t and a way out from inside.

All barriers stand side by side in one table, ``table[field, i]``, so that loops over them
vectorise. Column i becomes the row  ∇hᵀ(f + gu) + ∂h/∂t ≥ −αh  of the QP.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clfcbf_ros.control.kernel import Kernel
from clfcbf_ros.control.state import PATH_POINTS
from clfcbf_ros.jit.compiler import compiled_inline
from clfcbf_ros.jit.copies import KeepsViews
from clfcbf_ros.model.checks import Array

# A kernel writes these in each step.
VALUE = 0  # h
RATE = 1  # ∂h/∂t; +inf switches the row off
DEMAND = 2  # added to −GAIN·h: −α(h) for a class-K function of its own, with GAIN zero
# These are written once.
GAIN = 3  # α
OWNER = 4  # the index under which a result names this barrier
CONVEX = 5
# The QP's own: whether the shape has served this barrier before, scratch, and h along the path.
SERVED, REACH, SAMPLES = 6, 7, 8
# A kernel writes the n fields of ∇h from here on. The n² of `curvature` follow.
GRADIENT = SAMPLES + PATH_POINTS

# Above this, a barrier's value counts as safe: the rest is rounding.
INSIDE = -1e-9


@compiled_inline
def curvature(n: int, j: int, k: int) -> int:
    """Return the field of entry (j, k) of ∇²h, which is zero unless a kind writes it."""
    return GRADIENT + (1 + j) * n + k


class Barrier(KeepsViews):
    """Barriers of one kind, each safe where its h is not negative.

    The way out from inside is along ∇h. A kind that writes a positive definite `curvature` there
    is left as an ellipsoid is, which works from its very centre too.

    Attributes:
        kernel: Writes VALUE, GRADIENT and RATE of this kind's columns.
        owners: For each column, the index under which a result names it.
        convex: Whether h lies above its tangent plane, plus the quadratic term of `curvature`.
            Safety between samples then needs nothing more; otherwise it needs `values`.
        moves: Whether h depends on time.
    """

    convex = False
    moves = False

    def __init__(self, kernel: Kernel, owners: Sequence[int]) -> None:
        self.kernel, self.owners = kernel, owners

    @property
    def count(self) -> int:
        """The number of columns."""
        return len(self.owners)

    def extra_fields(self, n: int, m: int) -> int:
        """Return how many fields it needs after the gradient, for n states and m inputs."""
        return n * n

    def attach(self, columns: Array) -> None:
        """Take this kind's part of a QP's table, and write what does not change."""
        self.columns = columns
        columns[OWNER], columns[CONVEX] = self.owners, self.convex

    def move(self, shifts: Array, velocities: Array) -> None:
        """Displace each moving barrier by  shift + t·velocity.  Both have a row for each owner."""

    def values(self, points: Array) -> Array:
        """Return h of each barrier (columns) at each point (rows). Convex kinds need not."""
        return np.full((len(points), self.count), np.nan)
