"""The type of this package's arrays, and the greatest number that it takes from a caller."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MAX_MAGNITUDE = 1e15
