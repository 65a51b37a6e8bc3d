"""Nine models with tight input limits, each with its scenes and a driver that is blind to them.

`box` is the range of states, `limited` lists those that have to stay in it, and `disturbance`
bounds a push on each rate. A ram has to come `near` a boundary, and a run arrives within `radius`.
"""

import numpy as np

SCENES, GRAVITY = ("disc", "pair", "cup", "field"), 9.81


def distance_to_segment(px, py, ax, ay, bx, by):
    dx, dy = bx - ax, by - ay
    along = np.clip(((px - ax) * dx + (py - ay) * dy) / (dx * dx + dy * dy), 0, 1)
    return np.hypot(px - ax - along * dx, py - ay - along * dy)


def bounds(box, states):
    lows = [lambda x, k=k: x[k] - box[0, k] for k in states]
    return lows + [lambda x, k=k: box[1, k] - x[k] for k in states]


class Planar:
    """A point in a room of 16 m by 12 m. Obstacles lie between it and the goal."""

    dt, near, radius, guard_time, reach_time, escape_time = 0.05, 0.25, 0.5, 20, 40, 9
    goal = np.array([5.0, 0.0])

    def scene(self, name, rng):
        """Return the clearances, and the points that a reckless driver aims at."""
        discs = {"disc": [(0, 0, 1.5)], "pair": [(0, 1, 1.3), (0, -1, 1.3)]}.get(name, [])
        bars = [(1, -2, 1, 2), (-2, 2, 1, 2), (-2, -2, 1, -2)] if name == "cup" else []
        while name == "field" and len(discs) < 7:
            a, b, r = rng.uniform([-3, -4.5, 0.5], [3, 4.5, 1.0])
            if all(np.hypot(a - c, b - d) > r + s + 0.8 for c, d, s in discs):
                discs.append((a, b, r))
        hs = [lambda x, d=d: np.hypot(x[0] - d[0], x[1] - d[1]) - d[2] for d in discs]
        hs += [lambda x, b=b: distance_to_segment(x[0], x[1], *b) - 0.3 for b in bars]
        aims = [o[:2] for o in discs + bars] + [(10, 8), (-10, 0), (0, -8)]
        return hs + bounds(self.box, [0, 1]), aims

    def start(self, reach, scene, index, rng):
        """The first REACH start of a scene is on its axis. Every second one is inside the cup."""
        x = rng.uniform(*self.box)
        if reach:
            x[2:] = self.rest
            x[:2] = rng.uniform([-6.5, -3], [-4.5, 3]) if index else [-5, 0]
            if scene == "cup" and index % 2:
                x[:2] = rng.uniform([-2.5, -1.2], [0, 1.2])
        return x

    def escape(self, x):
        """A way to stay safe. It only vouches for the starts, and no controller is given it."""
        return self.seek(x, x[:2], 0)

    def bearing(self, x, target):
        dx, dy = target[0] - x[0], target[1] - x[1]
        error = (np.arctan2(dy, dx) - x[2] + np.pi) % (2 * np.pi) - np.pi
        return np.hypot(dx, dy), (error if dx or dy else 0)


class Unicycle(Planar):
    """x, y, heading, speed. Inputs: turn rate, acceleration."""

    lower, upper, disturbance = [-1, -1], [1, 1], [0, 0, 0.1, 0.1]
    box, limited, rest = np.array([[-8, -6, -np.pi, -0.5], [8, 6, np.pi, 3]]), [3], [0, 0]

    def f(self, x):
        return np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), 0, 0])

    def g(self, x):
        return np.array([[0, 0], [0, 0], [1.0, 0], [0, 1.0]])

    def seek(self, x, target, haste):
        """Head for a target, blind to obstacles. Haste is 0 to stop, 1 to arrive, more to ram."""
        distance, error = self.bearing(x, target)
        return [2 * error, 3 * (haste * min(2, 0.6 * haste * distance) - x[3])]


class Aircraft(Unicycle):
    """The same equations, but it cannot fly slower than 1 m/s. The disturbance is wind."""

    lower, upper, disturbance = [-1, -0.5], [1, 0.5], [0.1, 0.1, 0, 0]
    box, rest = np.array([[-8, -6, -np.pi, 1], [8, 6, np.pi, 2]]), [0, 1.2]

    def seek(self, x, target, haste):
        return [2 * self.bearing(x, target)[1], 2 * (1.3 * haste - x[3])]

    def escape(self, x):
        return [1, 3 * (1.05 - x[3])]


