"""Pure pursuit: where to aim and how fast, at the goal or along a path or a detour."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import Motion
from clfcbf_ros.robot.base.steering_law import SteeringLaw
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.following.coverage import row_tolerance, straight_ahead
from clfcbf_ros.robot.perception.ellipses import ISOLATED, MAJOR, level
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.planning.collision import (
    FAR,
    LocalPath,
    clearance_at,
    collision_map,
    simulate_steering,
)
from clfcbf_ros.robot.planning.global_path import GlobalPath
from clfcbf_ros.robot.planning.polyline import Polyline, Position, clearance_along
from clfcbf_ros.robot.planning.replanner import LOST_ROOM, Replanner
from clfcbf_ros.robot.planning.tuning import LEADS_AHEAD, PLANNED_TURN, Tuning

# The path is surveyed at evenly spaced places, and the target is the mean of these lookaheads.
_SAMPLES = np.arange(41.0)
_LOOKAHEADS = np.linspace(0.6, 1.6, 8)
# The CLF steers round an ellipse that has this many times the ample room all round it.
_APART = 2.0
# The forward simulation keeps these shares of the planned clearance, or of what the robot has.
_OF_PLANNED, _OF_PRESENT = 0.8, 0.7
# The robot aims at most this share of the distance to a narrow place ahead.
_SHORT_OF_NARROW = 0.7


class Carrot(NamedTuple):
    """Where to head in this period.

    Attributes:
        left: The distance to the goal along the path.
        cannot_rotate: Whether the robot lacks the room, or the wheels, to turn in place.
        law: That to steer by, with the heading to face meanwhile.
        collision: How far ahead ordinary steering will not fit, if a manoeuvre is due; else inf.
        ellipse: A row of the ellipse tracker, if a compact obstacle is in the way to `target`.
        sidestep: About how far aside the robot still has to go to clear that ellipse.
        narrow: Whether lack of room is what limits `speed`.
    """

    target: Position
    speed: float
    left: float
    cannot_rotate: bool
    law: SteeringLaw
    collision: float = math.inf
    ellipse: Array | None = None
    sidestep: float = 0.0
    narrow: bool = False


class PathFollower:
    """Leads along a path, whose detours the replanner finds."""

    def __init__(
        self, path: GlobalPath, replanner: Replanner, tuning: Tuning, local_map: LocalMap
    ) -> None:
        self._path, self._replanner, self._tuning = path, replanner, tuning
        self._map, self._last_speed = local_map, tuning.max_speed
        # For a base that moves sideways: the heading that it began with, and the one to face now.
        self._first_heading = self._heading = math.nan
        # On rows, how far ahead the robot last aimed.
        self._aimed = math.inf

    def slow_down(self) -> None:
        """Note that the robot starts again from rest."""
        self._last_speed = 0.0

    def carrot(self, motion: Motion, yaw: float) -> Carrot:
        """Return the carrot, and do one piece of any search. `yaw` is the goal's, or NaN."""
        tuning, path, replanner = self._tuning, self._path, self._replanner
        points, position, now = self._map.points, motion.coming[:2], motion.time
        replanner.work(now)
        window = min(_LOOKAHEADS[-1] * tuning.lookahead(self._last_speed), self._aimed)
        line = path.locate(position, window, self._row_tolerance())
        ahead = _SAMPLES * (min(tuning.survey, line.length - line.progress) / _SAMPLES[-1])
        local = self._local(line, ahead, yaw)
        samples = np.vstack([position, local.samples[1:]])
        cap = max(tuning.room.ample, tuning.half_width + 1.2 * tuning.lead(tuning.max_speed))
        room = clearance_along(samples, points, cap)
        here, at_end = float(room[0]), float(clearance_along(line.points[-1:], points, cap)[0])
        ellipse, sidestep = None, 0.0
        # The CLF's swerve cannot be simulated ahead, as that of a base with a turning radius must.
        swerves = tuning.model.turns_in_place or not replanner.enabled
        if path.line is None and swerves and not replanner.forced:
            ellipse, sidestep, room = self._round_ellipses(samples, room, cap)
        if len(keep_outs := replanner.keep_outs(points, now)):
            room = np.minimum(room, clearance_along(samples, keep_outs, cap))
        room[0] = here
        first = replanner.first_obstruction(line, ahead[1:], room[1:], min(here, at_end))
        replanner.consider(position, line, first, points, now)

        stop = max(line.length - line.progress, math.dist(position, line.points[-1]))
        if math.isnan(self._first_heading):
            self._first_heading = self._heading = motion.coming[2]
        preferred, collision = yaw if math.isfinite(yaw) else self._first_heading, math.inf
        if ellipse is None:
            collision = self._collision_ahead(motion, local, room, preferred)
        else:
            self._heading = preferred
        if not replanner.enabled:  # Then the robot manoeuvres only if it cannot even set off.
            collision = collision if collision == 0 or not tuning.model.turns_in_place else math.inf
        elif replanner.forced:
            stop, collision = 0.0, math.inf
        elif first < collision + 2 * tuning.radius < math.inf:
            # A detour is on its way. Wait for it where there is still room to take it.
            stop, collision = min(stop, max(collision - tuning.radius / 2, 0.0)), math.inf
        speed, narrow = self._speed(ahead, samples, room, stop)
        target = path.goal if path.line is None else self._target(line, ahead, room, speed)
        if (tolerance := self._row_tolerance()) < tuning.lookahead(tuning.max_speed):
            target, speed = self._along_row(line, motion.coming, speed, tolerance)
        else:
            self._aimed = math.inf
        cannot_rotate = here < tuning.room.turning or not tuning.model.turns_in_place
        law = tuning.steering_law(self._map, self._heading)
        return Carrot(
            target,
            speed,
            path.left(position),
            cannot_rotate,
            law,
            collision,
            ellipse,
            sidestep,
            narrow,
        )

    def local_path(self, position: Position, yaw: float) -> LocalPath | None:
        """Return the path for a manoeuvre, as far as it is passable. None if it is not at all."""
        tuning, line = self._tuning, self._path.locate(position, 0.0)
        length = min(line.length - line.progress, 1.5 * tuning.survey)
        ahead = np.linspace(0.0, length, 2 + int(6 * length / tuning.radius))
        room = clearance_along(line.at(line.progress + ahead), self._map.points, tuning.room.ample)
        least = np.where(
            ahead < tuning.radius, min(room[0], tuning.room.passing), tuning.room.passing
        )
        least[ahead > line.length - line.progress - tuning.radius] = tuning.room.standing
        closed = room < least - LOST_ROOM
        if closed.any():
            ahead = ahead[: closed.argmax()]
            if len(ahead) < 2 or ahead[-1] < tuning.lookahead(tuning.creep) + tuning.radius:
                return None
        return self._local(line, ahead, yaw)

    def _local(self, line: Polyline, ahead: Array, yaw: float) -> LocalPath:
        tolerance = self._tuning.goal_tolerance
        if line.progress + ahead[-1] < line.length - 1e-9:
            tolerance, yaw = 0.0, math.nan
        elif self._path.after_segment:
            tolerance, yaw = self._tuning.radius / 3, math.nan
        return LocalPath(
            line.at(line.progress + ahead),
            max(float(ahead[1]), 1e-6),
            tolerance,
            yaw,
            self._tuning.heading_tolerance / 2,
        )

    def _collision_ahead(
        self, motion: Motion, local: LocalPath, room: Array, preferred: float
    ) -> float:
        """Return how far ahead the outline will not fit, if it is time to stop for that.

        A base that moves sideways faces `preferred` where there is room, and else a way that fits.
        """
        tuning, spacing, pose = self._tuning, local.spacing, motion.coming
        reach = motion.travel + tuning.foresight
        last = min(int(reach / spacing) + 1, len(room) - 1)
        ample = room[: last + 1].min() > tuning.room.turning + tuning.radius / 4
        if ample and tuning.model.turns_in_place:
            self._heading = preferred
            return math.inf
        world = collision_map(pose[:2], 2 * reach + spacing, self._map.points, tuning.footprint)
        least = min(_OF_PLANNED * tuning.least_gap, _OF_PRESENT * clearance_at(world, pose, FAR)[0])
        headings, farthest = [self._heading], 0.0
        if tuning.model.moves_sideways:
            x, y = (local.samples[last] - local.samples[max(last - 2, 0)]).tolist()
            square = [math.atan2(y, x) + k * math.pi / 2 for k in range(4)]
            headings += [
                preferred,
                pose[2],
                *sorted(square, key=lambda h: abs(wrap(h - pose[2])))[:2],
            ]
        for heading in headings:
            law = tuning.steering_law(self._map, heading)
            farthest = max(
                farthest, simulate_steering(world, pose, local, (0, last), law, least)[0]
            )
            if farthest == math.inf:
                self._heading = heading
                break
        return farthest

    def _target(self, line: Polyline, ahead: Array, room: Array, speed: float) -> Position:
        """Return the mean of a piece of the path, so that one on a grid causes no weaving."""
        tuning = self._tuning
        # Aiming far beyond a narrow place would cut the corner into it.
        there = LEADS_AHEAD * tuning.room_gain / tuning.turn_gain * (room - tuning.half_width)
        limit = max(float(np.maximum(_SHORT_OF_NARROW * ahead, there).min()), tuning.lookahead(0.0))
        lookaheads = min(tuning.lookahead(speed), limit) * _LOOKAHEADS
        xs, ys = line.at(line.progress + lookaheads).T.tolist()
        return sum(xs) / len(xs), sum(ys) / len(ys)

    def _row_tolerance(self) -> float:
        """Return how near the path to keep. A base with a turning radius cannot choose that."""
        tuning, path, line = self._tuning, self._path, self._path.line
        if line is None or line.progress < path.detour_end or not tuning.model.turns_in_place:
            return math.inf
        lookahead = _LOOKAHEADS[-1] * tuning.lookahead(tuning.max_speed)
        return row_tolerance(path.path, path.on_path(line.progress), lookahead)

    def _along_row(
        self, line: Polyline, pose: Pose, speed: float, tolerance: float
    ) -> tuple[Position, float]:
        """Return a target and a speed that keep the robot within `tolerance` of the line."""
        tuning, position = self._tuning, complex(*pose[:2])
        # A bend has to come into view in time to stop for it.
        view = max(tuning.lookahead(speed), speed / tuning.approach_gain, speed**2 / tuning.braking)
        straight = straight_ahead(line, view, tolerance)
        self._aimed = max(min(straight, tuning.lookahead(speed)), tolerance)
        way = complex(*line.point(line.progress + self._aimed)) - position
        most = tuning.approach_speed(straight) if straight < view else speed
        if not tuning.model.moves_sideways:  # It drifts by v·e/gain while it turns through e.
            error = abs(wrap(cmath.phase(way) - pose[2]))
            most = min(most, tuning.turn_gain * tolerance / (2 * error + 1e-9))
        self._last_speed = min(self._last_speed, max(most, tuning.model.min_speed))
        if line.progress + self._aimed < line.length:  # A near target would be a place to stop.
            way = cmath.rect(max(abs(way), tuning.lookahead(speed)), cmath.phase(way))
        return (pose[0] + way.real, pose[1] + way.imag), min(speed, self._last_speed)

    def _round_ellipses(
        self, samples: Array, room: Array, cap: float
    ) -> tuple[Array | None, float, Array]:
        """Leave the free-standing ellipses to the CLF.

        Returns the first that is in the way, its sidestep, and the room without any of them.
        """
        tracker = self._map.tracker()
        rows, growth = tracker.ellipses, self._tuning.room.turning
        usable = np.zeros(len(rows) + 1, bool)  # The last entry stands for "no ellipse".
        first, first_row, soonest, sidestep = None, -1, math.inf, 0.0
        for k in np.flatnonzero(rows[:, ISOLATED]).tolist():
            outside = level(rows, k, growth / 2, *samples[0].tolist()) > 1
            usable[k] = outside and level(rows, k, 1.2 * growth, *self._path.goal) > 1
            share, depth = _deepest(rows, k, 1.1 * growth, samples[0], samples[-1] - samples[0])
            if usable[k] and depth > 0 and share < soonest:
                first, first_row, soonest = rows[k], k, share
                sidestep = depth * (rows[k, MAJOR] + growth)
        if first is not None and self._replanner.enabled:
            # Among neighbours, a swerve round one ellipse leads into the next.
            others = np.compress(tracker.owners != first_row, self._map.points, 0)
            apart = first[MAJOR] + _APART * self._tuning.room.ample
            if clearance_along(first[None, :2], others, apart)[0] < apart - 1e-9:
                return None, 0.0, room
        if first is not None:
            room = clearance_along(
                samples, np.compress(~usable[tracker.owners], self._map.points, 0), cap
            )
        return first, sidestep, room

    def _speed(self, ahead: Array, samples: Array, room: Array, stop: float) -> tuple[float, bool]:
        """Return the speed for every narrow place and bend ahead, and for a stop after `stop`."""
        tuning = self._tuning
        rate = min(tuning.bend_rate, PLANNED_TURN * tuning.max_turn_rate)
        body, slowing = (tuning.radius, tuning.half_width), (tuning.creep, tuning.braking)
        constants = (*body, tuning.room_gain, rate, *slowing)
        for_room, for_bends = _speed_limits(samples, room, float(ahead[1]), constants)
        # Speeding up gently also keeps the target from jumping along the path.
        gained = max(tuning.creep, self._last_speed) + tuning.braking * tuning.period
        self._last_speed = min(for_room, for_bends, tuning.max_speed, gained)
        speed = min(self._last_speed, tuning.approach_speed(stop))
        return speed, speed == for_room


