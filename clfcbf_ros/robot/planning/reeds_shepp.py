"""Curves of three pieces between two poses, for a base with a least turning radius.

They are the words CSC and CCC of Reeds and Shepp, "Optimal paths for a car that goes both forwards
and backwards", 1990, with each piece in either gear. Their longer words are left to the search.
Forwards only, they are Dubins' curves. Lengths here are in turning radii.
"""

from __future__ import annotations

import cmath
import math

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.robot.base.twist import Pose

# The curvatures of the three pieces (1 is left, −1 right, 0 straight), and their signed lengths.
Curve = tuple[tuple[float, float, float], tuple[float, float, float]]
# A piece that is shorter is no piece.
_NOTHING = 1e-6


@compiled_lean
def _arc(turn: float, reverse_cost: float) -> float:
    """Return the signed length that turns through an angle, the cheaper way round."""
    ahead = turn - math.tau * math.floor((turn + _NOTHING) / math.tau)
    return ahead if ahead <= reverse_cost * (math.tau - ahead) else ahead - math.tau


@compiled_lean
def _word(word: int, goal: complex, yaw: float, reverse_cost: float) -> Curve:
    """Return one of the twelve curves from the origin; with NaN lengths if it does not exist."""
    first, sign = 1.0 - 2 * (word % 2), 1.0 - 2 * (word // 2 % 2)
    last = -first if word // 4 == 1 else first
    # From the centre of the first circle to that of the last.
    apart = goal + 1j * (last * cmath.rect(1.0, yaw) - first)
    distance, direction = abs(apart), math.atan2(apart.imag, apart.real)
    if distance > 4 if word >= 8 else distance < abs(last - first):
        return (first, 0.0, last), (math.nan, math.nan, math.nan)
    if word < 8:  # A common tangent joins them.
        bend, middle = 0.0, sign * math.sqrt(distance**2 - (last - first) ** 2)
        enters = leaves = direction - math.atan2(last - first, middle)
    else:  # A third circle touches both.
        bend, tilt = -first, sign * math.acos(distance / 4)
        enters, leaves = (
            direction + tilt + first * math.pi / 2,
            direction - tilt - first * math.pi / 2,
        )
        middle = _arc(bend * (leaves - enters), reverse_cost)
    ends = _arc(first * enters, reverse_cost), _arc(last * (yaw - leaves), reverse_cost)
    return (first, bend, last), (ends[0], middle, ends[1])


@compiled_lean
def cheapest_curve(
    start: Pose, end: Pose, radius: float, gear: float, reverse_cost: float, cusp_cost: float
) -> tuple[float, Curve]:
    """Return the least cost (m) from one pose to another, and its curve.

    Args:
        gear: 1 or −1 as the robot comes to `start`, or 0.
        reverse_cost: That of a metre backwards. inf forbids it.
        cusp_cost: That (m) of each change of gear.
    """
    goal = complex(end[0] - start[0], end[1] - start[1]) * cmath.rect(1 / radius, -start[2])
    least, best = math.inf, ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    for word in range(12):
        curve = _word(word, goal, end[2] - start[2], reverse_cost)
        cost, before = 0.0, gear
        for length in curve[1]:
            if not abs(length) <= _NOTHING:
                cost += radius * abs(length) * (reverse_cost if length < 0 else 1.0)
                cost, before = cost + cusp_cost * (length * before < 0), length
        if cost < least:
            least, best = cost, curve
    return least, best
