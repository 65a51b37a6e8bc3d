"""A simulated robot's sensors and their faults, as the ``world`` section describes them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, bounded
from clfcbf_ros.model.files.fields import Fields
from clfcbf_ros.model.files.schema import REQUIRED, VECTOR, Form, Settings, number, setting, whole

_SHARE = number(-0.5, 0.5)


@dataclass(frozen=True)
class SimulatedLidar(Settings):
    """Each of the robot's lidars. Its beams are centred on its own x axis."""

    beams: int = setting(720, whole(8, 20_000), "In a scan.")
    field_of_view_deg: float = setting(360.0, number(10, 360), "From the first beam to the last.")
    range_min: float = setting(0.1, number(0, 100), "The least range that it measures.")
    range_max: float = setting(30.0, number(0.01, 1000), "The greatest.")
    noise: float = setting(0.0, number(0, 1), "The standard deviation of a range.")
    no_echo: float = setting(
        math.inf, Form(Fields.number, write=str), "What its driver writes for none: inf, nan or 0."
    )
    speckle: float = setting(
        0.0, number(0), "The mean number of beams that read short, within 1.5 m of `range_min`."
    )
    sweep_time: float = setting(0.0, number(0, 0.9), "Of a scan. One ends in every period.")
    height: float = setting(0.2, number(0.001, 10), "Of its plane above the floor.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.no_echo in (0, math.inf) or math.isnan(self.no_echo)):
            raise ScenarioError(f"must be inf, nan or 0, not {self.no_echo:g}", "no_echo")
        bounded(self.range_max, "range_max", self.range_min + 0.01, 1000)
        bounded(self.speckle, "speckle", 0, self.beams)


@dataclass(frozen=True)
class SimulatedCamera(Settings):
    """A pinhole depth camera with square pixels, for each of the robot's clouds."""

    columns: int = setting(120, whole(2, 2000), "Of its image.")
    rows: int = setting(72, whole(2, 2000), "Of its image.")
    field_of_view_deg: float = setting(87.0, number(10, 150), "From side to side.")
    range_min: float = setting(0.3, number(0, 100), "The least depth that it measures.")
    range_max: float = setting(8.0, number(0.01, 1000), "The greatest.")
    noise: float = setting(0.0, number(0, 0.2), "A depth's standard deviation, as a share of it.")
    ghosts: float = setting(0.0, number(0), "The mean number of pixels that read short at random.")

    def __post_init__(self) -> None:
        super().__post_init__()
        bounded(self.range_max, "range_max", self.range_min + 0.01, 1000)
        bounded(self.ghosts, "ghosts", 0, self.columns * self.rows)


@dataclass(frozen=True)
class SimulatedSonar(Settings):
    """Each of the robot's rangers. It reads the nearest thing in a flat cone, glass included."""

    field_of_view_deg: float = setting(30.0, number(1, 120), "From side to side.")
    range_min: float = setting(0.02, number(0, 100), "The least range that it measures.")
    range_max: float = setting(4.0, number(0.01, 1000), "The greatest.")
    noise: float = setting(0.0, number(0, 1), "The standard deviation of a range.")
    height: float = setting(0.1, number(0.001, 10), "Of its cone above the floor.")

    def __post_init__(self) -> None:
        super().__post_init__()
        bounded(self.range_max, "range_max", self.range_min + 0.01, 1000)


@dataclass(frozen=True)
class SimulatedOdometry(Settings):
    """How the odometry drifts from the truth."""

    distance_error: float = setting(0.0, _SHARE, "The share by which it overrates a distance.")
    turn_error: float = setting(0.0, _SHARE, "The share by which it overrates a turn.")
    turn_per_metre: float = setting(0.0, _SHARE, "The turn that it adds for each metre driven.")


@dataclass(frozen=True, eq=False)
class DarkArea(Settings):
    """A rectangle in which every surface is dark."""

    area: Array = setting(REQUIRED, VECTOR, "`[x0, y0, x1, y1]`")
    echo: float = setting(0.0, number(0, 1), "The chance that a beam still gets an echo there.")
    after: float = setting(0.0, number(0), "The time until which every beam does.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.area) != 4 or not (self.area[:2] < self.area[2:]).all():
            raise ScenarioError("must be [x0, y0, x1, y1], with x0 < x1 and y0 < y1", "area")
