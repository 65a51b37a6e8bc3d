"""Drive a car and an omnidirectional base through clutter, into bays and out of dead ends.

The robot has a lidar and a goal with a heading. shapely judges its outline.
"""

from __future__ import annotations

import argparse
import math
from collections import deque
from time import thread_time_ns

import numpy as np
import shapely
from shapely import affinity, box

from benchmarks.bases import Wheels, rectangle, scenario_of
from benchmarks.timing import print_table
from clfcbf_ros import Navigator

DT = 0.05
CAR = {
    "type": "ackermann",
    "footprint": rectangle(0.65, 0.15, 0.2),
    "wheelbase": 0.5,
    "max_steering_angle": 0.56,
    "max_steering_rate": 1.5,
    "max_speed": 1.0,
    "max_acceleration": 1.0,
    "lidar_pose": [0.25, 0, 0],
}
OMNI = {
    "type": "omnidirectional",
    "footprint": rectangle(0.35, 0.35, 0.35),
    "max_speed": 1.0,
    "max_lateral_speed": 0.7,
    "max_turn_rate": 1.5,
    "max_acceleration": 1.0,
    "max_turn_acceleration": 2.0,
    "lidar_pose": [0, 0, 0],
}


def clutter(rng, gap):
    posts = []
    for x, y, r in rng.uniform([-3, -3.5, 0.1], [3, 3.5, 0.4], (300, 3)):
        if all(math.hypot(x - a, y - b) > r + s + gap for a, b, s in posts):
            posts.append((x, y, r))
    discs = shapely.union_all([shapely.Point(x, y).buffer(r, 3) for x, y, r in posts])
    start, goal = ((x, rng.uniform(-2, 2), rng.uniform(-3, 3)) for x in (-5, 5))
    return box(-7, -4, 7, 4) - discs, start, goal


def scenes(rng):
    """Return the base, the free floor, the start and the goal of each scene."""
    (a, b), street, up = rng.uniform(0, 1, 2), box(-4, 0, 4, 2), math.pi / 2
    slot, bay = box(-0.55, -0.65, 1.05 + 0.2 * a, 1), box(-0.38 - 0.05 * a, -1.1, 0.38, 1)
    alley, aisle = box(-4, -2, 0, 2) | box(-1, -0.38, 3, 0.38), box(-0.47, -0.47, 0.47, 4)
    return {
        "car in clutter": (CAR, *clutter(rng, 1.1)),
        "car turns round": (CAR, box(-4, -0.75 - 0.1 * a, 4, 0.75), (b, 0, 0), (-2, 0, math.pi)),
        "car parks alongside": (CAR, street | slot, (-2.5, 0.7 + 0.4 * b, 0), (0, -0.3, 0)),
        "car backs into a bay": (CAR, street | bay, (-2.5, 0.8 + 0.4 * b, 0), (0, -0.75, up)),
        "car leaves a dead end": (CAR, alley, (1.5 + 0.5 * a, 0, 0), (-2.5, b, math.pi)),
        "omni in clutter": (OMNI, *clutter(rng, 1.2)),
        "omni goes sideways": (OMNI, aisle, (0.02 * a, b, 0), (0, 3, 0)),
        "omni takes a corner": (
            OMNI,
            aisle | box(-0.47, -0.47, 4, 0.47),
            (2.5 + a, 0, 0),
            (0, 2.5 + b, 0),
        ),
    }


def scaled(scene, size):
    """Return a scene whose lengths are `size` times as great, and its speeds √size times."""
    plant, floor, *ends = scene
    lengths = {key: plant[key] for key in ("footprint", "wheelbase", "lidar_pose") if key in plant}
    plant = {**plant, **{key: np.multiply(value, size).tolist() for key, value in lengths.items()}}
    plant.update({key: value * size**0.5 for key, value in plant.items() if "speed" in key})
    plant["margin"] = 0.05 * min(size, 1)
    ends = [np.multiply(end, (size, size, 1)) for end in ends]
    return plant, affinity.scale(floor, size, size, origin=(0, 0)), *ends


