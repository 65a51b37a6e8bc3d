"""What the layers of the navigator tell each other."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from clfcbf_ros.robot.base.twist import Pose, Twist

Status = Literal["idle", "ok", "detour", "reached", "blocked", "no_scan", "stale_scan"]
# What made the safety filter change a desired twist.
Cause = Literal["", "obstacle", "stop", "unseen", "covered", "dynamic"]

# The share of the margin that the braking trajectory and the swing of the tail must leave.
FLOOR = 0.5
# The share of its clearance that a robot which stands at the floor, or nearer, has to keep.
GIVE = 0.7


class DesiredTwist(NamedTuple):
    """What the safety filter is asked for.

    Attributes:
        lead: The length (m) that makes a change of turn rate comparable to one of speed.
        reverse, forward: The answer's vx lies between zero and the twist's, or within these.
            Likewise its vy, with `forward` to either side.
        smooth: Whether the answer must keep to the acceleration limits.
        close: Whether the barriers keep only the floor, as a manoeuvre needs.
        planned: Whether it already gives people their room, so the barriers keep only the margin.
    """

    twist: Twist
    lead: float
    reverse: float = 0.0
    forward: float = 0.0
    smooth: bool = True
    close: bool = False
    planned: bool = False


class Decision(NamedTuple):
    """What the robot means to do in one period. With no `desired` twist, it brakes.

    Attributes:
        speed: That at which the path is to be followed; 0 in a manoeuvre or a turn in place.
    """

    status: Status
    desired: DesiredTwist | None = None
    reason: str = ""
    speed: float = 0.0


class Motion(NamedTuple):
    """Where the robot is at `time` (s), and what it is doing.

    Attributes:
        coming: The pose at which this period's command will take effect.
        rest: The pose at which the robot would come to rest if that command were to brake.
        last: The last command, and `cause` what limited it.
        curvature: That which the command has set the steered wheels to, if there are any (1/m).
    """

    time: float
    pose: Pose
    coming: Pose
    rest: Pose
    last: Twist
    cause: Cause
    curvature: float

    @property
    def travel(self) -> float:
        """How far (m) the robot goes on if it brakes now."""
        return math.dist(self.pose[:2], self.rest[:2])
