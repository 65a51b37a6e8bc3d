"""Ghost pixels: lone short readings in a depth image, such as a stereo camera's false matches.

Even the thinnest real thing, a chair leg or a cable, is a line of points at about one range. A
point without such company is dropped, unless the last clouds had one in the same place.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.perception.observation import Mask

# For each point of a cloud, its column and row in the range image and its shell; −1 if invalid.
Bins = NDArray[np.int16]

# Shell k begins at a range of (k / 40)² metres. Nothing in the last one is a ghost.
_SHELLS, _SHELL_SCALE = 128, 40.0
# The rays' spacing is the least number of pixels within which this share of them has a next one.
_MOSTLY, _WIDEST_SPACING = 0.8, 4
# A thing fills so many pixels, and is as many long.
_COMPANY = 3
# A cell, which is one shell of one pixel, is empty (0) or:
_FILLED, _REAL, _ALONE = 1, 2, 3
# A lone point is real if so many clouds before had one this near (m, and a share of its range).
_REPEATS, _NEAR, _NOISE = 2, 0.015, 0.02


@compiled_inline
def shell(reach: float) -> int:
    """Return the shell of a range. Give the floor a huge one, for it is no company."""
    return min(int(_SHELL_SCALE * math.sqrt(reach)), _SHELLS - 1)


class GhostFilter:
    """Remembers the lone points of one sensor's last clouds."""

    def __init__(self) -> None:
        self._earlier: deque[Array] = deque([np.zeros((0, 3))] * _REPEATS, _REPEATS)

    def find(self, points: NDArray[np.float32], bins: Bins, seen: Mask, placing: Array) -> Mask:
        """Tell which of a cloud's points are ghosts.

        Args:
            seen: The pixels of the range image that have a point.
            placing: The 3 x 4 transform from the points' frame to that of the poses.
        """
        ghosts, slots = np.zeros(len(points), bool), np.zeros(seen.shape, np.int32)
        slots[seen] = 1 + np.arange(count := np.count_nonzero(seen))
        _mark_lone(bins, _spacing(seen), slots, np.zeros((count + 1, _SHELLS), np.uint8), ghosts)
        rows = np.flatnonzero(ghosts)
        places = points[rows] @ placing[:, :3].T + placing[:, 3]
        near = _NEAR + _NOISE * np.linalg.norm(points[rows], axis=1)
        repeats = [KDTree(earlier).query(places)[0] <= near for earlier in self._earlier]
        ghosts[rows[np.all(repeats, axis=0)]] = False
        self._earlier.append(places)
        return ghosts


def _spacing(seen: Mask) -> int:
    """Return how many pixels apart the rays are; 0 if too far to tell a thin thing from a ghost."""
    right, above, most = np.zeros_like(seen), np.zeros_like(seen), _MOSTLY * np.count_nonzero(seen)
    for pixels in range(1, _WIDEST_SPACING + 1):
        right |= np.roll(seen, pixels, axis=0)
        above |= np.roll(seen, pixels, axis=1)
        if min(np.count_nonzero(seen & right), np.count_nonzero(seen & above)) > most:
            return pixels
    return 0


@compiled_inline
def _is_in_raster(bins: Bins, i: int, spacing: int, columns: int) -> bool:
    """Tell whether the point listed before or after one is the next ray, or a missing one.

    It is not so in a cloud that has been thinned to voxels, where any near point looks alone.
    """
    for j in (i - 1, i + 1):
        if 0 <= j < len(bins):
            across = abs(bins[j, 0] - bins[i, 0])
            apart = max(min(across, columns - across), abs(bins[j, 1] - bins[i, 1]))
            if bins[j, 0] < 0 or apart <= spacing + 1:
                return True
    return False


@compiled_inline
def _has_company(
    slots: NDArray[np.int32],
    cells: NDArray[np.uint8],
    column: int,
    row: int,
    own: int,
    spacing: int,
) -> bool:
    """Tell whether the pixels at about a cell's range are enough, and are more than a spot."""
    columns, rows = slots.shape
    count, left, right, low, high = 0, column, column, row, row
    for j in range(column - spacing, column + spacing + 1):
        for k in range(max(row - spacing, 0), min(row + spacing + 1, rows)):
            slot = slots[j - columns if j >= columns else j, k]
            if cells[slot, max(own - 1, 0)] or cells[slot, own] or cells[slot, own + 1]:
                count += 1
                left, right, low, high = min(left, j), max(right, j), min(low, k), max(high, k)
    return count >= _COMPANY and max(right - left, high - low) + 1 >= _COMPANY


@compiled_lean
def _mark_lone(
    bins: Bins, spacing: int, slots: NDArray[np.int32], cells: NDArray[np.uint8], lone: Mask
) -> None:
    """`slots` has each pixel's row of `cells`, of which the first is for those with no point."""
    if not spacing:
        return
    for i in range(len(bins)):
        if bins[i, 0] >= 0:
            cells[slots[bins[i, 0], bins[i, 1]], bins[i, 2]] = _FILLED
    for i in range(len(bins)):
        column, row, own = int(bins[i, 0]), int(bins[i, 1]), int(bins[i, 2])
        if column >= 0 and own < _SHELLS - 1:
            slot = slots[column, row]
            if cells[slot, own] == _FILLED:
                is_real = _has_company(slots, cells, column, row, own, spacing)
                cells[slot, own] = _REAL if is_real else _ALONE
            if cells[slot, own] == _ALONE:
                lone[i] = _is_in_raster(bins, i, spacing, len(slots))
