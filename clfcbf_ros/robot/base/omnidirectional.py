"""A base on mecanum or omni wheels: it moves in any direction, whichever way it faces."""

from __future__ import annotations

import cmath
import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Omnidirectional
from clfcbf_ros.robot.base.differential import DifferentialModel
from clfcbf_ros.robot.base.motion import Actuation, Envelope, box_rows, clipped
from clfcbf_ros.robot.base.twist import Twist

# The QP takes the disc of accelerations as a polygon with so many sides.
_SIDES = 8
_NORMALS = np.exp(2j * np.pi * (np.arange(_SIDES) + 0.5) / _SIDES)
# Hybrid A*'s further moves, in cells ahead and to either side.
_SIDEWAYS = (0.0, 1.5), (1.1, 1.1), (-1.1, 1.1)


class OmnidirectionalModel(DifferentialModel):
    """A differential drive that has a vy too.

    `max_speed`, `min_speed` and `max_acceleration` hold for (vx, vy) as a vector.
    """

    command_fields = "v", "omega", "vy"

    def __init__(self, robot: Omnidirectional, dt: float) -> None:
        super().__init__(robot, dt)
        self.max_twist = robot.max_speed, robot.lateral_speed, robot.max_turn_rate

    def primitives(self, arm: float) -> Array:
        sideways = [(ahead, side * left, 0) for ahead, left in _SIDEWAYS for side in (1, -1)]
        return np.vstack([super().primitives(arm), sideways])

    def feasible(self, twist: Twist) -> tuple[Twist, str]:
        excess = abs(twist[1]) / self.max_twist[1]
        if excess <= 1:
            return twist, ""
        vx, vy, omega = (part / excess for part in twist)  # Keeps the direction and the curvature.
        return (vx, vy, omega), "the command is over max_lateral_speed"

    def envelope(
        self, wanted: Twist, low: Twist, high: Twist, last: Actuation, smooth: bool
    ) -> Envelope:
        turns = super().envelope(wanted, low, high, last, smooth)
        target = clipped(turns.nominal, self._ends(low), self._ends(high))
        nominal = self.ramp(last, target) if smooth else target
        # A base that is still faster than it is asked to be has to be allowed to slow down.
        low = min(low[0], nominal[0]), min(low[1], nominal[1]), turns.low[2]
        high = max(high[0], nominal[0]), max(high[1], nominal[1]), turns.high[2]
        rows = box_rows(low, high, (0, 1, 2))
        if smooth:
            rows = np.vstack(
                [rows, self._acceleration_rows(complex(*last[:2]), complex(*nominal[:2]))]
            )
        return Envelope(nominal, rows, low, high)

    def nearest(self, value: Actuation) -> Actuation:
        vx, vy, omega = super().nearest(value)
        excess = max(math.hypot(vx, vy) / self.max_twist[0], 1.0)
        return vx / excess, vy / excess, omega

    def _ends(self, bound: Twist) -> Twist:
        """Widen a bound that lies in the dead band to its edge, for a command that is raised."""
        vx, vy = (
            part and math.copysign(max(abs(part), self.min_speed), part) for part in bound[:2]
        )
        return vx, vy, bound[2]

    def _acceleration_rows(self, last: complex, nominal: complex) -> Array:
        """Return the sides of a polygon in the disc around `last`, with a corner at `nominal`."""
        change = nominal - last
        radius = max(self.kinematics.acceleration * self.dt, abs(change))
        normals = _NORMALS * cmath.rect(1.0, cmath.phase(change))
        bounds = (normals * last.conjugate()).real + radius * math.cos(math.pi / _SIDES) + 1e-12
        return -np.column_stack([normals.real, normals.imag, np.zeros(_SIDES), bounds])
