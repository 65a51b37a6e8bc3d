"""A fan of evenly spaced beams in the plane, each sent from wherever the sensor was at the time."""

from __future__ import annotations

import math

from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array

# The sensor's poses, the angle from each beam to the next (counter-clockwise), and the number of
# beams. There is one pose for all beams or one for each: x, y and the direction of beam zero.
Fan = tuple[Array, float, int]


def middle(fan: Fan) -> tuple[float, float, float]:
    """Return the sensor's position, and the direction of beam zero, halfway through the sweep."""
    x, y, direction = fan[0][len(fan[0]) // 2].tolist()
    return x, y, direction


@compiled_inline
def bearing(x: float, y: float) -> float:
    """Return atan2(y, x) to 2·10⁻⁵ rad, several times faster (Abramowitz and Stegun, 4.4.47)."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    s = ratio * ratio
    angle = ratio * (0.999866 + s * (-0.3302995 + s * (0.180141 + s * (-0.085133 + s * 0.0208351))))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@compiled_inline
def is_all_round(fan: Fan) -> bool:
    """Tell whether the last beam is next to the first."""
    return (fan[2] + 0.5) * fan[1] >= math.tau


@compiled_lean
def locate(fan: Fan, x: float, y: float) -> tuple[int, float]:
    """Return the beam just before a point, or −1 if it is out of view, and the point's distance.

    Which beam points there depends on the pose, and the pose on the beam. The sweep is far
    quicker than the robot, so going back and forth between the two settles in a few rounds.
    """
    poses, increment, count = fan
    row = len(poses) // 2
    for _ in range(6):
        dx, dy = x - poses[row, 0], y - poses[row, 1]
        turns = (bearing(dx, dy) - poses[row, 2]) * (1 / math.tau)
        beam = int((turns - math.floor(turns)) * (math.tau / increment))
        nearest = min(beam, len(poses) - 1) if 2 * beam < count + math.tau / increment else 0
        if abs(nearest - row) <= 1:
            in_view = beam < count - 1 or is_all_round(fan)
            return min(beam, count - 1) if in_view else -1, math.sqrt(dx * dx + dy * dy)
        row = nearest
    return -1, math.inf


@compiled_lean
def reaches(fan: Fan, lengths: Array, x: float, y: float, slack: float) -> bool:
    """Tell whether the beams on either side of a point both get to within `slack` of it."""
    beam, distance = locate(fan, x, y)
    if beam < 0:
        return False
    after = beam + 1 if beam + 1 < len(lengths) else 0
    return min(lengths[beam], lengths[after]) > max(distance - slack, 0.0)
