"""Models for the predictive filter and controller, and a closed loop that SciPy integrates."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import odeint

from clfcbf_ros import InputLimits, LinearPlant, NonlinearPlant

MASS = LinearPlant([[0, 1], [0, 0]], [[0], [1]], input_limits=InputLimits([-1], [1]))
BOX = [[0, -3], [4, 3]]

# x, y, heading and bank, at a fixed speed.
WING = NonlinearPlant(
    states=4,
    inputs=1,
    f=lambda x: [1.5 * np.cos(x[2]), 1.5 * np.sin(x[2]), 2 * np.tan(x[3]), 0],
    g=lambda x: [[0], [0], [0], [1]],
    input_limits=InputLimits([-0.8], [0.8]),
)
WING_BOX = [[-5, -5, -np.pi, -0.7], [5, 5, np.pi, 0.7]]
WING_WALLS = [lambda x: 5 - x[:2], lambda x: 5 + x[:2], lambda x: [0.7 - x[3], 0.7 + x[3]]]


def wall(x):
    return 4 - x[0]


def drive(safety, x, seconds, nominal=None, plant=None, delay=0.0, push=0.0, wrapped=None):
    """Close the loop. `path` has ten states for each period, at `times`."""
    plant, dt = plant or safety.plant, safety.dt
    states, inputs, statuses, path, times = [np.array(x, float)], [], [], [], []
    whole, part = divmod(round(delay / dt, 9), 1)

    def rate(x, _, u):
        return plant.drift(x) + plant.input_matrix(x) @ u + push

    for k in range(round(seconds / dt)):
        x = states[-1].copy()
        if wrapped is not None:
            x[wrapped] = (x[wrapped] + np.pi) % (2 * np.pi) - np.pi
        result = safety.step(x) if nominal is None else safety.step(x, nominal(k * dt, x))
        assert np.array_equal(result.u, np.clip(result.u, *safety.plant.bounds()))
        inputs.append(result.u)
        statuses.append(result.status)
        for begin, end, sent in ((0, part, k - int(whole) - 1), (part, 1, k - int(whole))):
            if end > begin:
                span = dt * (k + np.linspace(begin, end, 11))
                u = inputs[sent] if sent >= 0 else 0 * result.u
                path += list(odeint(rate, x, span, (u,), rtol=1e-10, atol=1e-12)[1:])
                x, times = path[-1], times + list(span[1:])
        states.append(x)
    arrays = {"states": states, "inputs": inputs, "path": path, "times": times}
    arrays = {name: np.array(rows) for name, rows in arrays.items()}
    return SimpleNamespace(**arrays, statuses=set(statuses), each_status=statuses)