def _deepest(rows: Array, k: int, growth: float, start: Array, line: Array) -> tuple[float, float]:
    """Return the share of `line` at which it is deepest in an ellipse, and that depth out of 1."""
    (x, y), (dx, dy) = start.tolist(), line.tolist()
    at_start, at_end, behind = (level(rows, k, growth, x + t * dx, y + t * dy) for t in (0, 1, -1))
    curvature = (at_end + behind) / 2 - at_start
    share = min(max((behind - at_end) / (4 * curvature), 0.0), 1.0) if curvature > 0 else 0.0
    return share, 1 - math.sqrt(level(rows, k, growth, x + share * dx, y + share * dy))


@compiled_lean
def _speed_limits(
    samples: Array, room: Array, spacing: float, tuning: tuple[float, ...]
) -> tuple[float, float]:
    """Return the speeds from which every narrow place, and every bend, can be taken.

    Args:
        samples: The robot's position, then points along the path at an even `spacing`.
        tuning: The robot's radius and half-width, the speed for each metre of spare room, the
            turn rate in a bend, the least speed, and the deceleration.
    """
    radius, half_width, gain, turn_rate, creep, braking = tuning
    count = len(samples)
    span = min(max(1, round(1.2 * radius / max(spacing, 1e-9))), count // 3)
    for_room = for_bends = math.inf
    for k in range(count):
        slowing = 2 * braking * max(k * spacing - radius, 0.0)
        for_room = min(for_room, max(gain * (room[k] - half_width), creep) ** 2 + slowing)
        if 0 < k < count - 2 * span and (count - 1) * spacing > radius:
            x, y = samples[k + span, 0], samples[k + span, 1]
            ax, ay = x - samples[k, 0], y - samples[k, 1]
            bx, by = samples[k + 2 * span, 0] - x, samples[k + 2 * span, 1] - y
            bend = abs(math.atan2(ax * by - ay * bx, ax * bx + ay * by)) + 1e-9
            for_bends = min(for_bends, max(turn_rate * span * spacing / bend, creep) ** 2 + slowing)
    return math.sqrt(for_room), math.sqrt(for_bends)
