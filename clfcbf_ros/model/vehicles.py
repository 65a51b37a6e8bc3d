"""The built-in models whose input limits matter: a car, a quadrotor and an arm."""

from __future__ import annotations

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.plants import NonlinearPlant

GRAVITY = 9.81


def _bicycle_drift(x: Array, wheelbase: float) -> Array:
    heading, speed, steering = x[2:]
    turn_rate = speed * np.tan(steering) / wheelbase
    return np.array([speed * np.cos(heading), speed * np.sin(heading), turn_rate, 0, 0])


def _bicycle_input(x: Array) -> Array:
    return np.array([[0, 0], [0, 0], [0, 0], [0, 1], [1, 0]])


def _quadrotor_drift(x: Array) -> Array:
    return np.array([x[3], x[4], x[5], 0, -GRAVITY, 0])


def _quadrotor_input(x: Array, mass: float, inertia: float, arm: float) -> Array:
    across, up, turn = -np.sin(x[2]) / mass, np.cos(x[2]) / mass, arm / inertia
    return np.array([[0, 0], [0, 0], [0, 0], [across, across], [up, up], [-turn, turn]])


def _arm_input(x: Array, payload: float) -> Array:
    """Return g, whose lower half is the inverse of the mass matrix."""
    cosine = np.cos(x[1])
    shoulder, coupling = 1 + payload * (2 + 2 * cosine), payload * (1 + cosine)
    inverse = np.array([[0, 0], [0, 0], [payload, -coupling], [-coupling, shoulder]])
    return inverse / (shoulder * payload - coupling**2)


def _arm_drift(x: Array, payload: float) -> Array:
    bend, hand = payload * np.sin(x[1]), payload * GRAVITY * np.sin(x[0] + x[1])
    shoulder = bend * x[3] * (2 * x[2] + x[3]) + (1 + payload) * GRAVITY * np.sin(x[0]) + hand
    torques = np.array([shoulder, hand - bend * x[2] ** 2])
    return np.array([x[2], x[3], 0, 0]) + _arm_input(x, payload) @ torques


# x, y, heading, speed and steering angle. The inputs are the steering rate and the acceleration.
BICYCLE = NonlinearPlant(5, 2, _bicycle_input, _bicycle_drift, parameters={"wheelbase": 1.0})
# x, height, tilt and their rates. The inputs are the left and the right thrust.
QUADROTOR = NonlinearPlant(
    6, 2, _quadrotor_input, _quadrotor_drift, parameters={"mass": 1, "inertia": 0.05, "arm": 0.2}
)
# Two joint angles from upright, and their rates. The links are 1 m long, with 1 kg at the elbow and
# the payload at the hand. The inputs are the torques.
ARM = NonlinearPlant(4, 2, _arm_input, _arm_drift, parameters={"payload": 1.0})
