"""A Gymnasium wrapper, under which an agent that acts at random cannot drop the pendulum.

It needs `pip install gymnasium`.
"""

import common
import gymnasium as gym
import numpy as np

from clfcbf_ros import InputLimits, NonlinearPlant, SafetyFilter

LIMIT = 0.25  # rad from upright
MARGIN = 0.02  # rad, since Gymnasium takes one step of Euler's method for each period


class Filtered(gym.Wrapper):
    """Filters each action. `state_of` gives the filter's state from an observation."""

    def __init__(self, env, safety, state_of):
        super().__init__(env)
        self.safety, self.state_of = safety, state_of

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.safety.reset()
        self.state = self.state_of(observation)
        return observation, info

    def step(self, action):
        result = self.safety.step(self.state, action)
        observation, *outcome, info = self.env.step(result.u)
        self.state = self.state_of(observation)
        return observation, *outcome, {**info, "safe_action": result.u, "status": result.status}


def angle_and_speed(observation):
    cos, sin, speed = observation
    return np.array([np.arctan2(sin, cos), speed], dtype=float)


plant = NonlinearPlant(  # Pendulum-v1, as its documentation describes it.
    states=2,
    inputs=1,
    f=lambda x: [x[1], 15 * np.sin(x[0])],
    g=lambda x: [[0], [3]],
    input_limits=InputLimits([-2], [2]),
)
barriers = [lambda x: LIMIT - MARGIN - np.array([x[0], -x[0]])]
safety = SafetyFilter(plant, barriers, alpha=3.0, dt=0.05)


def explore(env, seed=0):
    """Return the times, states, wanted actions and applied actions of one episode."""
    env.action_space.seed(seed)
    observation, _ = env.reset(seed=seed, options={"x_init": 0.05, "y_init": 0.05})
    log, done = [], False
    while not done:
        if len(log) % 20 == 0:
            action = env.action_space.sample()  # Your agent goes here.
        state = angle_and_speed(observation)
        observation, _, _, done, info = env.step(action)
        log.append((len(log) * safety.dt, state, action, info.get("safe_action", action)))
    return [np.array(column) for column in zip(*log, strict=True)]


def draw(axes, times, states):
    axes.plot(times, states[:, 0])
    axes.hlines([-LIMIT, LIMIT], 0, times[-1], "k", ":")
    axes.set(xlabel="time (s)", ylabel="angle (rad)")


if __name__ == "__main__":
    common.show(explore(Filtered(gym.make("Pendulum-v1"), safety, angle_and_speed)), draw)
