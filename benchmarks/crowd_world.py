"""A robot crosses 10 m among people who do not react. It shares no code with the navigator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.bases import Wheels, as_kind, rectangle, scenario_of

DT, STEPS, PERSON, HALF = 0.05, 800, 0.25, np.array([0.21, 0.165])
LIMIT, CHANGE, GOAL = np.array([1.0, 2.0]), np.array([1.5, 3.0]), np.array([10.0, 0.0])
TIMES = np.arange(STEPS + 1) * DT
PLANT = {
    "type": "differential_drive",
    "footprint": rectangle(0.21, 0.21, 0.165),
    "max_speed": 1.0,
    "max_turn_rate": 2.0,
    "max_acceleration": 1.5,
    "max_turn_acceleration": 3.0,
}
ROBOT = scenario_of(PLANT)
STRAIGHT = ("head_on", "crossing", "overtaking", "square5", "square10", "square20")
# For each recording, the middle of the robot's way and its direction.
RECORDED = {
    "biwi_hotel": (1.5 - 3j, 1j),
    "crowds_zara02": (7.5 + 5.7j, 1),
    "students003": (7.5 + 7.5j, 1),
}
_ABSENT = 999


@dataclass(frozen=True)
class Lidar:
    """720 beams at 10 Hz with 1 cm of noise, at the height of bodies or of legs."""

    legs: bool = False
    view_deg: float = 360

    def angles(self):
        half = np.radians(self.view_deg) / 2
        return np.linspace(-half, half, 720, endpoint=self.view_deg < 360)


def people(scene, rng, tracks=None):
    """Return complex positions by time and person. The robot starts at the origin."""

    def walk(start, velocity):
        return np.atleast_1d(start) + TIMES[:, None] * velocity + 0j

    speed, aside = rng.uniform(0.5, 1.5), rng.uniform(-0.3, 0.3)
    if scene == "head_on":
        return walk(10 + 1j * aside, -speed)
    if scene == "crossing":  # Timed to meet a robot that drives straight on.
        velocity = 1j * speed * rng.choice([-1, 1])
        return walk(5 + aside - 5.4 * velocity, velocity)
    if scene == "overtaking":
        return walk(-2.5 + 1j * aside, rng.uniform(1.3, 1.6))
    while True:  # Until nobody comes within 1 m of the start in the first 1.5 s.
        if scene in RECORDED:
            crowd = _replay(_recording(Path(tracks, f"{scene}.txt")), *RECORDED[scene], rng)
        else:  # So many to 10 × 10 m, on a torus of 20 m, so that nobody appears nearby.
            count = 4 * int(scene.removeprefix("square"))
            velocity = rng.uniform(0.5, 1.5, count) * np.exp(2j * np.pi * rng.random(count))
            crowd = walk(rng.uniform(0, 20, (count, 2)) @ [1, 1j], velocity)
            crowd = crowd.real % 20 - 5 + 1j * (crowd.imag % 20 - 10)
        if np.abs(crowd[:30]).min() > 1:
            return crowd


@cache
def _recording(file):
    return np.loadtxt(file)


def _replay(rows, middle, axis, rng):
    """Play rows of frame, person, x and y from a random moment, at 25 frames a second."""
    times = (rows[:, 0] - rng.choice(rows[rows[:, 0] < rows[-1, 0] - 500, 0])) / 25
    places = (rows[:, 2] + 1j * rows[:, 3] - middle) / axis * rng.choice([-1, 1]) + 5
    crowd = []
    for person in np.unique(rows[(times > -3) & (times < TIMES[-1]), 1]):
        t, z = times[rows[:, 1] == person], places[rows[:, 1] == person]
        if len(t) > 1:  # Each goes straight on for 3.2 s at both ends, so as not to appear nearby.
            t = np.r_[t[0] - 3.2, t, t[-1] + 3.2]
            z = np.r_[9 * z[0] - 8 * z[1], z, 9 * z[-1] - 8 * z[-2]]
            crowd.append(np.interp(TIMES, t, z, left=_ABSENT, right=_ABSENT))
    return np.transpose(crowd)


def outside(offsets, yaw):
    """Return, in the robot's frame, the way from its outline to each offset from the axle."""
    z = offsets * np.exp(-1j * yaw)
    return z - np.clip(z.real, -HALF[0], HALF[0]) - 1j * np.clip(z.imag, -HALF[1], HALF[1])


def scan_of(pose, angles, centers, rng, radius=PERSON, wall=np.inf):
    """Return a scan of discs at complex `centers`, between walls at y = ±`wall`."""
    offsets, rays = centers - complex(*pose[:2]), np.exp(1j * (angles + pose[2]))
    offsets = offsets[np.abs(offsets) < 21]
    along = rays.view(float).reshape(-1, 2) @ [offsets.real, offsets.imag]
    tangent = np.abs(offsets) ** 2 - radius**2
    beam, disc = np.divmod(np.flatnonzero(along > np.sqrt(np.abs(tangent))), max(len(offsets), 1))
    ranges = (wall - pose[1] * np.sign(rays.imag)) / (np.abs(rays.imag) + 1e-12)
    hits = along[beam, disc]
    np.minimum.at(ranges, beam, hits - np.sqrt(hits**2 - tangent[disc]))
    return {
        "ranges": np.where(ranges < 20, ranges + rng.normal(0, 0.01, 720), np.inf),
        "angle_min": angles[0],
        "angle_increment": angles[1] - angles[0],
        "range_min": 0.1,
        "range_max": 20.0,
        "pose": pose.copy(),
    }