class Bicycle(Planar):
    """x, y, heading, speed, steering angle; a wheelbase of 1 m. Inputs: steering rate, throttle."""

    lower, upper, disturbance = [-0.6, -1.5], [0.6, 1.5], [0, 0, 0, 0.15, 0.06]
    box = np.array([[-8, -6, -np.pi, -1, -0.5], [8, 6, np.pi, 4, 0.5]])
    limited, rest = [3, 4], [0, 0, 0]

    def f(self, x):
        return np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[3] * np.tan(x[4]), 0, 0])

    def g(self, x):
        return np.array([[0, 0], [0, 0], [0, 0], [0, 1.0], [1.0, 0]])

    def seek(self, x, target, haste):
        distance, error = self.bearing(x, target)
        steer = np.clip(0.7 * error, -0.45 * haste, 0.45 * haste)
        return [4 * (steer - x[4]), 3 * (haste * min(2, 0.6 * haste * distance) - x[3])]


class Quadrotor(Planar):
    """x, height, tilt, and their rates; 1 kg. Inputs: two thrusts, 1.43 weights in all."""

    lower, upper, disturbance = [0, 0], [7, 7], [0, 0, 0, 0.4, 0.4, 1.0]
    box = np.array([[-8, -6, -0.6, -3, -3, -4], [8, 6, 0.6, 3, 3, 4]])
    limited, rest = [2, 3, 4], [0, 0, 0, 0]

    def f(self, x):
        return np.array([x[3], x[4], x[5], 0, -GRAVITY, 0])

    def g(self, x):
        s, c = np.sin(x[2]), np.cos(x[2])
        return np.array([[0, 0], [0, 0], [0, 0], [-s, -s], [c, c], [-4.0, 4.0]])

    def seek(self, x, target, haste):
        forward, up = 2 * (haste * np.clip(haste * 0.7 * (target - x[:2]), -2, 2) - x[3:5])
        most = 0.45 * max(haste, 1)
        turn = (36 * (np.clip(-forward / GRAVITY, -most, most) - x[2]) - 11 * x[5]) / 8
        thrust = np.clip((GRAVITY + up) / max(np.cos(x[2]), 0.5), 3, 12) / 2
        return [thrust - turn, thrust + turn]


class Arm(Planar):
    """Two joint angles from upright, and their rates; links of 1 m, with 1 kg at each end."""

    lower, upper, disturbance = [-38, -14], [38, 14], [0, 0, 0.4, 0.8]
    box, limited = np.array([[-2, -2.6, -3, -3], [2, 2.6, 3, 3]]), [2, 3]
    near, radius, escape_time, goal = 0.1, 0.15, 3, np.array([1.5, 0.0])

    def bias(self, x):
        bend, hand = np.sin(x[1]), GRAVITY * np.sin(x[0] + x[1])
        shoulder = -bend * x[3] * (2 * x[2] + x[3]) - 2 * GRAVITY * np.sin(x[0])
        return np.array([shoulder - hand, bend * x[2] ** 2 - hand])

    def f(self, x):
        return np.array([x[2], x[3], 0, 0]) - self.g(x) @ self.bias(x)

    def g(self, x):
        c = np.cos(x[1])
        return np.array([[0, 0], [0, 0], [1, -1 - c], [-1 - c, 3 + 2 * c]]) / (2 - c * c)

    def scene(self, name, rng):
        """Discs that the forearm must fold to pass, each as its angle, distance and radius."""
        discs = {"disc": [(0, 1.8, 0.3)], "pair": [(-0.2, 1.7, 0.3), (0.2, 1.7, 0.3)]}
        discs["cup"] = [(0.2, 1.45, 0.15), (0.2, 1.75, 0.15), (-0.4, 2.0, 0.15)]
        discs["field"] = rng.uniform([-0.5, 1.55, 0.1], [0.5, 2.0, 0.2], (3, 3)).tolist()

        def clearance(x, angle, distance, radius):
            ex, ey = np.sin(x[0]), np.cos(x[0])
            forearm = ex, ey, ex + np.sin(x[0] + x[1]), ey + np.cos(x[0] + x[1])
            centre = distance * np.sin(angle), distance * np.cos(angle)
            return distance_to_segment(*centre, *forearm) - radius

        hs = [lambda x, d=d: clearance(x, *d) for d in discs[name]]
        return hs + bounds(self.box, [0, 1]), [(0, 0), (3, 3), (-3, 0), (3, -3)]

    def start(self, reach, scene, index, rng):
        side = rng.uniform([-1.8, -0.5], [-1.2, 0.5]) if index else [-1.5, 0]
        return np.r_[side, 0, 0] if reach else rng.uniform(*self.box)

    def seek(self, x, target, haste):
        c, wanted = np.cos(x[1]), haste * np.clip(2 * (target - x[:2]), -1.5, 1.5)
        return self.bias(x) + np.array([[3 + 2 * c, 1 + c], [1 + c, 1]]) @ (5 * (wanted - x[2:]))


