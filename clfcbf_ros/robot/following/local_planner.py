"""The sampling local planner: choose a speed and a heading that pass people."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.desired import Decision, DesiredTwist, Status
from clfcbf_ros.robot.base.dynamic_obstacles import ID, VX, VY, X, Y
from clfcbf_ros.robot.base.history import CommandHistory
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose
from clfcbf_ros.robot.following import rollouts
from clfcbf_ros.robot.following.rollouts import (
    DURATION,
    HEADING,
    REJOINS,
    SPEED,
    STEPS,
    Environment,
    RolloutModel,
    RolloutStart,
    Weights,
)
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.planning.polyline import Polyline, clearance_along
from clfcbf_ros.robot.planning.tuning import Tuning

# The samples: shares of the speed, turns from the path's direction, and shares of the horizon.
_SLOWER = (0.7, 0.4, 0.0)
_SPEEDS = (1.0, 0.6, 0.25, 0.0, -0.5)
_TURNS = (0.0, *(way * turn for turn in (0.2, 0.45, 0.8, 1.25, 1.8, 2.6) for way in (-1, 1)))
_DURATIONS = (1.0, 0.55, 0.28)
# The best step aside is then refined by these changes, and by half of them.
_NUDGES = np.array(
    [(0, turn, time, 0) for turn in (0, -0.1, 0.1) for time in (0, -0.1, 0.1)]
    + [(-0.15, 0, 0, 0), (0.15, 0, 0, 0)]
)
# The choice is made again after this time (s).
_RETHINK = 0.099
# A desired twist whose rollout costs less than this on account of people is left alone.
_HARMLESS = 0.01
# It moves up to an occupied goal only while that saves this much.
_WORTHWHILE = 0.05
# People who stay this much (m) beyond the robot's reach are left out.
_REACH = 2.2
# While it is kept from its way, time comes to count more, by 1 in so long (s), up to this much.
_PATIENCE, _MOST_TIME_WEIGHT = 2.0, 4.0
# For this long (s) after seeing someone move, it takes whatever stands on its goal for a person.
_COMPANY = 30.0
# With this much room (m) for everyone, it is in no corridor. What stands nearby may then be a
# person too, and coming near it costs so many times more than coming near a wall.
_OPEN, _BYSTANDER = 1.5, 6.0
# The share of its reverse speed at which a robot with a blind sector backs away.
_BLIND_REVERSE = 0.3
# Still returns are thinned to about this spacing (m).
_SPACING = 0.07
_SAMPLES = np.linspace(0, 1, 33)
_STEPS = np.arange(STEPS)
_STAND = DesiredTwist(STANDSTILL, 1.0)


class LocalPlanner:
    """Leaves a decision alone unless it leads near someone, and then finds the best sample.

    The robot may keep to its path more slowly or wait. If it has a path of its own, it may also
    step aside or back away.
    """

    weights = Weights()

    def __init__(
        self,
        robot: Robot,
        tuning: Tuning,
        history: CommandHistory,
        local_map: LocalMap,
        rate: float,
    ) -> None:
        self._history, self._map, self._tuning, footprint = (
            history,
            local_map,
            tuning,
            tuning.footprint,
        )
        back, right = footprint.corners.min(0).tolist()
        front, left = footprint.corners.max(0).tolist()
        self._model = RolloutModel(
            back,
            front,
            right,
            left,
            footprint.rounding,
            footprint.radius,
            margin=robot.margin,
            people_margin=max(robot.people_margin, robot.margin),
            max_speed=robot.max_speed,
            max_twist=history.model.max_twist,
            kinematics=history.model.kinematics,
            turn_acceleration=history.model.turn_acceleration,
            barrier_rate=rate,
            turn_gain=min(3.0, 0.5 / (robot.delay + history.model.dt)),
            horizon=min(max(2 + 1 / robot.max_speed, 3.0), 6.0),  # A slow robot has to act sooner.
        )
        self._latest = np.zeros(STEPS, complex)
        self.retune()
        self.reset()

    def retune(self) -> None:
        """Lay out the samples for the top speed that the tuning has now."""
        top = self._tuning.max_speed
        self._model = self._model._replace(max_speed=top)
        durations = [share * self._model.horizon for share in _DURATIONS]
        self._reverse = min(self._history.model.reverse_speed, top)
        speeds = {max(share * top, -self._reverse) for share in _SPEEDS}
        self._along = np.array(
            [(1, 0, 0, 1)] + [(share, 0, time, 1) for share in _SLOWER for time in durations]
        )
        self._aside = np.array(
            [
                (v, turn, time, 0)
                for v in sorted(speeds)[::-1]
                for turn in _TURNS
                for time in durations
            ]
        )
        self._nudges = _NUDGES * (top, 1, self._model.horizon, 0)

    def reset(self) -> None:
        """Forget everything."""
        self._last_met, self._time_weight = -math.inf, 1.0
        self._drop()

    def _drop(self) -> None:
        self._sample: Array | None = None
        self._chosen_at, self._share, self._track = -math.inf, 1.0, 0

    def adjust(
        self,
        decision: Decision,
        path: Callable[[], Array] | None,
        pose: Pose,
        dynamic: Array,
        now: float,
    ) -> Decision:
        """Return the decision to carry out: the very same one, unless someone is in its way.

        Args:
            path: Returns the path ahead. Without one, the robot keeps to the arc that is asked for.
            pose: The robot's when the command takes effect.
        """
        self._last_met = now if len(dynamic) else self._last_met
        if now - self._last_met > _COMPANY:
            self._drop()
            return decision
        desired = decision.desired or _STAND
        # A robot that is blocked, or busy in a tight place, may still step out of someone's way.
        is_free = path is not None
        if not (is_free or any(desired.twist[:2])):
            self._drop()
        elif now - self._chosen_at >= _RETHINK or not (is_free or self.keeps_to_path):
            self._rethink(
                decision, path() if path else None, pose, self._relevant(dynamic, pose), now
            )
        if self._sample is None:
            return decision
        speed, heading = self._sample[[SPEED, HEADING]].tolist()
        if self.keeps_to_path:
            desired = desired._replace(
                twist=tuple((self._share * np.array(desired.twist)).tolist())
            )
            doing = "slowing for" if any(desired.twist[:2]) else "waiting for"
        else:
            law = self._tuning.steering_law(self._map)
            twist = rollouts.twist_towards(self._model, law, speed, heading - pose[2], 0.0)
            limits = self._reverse, self._model.max_speed
            desired = DesiredTwist(twist, self._model.radius, *limits, planned=True)
            doing = "giving way to" if abs(speed) > 0.1 * self._model.max_speed else "waiting for"
        status: Status = "detour" if decision.status == "detour" else "ok"
        reason = f"{doing} someone who is moving (track {self._track})"
        return Decision(status, desired, reason if self._track else "moving up to an occupied goal")

    def compile(self) -> None:
        """Run every compiled function once."""
        decision, dynamic = Decision("ok", speed=1.0), np.zeros((1, ID + 1))
        self._rethink(decision, np.ones((1, 2)), (0.0, 0.0, 0.0), dynamic, 0.0)
        rollouts.twist_towards(self._model, self._tuning.steering_law(self._map), 0.0, 0.0, 0.0)
        self.reset()

    @property
    def keeps_to_path(self) -> bool:
        """False while the robot steps aside."""
        return self._sample is None or bool(self._sample[REJOINS])

    def _rethink(
        self, decision: Decision, path: Array | None, pose: Pose, dynamic: Array, now: float
    ) -> None:
        """Choose the sample, or none. Without a `path`, only the speed may change."""
        model, desired = self._model, decision.desired or _STAND
        last, elapsed = self._sample, min(now - self._chosen_at, 1.0)
        self._sample, self._chosen_at = None, now
        waits = decision.status == "blocked" and decision.desired is None
        queues = waits and path is not None and self._is_taken(path[-1], pose)
        if not (queues or len(dynamic)):
            self._time_weight = 1.0
            return
        (speed, vy, omega), law = desired.twist, self._tuning.steering_law(self._map)
        bearing = omega / model.turn_gain
        if self._history.model.moves_sideways:
            speed, bearing = cmath.polar(complex(speed, vy))
        cruise = speed if path is None else math.copysign(decision.speed, speed or 1.0)
        along = self._along * (cruise, 1, 1, 1)
        along[:, HEADING] = pose[2] + bearing
        if queues and path is not None:  # Then what it was asked to do is to stand for good.
            path, cruise, along = path[-1:], model.max_speed, along[:1]
            along[0, DURATION] = math.inf
        start = RolloutStart(complex(*pose[:2]), pose[2], self._history.last, cruise, law)
        way = self._arc(desired, pose) if path is None else self._along_path(path, pose, cruise)
        direction, weights = cmath.phase(way[3] - way[0]), self.weights
        if queues:
            weights = weights._replace(lag=_MOST_TIME_WEIGHT, still=0.0)
        elif path is not None and cruise:
            onward = complex(*start.actuation[:2]) * cmath.rect(1.0, pose[2] - direction)
            idleness = 1 - 2 * onward.real / abs(cruise)
            self._time_weight = min(
                max(self._time_weight + idleness * elapsed / _PATIENCE, 1.0), _MOST_TIME_WEIGHT
            )
            weights = weights._replace(lag=self._time_weight)
        promised = self._latest[:0]
        if last is not None:
            promised = np.interp(_STEPS + elapsed / model.horizon * STEPS, _STEPS, self._latest)
        room_beside = np.full(len(dynamic), math.inf)
        world = Environment(
            way, way[:0], dynamic, room_beside, self._map.observed.grid, promised, self._latest
        )
        _, risk, culprit = rollouts.roll_out(model, weights, start, along[0], world, math.inf)
        if risk < _HARMLESS and not queues:
            return

        world = world._replace(still=self._still(start.position))
        rollouts.limit_room(model, start.position, world)
        if np.all(world.room_beside > _OPEN):
            weights = weights._replace(still=_BYSTANDER * weights.still)
        k, cost = rollouts.choose(model, weights, start, along, world)
        best = along[k] if k else None
        if path is not None:
            samples = np.add(self._aside, (0, direction, 0, 0))
            if last is not None and not last[REJOINS] and last[DURATION] > elapsed:
                samples = np.vstack([last - (0, 0, elapsed, 0), samples])
            aside, aside_cost = self._refined(samples, weights, start, world)
            best = aside if aside_cost < cost - _WORTHWHILE * queues else best
        if best is not None:
            rollouts.roll_out(model, weights, start, best, world, math.inf)  # Fills in `_latest`.
            self._sample, self._share = best, float(best[SPEED]) / (cruise or 1.0)
            self._track = int(dynamic[culprit, ID]) if risk >= _HARMLESS else 0

    def _refined(
        self, samples: Array, weights: Weights, start: RolloutStart, world: Environment
    ) -> tuple[Array, float]:
        """Return the cheapest sample, improved by small changes, and its cost."""
        # Someone may have walked into the space behind a robot that does not see all round.
        back = self._reverse * (1.0 if self._map.gaze is None else _BLIND_REVERSE)
        bounds = np.array(
            [[-back, -math.inf, _RETHINK, 0], [self._model.max_speed, math.inf, math.inf, 0]]
        )
        for scale in (1.0, 0.5, 0.0):
            samples = samples.clip(*bounds)
            k, cost = rollouts.choose(self._model, weights, start, samples, world)
            best = samples[k]
            samples = best + scale * self._nudges
        return best, cost

    def _relevant(self, dynamic: Array, pose: Pose) -> Array:
        """Return the people who could come near, as they are when the command takes effect."""
        model, dynamic = self._model, dynamic.copy()
        places, velocities = dynamic[:, X : Y + 1], dynamic[:, VX : VY + 1]
        places += self._history.delay * velocities
        times = np.array([[[model.horizon / 3]], [[model.horizon]]])
        distances = np.linalg.norm(places - pose[:2] + times * velocities, axis=2).min(axis=0)
        return dynamic[distances < model.max_speed * model.horizon + _REACH + model.people_margin]

    def _is_taken(self, goal: Array, pose: Pose) -> bool:
        """Tell whether something stands on the goal. From nearby, memory alone does not count."""
        limits, place = self._tuning.room, (goal[0], goal[1])
        is_near = math.dist(pose[:2], place) < 2 * limits.ample
        if is_near and not self._map.has_echo(place, limits.turning):
            return False
        room = self._model.radius + self._model.people_margin
        return bool(clearance_along(goal[None], self._map.points, room)[0] < room - 1e-9)

    def _still(self, position: complex) -> Array:
        points, reach = self._map.points, self._model.max_speed * self._model.horizon + 1
        side = min(math.ceil(2 * reach / _SPACING), 256)
        kept, taken = np.empty(len(points), complex), np.zeros((side, side), bool)
        return kept[: rollouts.thin(points, position, reach, taken, kept)]

    def _along_path(self, points: Array, pose: Pose, cruise: float) -> Array:
        """Return even points along a path or straight to a goal. With no speed, they stay put."""
        path = Polyline(np.vstack([pose[:2], points]) if len(points) == 1 else points)
        if not (cruise and path.length):
            return complex(*pose[:2]) + cmath.rect(1e-3, pose[2]) * _SAMPLES
        longest = 2 * self._model.max_speed * self._model.horizon
        return path.at(_SAMPLES * min(path.length, longest)).view(complex)[:, 0]

    def _arc(self, desired: DesiredTwist, pose: Pose) -> Array:
        """Return points along the arc of a twist, which straightens after a quarter turn."""
        step = 2 * self._model.horizon * _SAMPLES[1]
        turns = np.clip(
            desired.twist[2] * step * np.arange(len(_SAMPLES)), -math.pi / 2, math.pi / 2
        )
        moves = complex(*desired.twist[:2]) * step * np.exp(1j * (pose[2] + turns))
        return complex(*pose[:2]) + np.cumsum(moves) - moves