class CrowdWorld:
    """One run. The base acts a period late. `head_on` is in a corridor 2 m wide."""

    def __init__(self, scene, seed, lidar, tracks=None, kind=""):
        plant = as_kind(PLANT, kind)
        self.scenario, self._wheels = scenario_of(plant), Wheels(plant)
        self._middle = np.mean(plant["footprint"], axis=0)[0]  # The lidar is there.
        self._rng, self._lidar, self._angles = np.random.default_rng(seed), lidar, lidar.angles()
        self.crowd = people(scene, self._rng, tracks)
        self.wall = 1.0 if scene == "head_on" else np.inf
        self.pose, self.twist, self._sent, self.k = np.zeros(3), np.zeros(3), (0, 0), 0
        moves = np.diff(self.crowd, axis=0, append=self.crowd[-1:])
        self.velocities = moves / DT * (np.abs(moves) < 5 * DT)
        if lidar.legs:
            phases = np.random.default_rng([seed, 1]).uniform(0, 10, self.crowd.shape[1])
            self._walked = phases + np.cumsum(np.abs(self.velocities), axis=0) * DT
            self._headings = np.exp(1j * np.angle(self.velocities[0]))

    def scan(self):
        """Return the arguments of `Navigator.update_scan`."""
        centers, radius = self.crowd[self.k], PERSON
        if self._lidar.legs:
            from clfcbf_ros.model.walkers import legs  # A baseline version may not have it.

            # Someone who shuffles on the spot does not spin round.
            self._headings = np.exp(1j * np.angle(self._headings + self.velocities[self.k]))
            shins = legs(centers, self._headings, self._walked[self.k])
            centers, radius = shins[:, :2] @ [1, 1j], shins[0, 2]
        scan = scan_of(self._center(), self._angles, centers, self._rng, radius, self.wall)
        return {**scan, "pose": self.pose.copy()}

    def _center(self):
        yaw = self.pose[2]
        return self.pose + self._middle * np.array([np.cos(yaw), np.sin(yaw), 0])

    def advance(self, v, omega, vy=0.0):
        """Return how the run ends in this period, if it does.

        A contact is "hit" if the robot's nearest point moves at the person, and else "struck".
        """
        wheels = self._wheels
        wheels.follow(DT, *self._sent)
        wheels.move(self.pose, DT)
        self.twist = np.array([wheels.velocity.real, wheels.omega, wheels.velocity.imag])
        pose, self._sent, self.k = self._center(), (v, omega, vy), self.k + 1
        offsets = self.crowd[self.k] - complex(*pose[:2])
        gaps = outside(offsets, pose[2])
        nearest = np.abs(gaps).argmin()
        if abs(gap := gaps[nearest]) < PERSON:
            point = offsets[nearest] * np.exp(-1j * pose[2]) - gap + self._middle
            closing = (
                (wheels.velocity + 1j * wheels.omega * point) * np.exp(-1j * np.angle(gap))
            ).real
            return "hit" if closing > 0.05 else "struck"
        if abs(pose[1]) + HALF @ np.abs([np.sin(pose[2]), np.cos(pose[2])]) > self.wall:
            return "wall"
        if np.hypot(*(pose[:2] - GOAL)) < 0.3:
            return "reached"
        return "timeout" if self.k == STEPS else None


def oracle(world):
    """Return the best of 91 speeds and headings, played 3 s ahead with everyone's true velocity."""
    z, goal, h = complex(*world.pose[:2]), complex(*GOAL), 0.15
    turns = [0, 0.15, -0.15, 0.35, -0.35, 0.6, -0.6, 0.9, -0.9, 1.3, -1.3, 1.9, -1.9]
    grid = np.meshgrid([1, 0.75, 0.5, 0.25, 0, -0.3, -0.6], np.angle(goal - z) + turns)
    speed, heading = (values.ravel() for values in grid)
    near = np.abs(world.crowd[world.k] - z) < 7
    places, velocities = world.crowd[world.k, near], world.velocities[world.k, near]
    yaw, (v, w), cost, first = world.pose[2], world.twist[:2], 0.0, None
    for k in range(1, 21):
        wanted = np.clip(2.5 * np.angle(np.exp(1j * (heading - yaw))), -LIMIT[1], LIMIT[1])
        first = wanted if first is None else first
        v = v + np.clip(speed - v, -CHANGE[0] * h, CHANGE[0] * h)
        w = w + np.clip(wanted - w, -CHANGE[1] * h, CHANGE[1] * h)
        z, yaw = z + h * v * np.exp(1j * (yaw + h * w / 2)), yaw + h * w
        gaps = np.abs(outside(places + k * h * velocities - z[:, None], yaw[:, None]))
        side = np.abs(z.imag) + HALF[0] * np.abs(np.sin(yaw)) + HALF[1] * np.abs(np.cos(yaw))
        gap = np.minimum(gaps.min(1, initial=9) - PERSON, world.wall - side)
        risk = 20 * (gap < 0.05) + 4 * np.maximum(0.3 - gap, 0)
        cost = cost + np.abs(goal - z) / 20 + 0.87**k * risk
    return speed[cost.argmin()], first[cost.argmin()]
