"""What the filter's tests share: plain plants, and a closed loop under SciPy's integrator."""

from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp

from clfcbf_ros import InputLimits, LinearPlant, NonlinearPlant

POINT = LinearPlant([[0]], [[1]])
MASS = NonlinearPlant(2, 1, lambda x: [[0], [1]], lambda x: [x[1], 0])
PLANAR_MASS = NonlinearPlant(4, 2, lambda x: np.eye(4, 2, -2), lambda x: [x[2], x[3], 0, 0])


def within(*most):
    return InputLimits(np.negative(most), most)


def opaque(function):
    """Return the same function of the state, in a form that cannot be traced."""
    return lambda x: function(x.astype("f8"))


def held(plant, x, u, dt, points=20, t=0.0):
    """Return the times and the states through one period, its start left out."""

    def rate(time, y):
        when = {"t": time} if isinstance(plant, NonlinearPlant) else {}
        return plant.drift(y, **when) + plant.input_matrix(y, **when) @ u

    times = t + dt * np.arange(1, points + 1) / points
    options = {"first_step": times[-1] - t, "rtol": 1e-12, "atol": 1e-13}
    return times, solve_ivp(rate, (t, times[-1]), x, "DOP853", times, **options).y.T


def drive(safety, x, nominal, seconds, points=4):
    """Return the states at some points of each period, the inputs, and a count of the statuses."""
    path, inputs, statuses = [np.array(x, dtype=float)], [], Counter()
    for k in range(round(seconds / safety.dt)):
        result = safety.step(path[-1], nominal(path[-1], k * safety.dt))
        statuses[result.status] += 1
        inputs.append(result.u)
        path += list(held(safety.plant, path[-1], result.u, safety.dt, points, k * safety.dt)[1])
    return np.array(path), np.array(inputs), statuses
