"""An occupancy grid: the map of a site, or its keep-out mask."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model import checks

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
# The most cells, the longest side (m), and the most edges between occupied and other cells (m).
MAX_CELLS, MAX_SIDE, MAX_OUTLINE = 25_000_000, 300.0, 40_000.0

# Places in the plane, each as x + iy.
Places = NDArray[np.complex128]


def check_size(columns: int, rows: int, resolution: float) -> None:
    """Raise ScenarioError unless a grid of this size is within the limits."""
    checks.bounded(resolution, "resolution", 0.001, MAX_SIDE)
    if not 0 < columns * rows <= MAX_CELLS:
        raise ScenarioError(f"has {columns} × {rows} cells, but must have 1 to {MAX_CELLS:,}")
    if (side := max(columns, rows) * resolution) > MAX_SIDE * (1 + 1e-6):
        raise ScenarioError(f"is {side:g} m across, but the limit is {MAX_SIDE:g} m")


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """The contents of a ``nav_msgs/OccupancyGrid``. Only a cell of 100 is an obstacle.

    Attributes:
        cells: Rows from the least y up, of 0 to 100, or −1 for unknown.
        resolution: The side of a cell (m).
        origin: The x, y and yaw, in the map's frame, of the first cell's outer corner.
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        cells = np.asarray(self.cells)
        if cells.ndim != 2 or cells.dtype.kind not in "iuf":
            raise ScenarioError("must be a table of numbers from -1 to 100", "cells")
        check_size(cells.shape[1], len(cells), self.resolution)
        if not UNKNOWN <= cells.min() <= cells.max() <= OCCUPIED:
            raise ScenarioError(f"must be -1 to 100, not {cells.min()} to {cells.max()}", "cells")
        origin = checks.vector(self.origin, "origin").tolist()
        if len(origin) != 3:
            raise ScenarioError(f"must be [x, y, yaw], not {origin}", "origin")
        object.__setattr__(self, "cells", cells.astype(np.int8, order="C"))
        object.__setattr__(self, "origin", tuple(origin))

    def is_occupied(self, place: complex) -> bool:
        """Tell whether a place in the map's frame lies in an occupied cell."""
        at = (place - complex(*self.origin[:2])) / cmath.rect(self.resolution, self.origin[2])
        row, column, (rows, columns) = math.floor(at.imag), math.floor(at.real), self.cells.shape
        return 0 <= row < rows and 0 <= column < columns and self.cells[row, column] == OCCUPIED

    def outline(self, spacing: float) -> Places:
        """Return places along the edges of what is occupied, at most `spacing` apart."""
        occupied = np.pad(self.cells == OCCUPIED, 1)
        level = occupied[1:, 1:] != occupied[:-1, 1:]
        upright = occupied[1:, 1:] != occupied[1:, :-1]
        length = (np.count_nonzero(level) + np.count_nonzero(upright)) * self.resolution
        if length > MAX_OUTLINE:
            raise ScenarioError(
                f"has {length / 1e3:.0f} km of edges, but the limit is {MAX_OUTLINE / 1e3:g} km"
            )
        corners = level | upright
        corners[:, 1:] |= level[:, :-1]
        corners[1:] |= upright[:-1]
        between = np.linspace(0, 1, math.ceil(self.resolution / spacing - 1e-6) + 1)[1:-1]
        parts = []
        for marked, steps in ((corners, np.zeros(1)), (level, between), (upright, 1j * between)):
            rows, columns = np.divmod(np.flatnonzero(marked), marked.shape[1])
            parts.append(np.add.outer(columns + 1j * rows, steps).ravel())
        cell = cmath.rect(self.resolution, self.origin[2])
        return complex(*self.origin[:2]) + cell * np.concatenate(parts)
