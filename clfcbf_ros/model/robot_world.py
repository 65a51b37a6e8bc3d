"""What surrounds a simulated robot. Only the simulator reads it; the navigator never does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array, bounded, table
from clfcbf_ros.model.files.fields import Fields, to_matrix
from clfcbf_ros.model.files.schema import Form, Settings, entries, nested, number, rows, setting
from clfcbf_ros.model.simulated_sensors import (
    DarkArea,
    SimulatedCamera,
    SimulatedLidar,
    SimulatedOdometry,
    SimulatedSonar,
)
from clfcbf_ros.model.walkers import Walker

MAX_WORLD_ROWS = 10_000
MAX_WALKERS = 1000
MAX_DARK_AREAS = 100


def _read_walls(world: Fields, key: str) -> list[Array]:
    return [to_matrix(wall, f"{key}[{index}]") for index, wall in enumerate(world.items(key))]


def _checked_walls(value: Any, key: str) -> tuple[Array, ...]:
    walls = tuple(table(wall, f"{key}[{i}]", 2, "[x, y]") for i, wall in enumerate(value))
    for index, wall in enumerate(walls):
        if len(wall) < 2:
            raise ScenarioError("needs at least two corners", f"{key}[{index}]")
    return walls


@dataclass(frozen=True, eq=False)
class SimulatedWorld(Settings):
    """What a simulated robot has to discover with its sensors, and the faults of its hardware."""

    discs: Array = setting((), rows(3, "[x, y, radius]"), "Rows of `[x, y, radius]`.")
    walls: tuple[Array, ...] = setting((), Form(_read_walls, _checked_walls), "Chains of `[x, y]`.")
    glass: tuple[Array, ...] = setting(
        (), Form(_read_walls, _checked_walls), "Walls that only a sensor of type `range` sees."
    )
    boxes: Array = setting(
        (),
        rows(6, "[x0, y0, z0, x1, y1, z1]"),
        "Rows of `[x0, y0, z0, x1, y1, z1]`. The robot collides with those that begin below "
        "`plant.height`. Walls, discs and walkers are of any height.",
    )
    walkers: tuple[Walker, ...] = setting((), entries(Walker.read, MAX_WALKERS), "See below.")
    dark: tuple[DarkArea, ...] = setting((), entries(DarkArea.read, MAX_DARK_AREAS), "See below.")
    lidar: SimulatedLidar = setting(SimulatedLidar, nested(SimulatedLidar), "See below.")
    camera: SimulatedCamera = setting(SimulatedCamera, nested(SimulatedCamera), "See below.")
    sonar: SimulatedSonar = setting(SimulatedSonar, nested(SimulatedSonar), "See below.")
    odometry: SimulatedOdometry = setting(
        SimulatedOdometry, nested(SimulatedOdometry), "See below."
    )
    delay: float = setting(0.0, number(0, 2), "How late the simulated base acts on a command.")
    min_speed: float = setting(0.0, number(0, 10), "The simulated base ignores a lower speed.")
    min_turn_rate: float = setting(0.0, number(0, 50), "Likewise a turn rate.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for index, radius in enumerate(self.discs[:, 2]):
            bounded(radius, f"discs[{index}][2]", 1e-6, 1e6)
        for index, box in enumerate(self.boxes):
            if (box[:3] >= box[3:]).any():
                raise ScenarioError("needs x0 < x1, y0 < y1 and z0 < z1", f"boxes[{index}]")
        corners = sum(map(len, self.walls + self.glass))
        if len(self.discs) + corners + 4 * len(self.boxes) > MAX_WORLD_ROWS:
            raise ScenarioError(f"has more than {MAX_WORLD_ROWS} discs and corners")

    def outlines(self) -> list[Array]:
        """Return a chain of points for each wall, then each disc and each box, for drawing."""
        return [*self.walls, *self.glass, *circles(self.discs), *rectangles(self.boxes)]

    def walker_bodies(self, time: float) -> Array:
        """Return the walkers' bodies at a time, as rows of x, y and radius."""
        return np.reshape([(*w.position(time), w.radius) for w in self.walkers], (-1, 3))

    def walker_discs(self, time: float) -> Array:
        """Return what a lidar sees of the walkers at a time: each one's body, or its legs."""
        return np.vstack([np.zeros((0, 3)), *(walker.discs(time) for walker in self.walkers)])


def circles(discs: Array) -> list[Array]:
    """Return a closed chain of points for each row of x, y and radius."""
    angles = np.linspace(0, 2 * np.pi, 33)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return [disc[:2] + disc[2] * circle for disc in discs]


def rectangles(boxes: Array) -> list[Array]:
    """Return a closed chain of points round each box, as seen from above."""
    return list(boxes[:, [[0, 1], [3, 1], [3, 4], [0, 4], [0, 1]]])
