"""What the navigator answers."""

from __future__ import annotations

from dataclasses import dataclass

from clfcbf_ros.robot.base.desired import Status
from clfcbf_ros.robot.base.twist import Twist


@dataclass(frozen=True)
class Command:
    """The velocity for one period.

    Attributes:
        v: The forward speed (m/s).
        omega: The turn rate (rad/s), counter-clockwise.
        status: Only "ok" and "detour" come with motion.
        reason: Why the robot slowed or stopped, in words; empty when nothing limits it.
        limited: Whether the safety filter, or giving way to someone, changed the wanted velocity,
            or the base cannot move in the way that was asked.
        clearance: From the outline to the nearest return (m); inf if none is near enough to
            matter, or the robot stands still without a request.
        vy: The speed to the left (m/s), of an omnidirectional base.
        steering_angle: That of a car (rad), positive to the left. `omega` is what it gives at `v`.
    """

    v: float
    omega: float
    status: Status
    reason: str = ""
    limited: bool = False
    clearance: float = float("inf")
    vy: float = 0.0
    steering_angle: float = 0.0

    @property
    def twist(self) -> Twist:
        """(`v`, `vy`, `omega`)"""
        return self.v, self.vy, self.omega
