"""Twenty robots swap places across a circle, under one filter with a row for each of 190 pairs."""

import common
import numpy as np

from clfcbf_ros import InputLimits, NonlinearPlant, SafetyFilter

ROBOTS, RADIUS = 20, 0.15  # m
FIRST, SECOND = np.triu_indices(ROBOTS, 1)

angles = 2 * np.pi * np.arange(ROBOTS) / ROBOTS
places = (4 + 0.5 * np.sin(3 * angles))[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
GOAL = -places.ravel()


def gaps(x):
    positions = x[: 2 * ROBOTS].reshape(-1, 2)
    return np.linalg.norm(positions[FIRST] - positions[SECOND], axis=1) - 2 * RADIUS


plant = NonlinearPlant(  # All the positions, then all the velocities.
    states=4 * ROBOTS,
    inputs=2 * ROBOTS,
    f=lambda x: np.append(x[2 * ROBOTS :], np.zeros(2 * ROBOTS)),
    g=lambda x: np.eye(4 * ROBOTS, 2 * ROBOTS, -2 * ROBOTS),
    input_limits=InputLimits([-4] * 2 * ROBOTS, [4] * 2 * ROBOTS),
)
barriers = [gaps]
safety = SafetyFilter(plant, barriers, alpha=2.0, dt=0.05)
start, duration = np.append(places, np.zeros(2 * ROBOTS)), 25


def nominal(t, x):
    offsets = (GOAL - x[: 2 * ROBOTS]).reshape(-1, 2)
    velocities = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1)
    to_the_right = 0.05 * velocities[:, ::-1] * [1, -1]  # A filter alone can leave them in a jam.
    return 2 * ((velocities + to_the_right).ravel() - x[2 * ROBOTS :])


def draw(axes, times, states):
    for k, goal in enumerate(GOAL.reshape(-1, 2)):
        axes.plot(states[:, 2 * k], states[:, 2 * k + 1], linewidth=1)
        common.draw_disc(axes, goal, RADIUS)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")


if __name__ == "__main__":
    common.main(safety, nominal, start, duration, draw)