class Cruise(Planar):
    """Gap, own speed, the leader's speed; 1,650 kg. Input: a force, of 1.5 m/s² in braking."""

    lower, upper, disturbance = [-2475], [3300], [0, 0.15, 0]
    box, limited = np.array([[5, 0, 5], [200, 35, 25]]), [1]
    dt, near, radius, guard_time, reach_time, escape_time = 0.1, 2, 1, 40, 80, 25
    goal = np.array([12.0, 15.0])

    def f(self, x):
        return np.array([x[2] - x[1], -(0.1 + 5 * x[1] + 0.25 * x[1] ** 2) / 1650, 0])

    def g(self, x):
        return np.array([[0], [1 / 1650], [0]])

    def scene(self, name, rng):
        return [lambda x: x[0] - 5], [(-50, 0)]  # The four scenes differ only in their starts.

    def start(self, reach, scene, index, rng):
        x = rng.uniform(*self.box)
        return np.r_[x[:2], self.goal[1]] if reach else x

    def seek(self, x, target, haste):
        return [1650 * (x[2] + haste * min(0.2 * (x[0] - target[0]), 10) - x[1] - self.f(x)[1])]


class Segway(Planar):
    """x, y, heading, speed, pitch and its rate: it falls if left alone. Inputs: turn, throttle."""

    lower, upper, disturbance = [-1.5, -4], [1.5, 4], [0, 0, 0.1, 0.1, 0, 0.15]
    box = np.array([[-8, -6, -np.pi, -2, -0.3, -1], [8, 6, np.pi, 2, 0.3, 1]])
    limited, rest = [3, 4], [0, 0, 0, 0]

    def f(self, x):
        falling = GRAVITY * np.sin(x[4])
        return np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), 0, 0, x[5], falling])

    def g(self, x):
        return np.array([[0, 0], [0, 0], [1.0, 0], [0, 1.0], [0, 0], [0, -np.cos(x[4])]])

    def seek(self, x, target, haste):
        distance, error = self.bearing(x, target)
        speed = haste * min(1.2, 0.4 * haste * distance)
        return [2 * error, 30 * x[4] + 9 * x[5] + np.clip(1.8 * (x[3] - speed), -3, 3)]


class FixedWing(Planar):
    """x, y, heading and bank, at a fixed 1.5 m/s. Input: the roll rate. It circles only banked."""

    lower, upper, disturbance = [-0.8], [0.8], [0.05, 0.05, 0, 0.05]
    box = np.array([[-8, -6, -np.pi, -0.7], [8, 6, np.pi, 0.7]])
    limited, rest = [3], [0, 0]

    def f(self, x):
        return np.array([1.5 * np.cos(x[2]), 1.5 * np.sin(x[2]), 2 * np.tan(x[3]), 0])

    def g(self, x):
        return np.array([[0], [0], [0], [1.0]])

    def seek(self, x, target, haste):
        return [3 * (np.clip(self.bearing(x, target)[1], -0.5 * haste, 0.5 * haste) - x[3])]

    def escape(self, x):
        return [3 * (0.55 - x[3])]


class Boat(Planar):
    """x, y, heading, surge, sway and turn rate, with drag. Inputs: thrust and a turning moment."""

    lower, upper, disturbance = [-0.5, -1], [1.5, 1], [0, 0, 0, 0.05, 0, 0.1]
    box = np.array([[-8, -6, -np.pi, -1, -1, -1.2], [8, 6, np.pi, 2.5, 1, 1.2]])
    limited, rest = [5], [0, 0, 0, 0]

    def f(self, x):
        (c, s), (surge, sway, turn) = (np.cos(x[2]), np.sin(x[2])), x[3:]
        drag = 0.3 * surge + 0.15 * surge * abs(surge)
        forces = [sway * turn - drag, -0.6 * surge * turn - 1.2 * sway, -0.8 * turn]
        return np.array([c * surge - s * sway, s * surge + c * sway, turn, *forces])

    def g(self, x):
        return np.array([[0, 0], [0, 0], [0, 0], [1.0, 0], [0, 0], [0, 1.0]])

    def seek(self, x, target, haste):
        distance, error = self.bearing(x, target)
        return [3 * (haste * min(1.5, 0.4 * haste * distance) - x[3]), 2 * error - 2 * x[5]]


_KINDS = Unicycle, Bicycle, Aircraft, Quadrotor, Arm, Cruise, Segway, FixedWing, Boat
MODELS = {kind.__name__.lower(): kind() for kind in _KINDS}
