"""Each kind of base as the benchmarks simulate it. It shares no code with the navigator."""

from __future__ import annotations

import json
import math

import numpy as np

from clfcbf_ros import parse_scenario

KINDS = "differential_drive", "omnidirectional", "ackermann"


def rectangle(front, back, half_width):
    return [[front, half_width], [front, -half_width], [-back, -half_width], [-back, half_width]]


def as_kind(plant, kind):
    """Return a differential drive's ``plant`` as another base, with the same outline and speed.

    A car's wheelbase is two thirds of its length, and it steers 0.5 rad at 3 rad/s.
    """
    if kind == "omnidirectional":
        return {**plant, "type": kind, "max_lateral_speed": 0.7 * plant["max_speed"]}
    if kind == "ackermann":
        corners = np.array(plant["footprint"])
        wheelbase = 2 / 3 * np.ptp(corners[:, 0])
        shift = np.array([wheelbase / 2, 0.0, 0.0])
        return {
            **{key: value for key, value in plant.items() if "turn" not in key},
            "type": kind,
            "footprint": (corners + shift[:2]).tolist(),
            "lidar_pose": (plant.get("lidar_pose", 0) + shift).tolist(),
            "wheelbase": wheelbase,
            "max_steering_angle": 0.5,
            "max_steering_rate": 3.0,
        }
    return plant


def scenario_of(plant, **simulation):
    return parse_scenario(json.dumps({"plant": plant, "simulation": {"dt": 0.05, **simulation}}))


class Wheels:
    """A base's velocity, within the limits of its ``plant``.

    A car is sent twists, so with no speed it centres its wheels, unless it is given an `angle`.

    Attributes:
        velocity: vx + i·vy.
    """

    def __init__(self, plant):
        self._plant, self.velocity, self.omega, self.angle = plant, 0j, 0.0, 0.0

    def follow(self, h, v, omega, vy=0.0, angle=None):
        """Obey a command for `h` seconds."""
        plant = self._plant
        wanted = complex(
            _within(v, plant["max_speed"]), _within(vy, plant.get("max_lateral_speed", 0))
        )
        change = (wanted if abs(wanted) > plant.get("min_speed", 0) - 1e-9 else 0) - self.velocity
        self.velocity += change * min(plant["max_acceleration"] * h / (abs(change) + 1e-300), 1)
        if "wheelbase" in plant:
            if angle is None:
                angle = math.atan(omega * plant["wheelbase"] / v) if v else 0.0
            swing = _within(angle, plant["max_steering_angle"]) - self.angle
            self.angle += _within(swing, plant["max_steering_rate"] * h)
            self.omega = self.velocity.real * math.tan(self.angle) / plant["wheelbase"]
        else:
            change = _within(omega, plant["max_turn_rate"]) - self.omega
            self.omega += _within(change, plant["max_turn_acceleration"] * h)

    def move(self, pose, h):
        """Move a pose, in place, by `h` seconds of the present velocity."""
        step = h * self.velocity * np.exp(1j * (pose[2] + h * self.omega / 2))
        pose += step.real, step.imag, h * self.omega


def _within(value, most):
    return min(max(value, -most), most)
