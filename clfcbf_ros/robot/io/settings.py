"""The control loop's settings, which are the controller node's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from clfcbf_ros.model.files.schema import FLAG, TEXT, Settings, number, setting

_POSITIVE = number(0.01, 1e9)


@dataclass
class LoopSettings(Settings):
    """They may be changed while the loop runs, but for the two frames."""

    odom_frame: str = setting("odom", TEXT, "The odometry's frame, unless it names one.")
    base_frame: str = setting("base_link", TEXT, "The robot's frame, unless odometry names one.")
    odom_timeout: float = setting(0.5, _POSITIVE, "Stop when the odometry is this old (s).")
    odom_jump: float = setting(
        0.5,
        _POSITIVE,
        "A move that exceeds what the robot can drive by this (m; twice it in rad) drops the goal.",
    )
    input_timeout: float = setting(0.5, _POSITIVE, "Stop after this long with no command (s).")
    check_lidar_pose: bool = setting(True, FLAG, "Stand still if tf2 contradicts a sensor's pose.")

    @classmethod
    def for_period(cls, dt: float) -> LoopSettings:
        """Return the defaults for a control period (s)."""
        return cls(odom_timeout=max(cls.odom_timeout, 3 * dt))
