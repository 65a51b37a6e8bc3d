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
        limited: Whether the safety filter, or giving way to someone, changed the wanted velocity.
        clearance: From the outline to the nearest return (m); inf if none is near enough to
            matter, or the robot stands still without a request.
    """

    v: float
    omega: float
    status: Status
    reason: str = ""
    limited: bool = False
    clearance: float = float("inf")

    @property
    def twist(self) -> Twist:
        """vx, vy and ω."""
        return self.v, 0.0, self.omega