class Floor:
    """A robot on a floor, with a lidar of 720 beams at 10 Hz.

    Args:
        late: By how many periods the base acts late.
        by_angle: Whether a car is given the command's steering angle, and not its twist.

    Attributes:
        gap: The least clearance so far.
        times: The navigator's CPU time (ns) in each period.
    """

    def __init__(self, plant, floor, start, seed=0, late=1, by_angle=False, view=math.tau):
        self.navigator, self._wheels = Navigator(scenario_of(plant)), Wheels(plant)
        self.pose, self.gap = np.array(start, float), math.inf
        self.poses, self.commands, self.times = [self.pose.copy()], [], []
        self._plant, self._walls, self._rng = plant, floor.boundary, np.random.default_rng(seed)
        rings = [np.array(ring.coords) @ [1, 1j] for ring in shapely.get_parts(self._walls)]
        self._ends = np.concatenate([np.column_stack([r[:-1], r[1:]]) for r in rings])
        self._angles = np.linspace(-view / 2, view / 2, 720, endpoint=view < math.tau)
        self._pending, self._by_angle = deque([(0.0, 0.0)] * late), by_angle

    def scan(self):
        """Return the arguments of `Navigator.update_scan`."""
        (x, y, yaw), angles = self.pose, self._angles
        origin = complex(x, y) + complex(*self._plant["lidar_pose"][:2]) * np.exp(1j * yaw)
        a, b = (np.outer(np.exp(-1j * (angles + yaw)), end - origin) for end in self._ends.T)
        along = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag + 1e-300)
        ranges = np.where((a.imag * b.imag <= 0) & (along > 0), along, np.inf).min(axis=1)
        ranges += self._rng.normal(0, self._plant.get("margin", 0.05) / 10, len(ranges))
        fan = {"angle_min": angles[0], "angle_increment": angles[1] - angles[0]}
        return {"ranges": ranges, **fan, "range_min": 0.03, "range_max": 12.0, "pose": self.pose}

    def period(self, joystick=None):
        """Run one period, and return its command. A joystick is (v, omega, vy)."""
        scan, start = len(self.commands) % 2 == 0 and self.scan(), thread_time_ns()
        if scan:
            self.navigator.update_scan(**scan)
        if joystick is None:
            command = self.navigator.step(self.pose)
        else:
            command = self.navigator.filter_velocity(self.pose, *joystick[:2], vy=joystick[2])
        self.times.append(thread_time_ns() - start)
        angle = command.steering_angle if self._by_angle else None
        self._pending.append((command.v, command.omega, command.vy, angle))
        due = self._pending.popleft()
        for _ in range(5):
            self._wheels.follow(DT / 5, *due)
            self._wheels.move(self.pose, DT / 5)
        corners = np.array(self._plant["footprint"]) @ [1, 1j]
        outline = complex(*self.pose[:2]) + corners * np.exp(1j * self.pose[2])
        body = shapely.Polygon(np.column_stack([outline.real, outline.imag]))
        self.gap = min(self.gap, body.distance(self._walls))
        self.poses.append(self.pose.copy())
        self.commands.append(command)
        return command

    def drive_to(self, goal, seconds=60):
        """Return the last status, "collision", or "missed" if "reached" is not true."""
        if goal is not None:
            self.navigator.set_goal(goal)
        for _ in range(round(seconds / DT)):
            if (status := self.period().status) == "reached" or self.gap <= 0:
                break
        if status == "reached" and goal is not None:
            turn = math.remainder(self.pose[2] - goal[2], math.tau) if len(goal) > 2 else 0
            status = (
                status if max(math.dist(self.pose[:2], goal[:2]), abs(turn)) < 0.06 else "missed"
            )
        return "collision" if self.gap <= 0 else status

    def ram(self, seconds=30):
        """Push a joystick fully, another way every 2 s. Return the way that was driven."""
        for k in range(round(seconds / DT)):
            if k % round(2 / DT) == 0:
                push = self._rng.uniform(-1.5, 1.5, 3) * self._plant["max_speed"]
            self.period(push)
        return float(np.hypot(*np.diff(self.poses, axis=0).T[:2]).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="of each scene")
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--sizes", type=float, nargs="+", default=[1, 0.5, 2], help="taken in turn")
    given, rows = parser.parse_args(), []
    seeds = range(given.first_seed, given.first_seed + given.runs)
    for name in scenes(np.random.default_rng(0)):
        outcomes, times, gaps, rams = [], [], [], []
        for k, seed in enumerate(seeds):
            size = given.sizes[k % len(given.sizes)]
            plant, floor, start, goal = scaled(scenes(np.random.default_rng(seed))[name], size)
            run = Floor(plant, floor, start, seed, by_angle=bool(k % 2))
            outcomes.append(run.drive_to(goal, 60 * max(size, 1)))
            times.append(DT * len(run.commands))
            gaps.append(run.gap)
            if "clutter" in name:
                run = Floor(plant, floor, start, seed, by_angle=bool(k % 2))
                rams.append((run.ram() / size**0.5, run.gap))
        counts = f"{outcomes.count('reached')}/{len(seeds)}", outcomes.count("collision")
        rows.append([name, *counts, f"{np.median(times):.1f} s", f"{100 * min(gaps):.1f} cm"])
        if rams:
            ways, gaps = np.transpose(rams)
            figures = f"{np.median(ways):.1f} m", f"{100 * gaps.min():.1f} cm"
            rows.append([f"{name}, by joystick", "", (gaps <= 0).sum(), *figures])
    print_table(["Scene", "Arrivals", "Collisions", "Median time or way", "Least clearance"], rows)


if __name__ == "__main__":
    main()
