"""Drive the poses of a manoeuvre exactly."""

from __future__ import annotations

import cmath
import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import FLOOR, DesiredTwist, Motion
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.following.steering import turn_in_place
from clfcbf_ros.robot.planning.collision import FAR, clearance_at, collision_map
from clfcbf_ros.robot.planning.hybrid_costs import GAP, GEAR, YAW
from clfcbf_ros.robot.planning.polyline import Polyline
from clfcbf_ros.robot.planning.tuning import PLANNED_TURN, Tuning

# A move is done when no part of the robot has farther to go than this (m).
MOVE_DONE = 0.004
# Its speed is that for a stop this much (m) later: if the base is steered, and if it is not.
_AIM_BEYOND = 0.025, 2 * MOVE_DONE
# This many poses ahead are checked against the returns in every period.
_WATCHED = 25
# The robot's place on a move is sought within this distance (m) of the last.
_WINDOW = 1.0
# It has lost the move at this offset, in radii of the robot, or at this heading error (rad).
_LOST_OFFSET, _LOST_HEADING = 1 / 3, 0.5
# A move ends where its direction changes by more than the angle of this cosine.
_CORNER = 0.3
# Steered wheels may point the wrong way over this distance (m), once they are two periods late.
_ASTRAY = 0.005
# A heading error of a steered base dies away over this share of its turning radius.
_HEADING_LENGTH = 0.25


class ManoeuvreTracker:
    """Tracks the rows of `HybridSearch.poses`, in moves that each begin and end at rest."""

    def __init__(self, poses: Array, tuning: Tuning) -> None:
        self._poses, self._tuning, self._last = poses, tuning, 0
        self.begin_move()

    @property
    def ahead(self) -> Array:
        """The positions that are still to be driven through."""
        return self._poses[self._next :, :2]

    def begin_move(self) -> bool:
        """Go on to the next run of poses in one gear, or of turns one way. False at the end."""
        poses, self._first = self._poses, self._last
        if self._first == len(poses) - 1:
            return False
        rest = poses[self._first :]
        kinds = np.where(rest[1:, GEAR], rest[1:, GEAR], 2 * np.sign(np.diff(rest[:, YAW])))
        chords = np.diff(rest[:, 0] + 1j * rest[:, 1])
        turns = chords[1:] * chords[:-1].conj()
        ends = (kinds[1:] != kinds[0]) | (turns.real < _CORNER * np.abs(turns))
        self._last += 1 + int(np.append(ends, True).argmax())
        self._move, self._next = Polyline(poses[self._first : self._last + 1, :2]), self._first + 1
        return True

    def desired_twist(self, motion: Motion) -> DesiredTwist | None:
        """Return the twist that tracks the move; None if the robot has lost it."""
        if self._poses[self._last, GEAR]:
            return self._drive(motion)
        return turn_in_place(self._turn_left(motion.coming), self._tuning, close=True)

    def _turn_left(self, pose: Pose) -> float:
        first, last = self._poses[[self._first, self._last], YAW].tolist()
        return (last - first) / 2 + wrap((first + last) / 2 - pose[2])

    def left(self, pose: Pose) -> float:
        """Return how far (m) some part of the robot still has to go in this move."""
        move, poses = self._move, self._poses
        if poses[self._last, GEAR]:
            return move.length - move.nearest(pose[:2], move.progress, move.progress + _WINDOW)
        sense = np.sign(poses[self._last, YAW] - poses[self._first, YAW])
        return self._tuning.radius * float(sense) * self._turn_left(pose)

    def still_fits(self, pose: Pose, points: Array) -> bool:
        """Tell whether the next poses are still clear of these rows of (x, y)."""
        tuning, floor = self._tuning, FLOOR * self._tuning.margin
        world = collision_map(pose[:2], tuning.survey, points, tuning.footprint)
        for x, y, yaw, gap, _ in self._poses[self._next : self._next + _WATCHED].tolist():
            # Where the robot was squeezed from the start, only the safety filter can judge.
            if gap >= tuning.least_gap and clearance_at(world, (x, y, yaw), floor)[0] < floor:
                return False
        return True

    def _drive(self, motion: Motion) -> DesiredTwist | None:
        """Track the move:  ω = |v|κ − k·(θ − θ_ref + atan(e/ℓ)),  with e the offset to the left.

        κ is the curvature just ahead. The offset dies away over the length ℓ, well damped. A base
        that moves sideways removes it directly instead.
        """
        tuning, model, move, pose = self._tuning, self._tuning.model, self._move, motion.coming
        poses = self._poses[self._first : self._last + 1]
        move.advance(pose[:2], _WINDOW)
        place, lengths, gear = move.progress, move.lengths, float(poses[-1, GEAR])
        passed = min(int(np.searchsorted(lengths, place, "right")), len(poses) - 1)
        self._next = self._first + passed
        speed, rate = self._speed(poses[passed - 1 :], lengths[passed - 1 :] - place)

        start, preview, gain = (
            place,
            max(speed * rate / tuning.turn_gain**2, 0.01),
            tuning.align_gain,
        )
        if not model.turns_in_place:
            # The wheels swing through a change of curvature from as far before it as after it.
            swing = float(model.steering_time(1 / model.turning_radius, 0.0))
            preview = min(max(speed * swing, 0.01), move.length)
            start = min(max(place - preview / 2, 0.0), move.length - preview)
            gain = min(gain, speed / (_HEADING_LENGTH * model.turning_radius))
        places = [place, start, start + preview]
        heading, before, later = np.interp(places, lengths, poses[:, YAW]).tolist()
        miss, error = complex(*(move.point(place) - pose[:2])), wrap(pose[2] - heading)
        offset = gear * (miss.real * math.sin(heading) - miss.imag * math.cos(heading))
        if abs(offset) > _LOST_OFFSET * tuning.radius or abs(error) > _LOST_HEADING:
            return None
        omega = speed * (later - before) / preview
        if model.moves_sideways:
            chord = complex(*(poses[passed, :2] - poses[passed - 1, :2]))
            velocity = (speed * chord / abs(chord) + tuning.approach_gain * miss) * cmath.rect(
                1, -pose[2]
            )
            twist = velocity.real, velocity.imag, omega - gain * error
            return DesiredTwist(model.within_limits(twist), tuning.radius, close=True)
        omega -= gain * (error + math.atan(offset / max(tuning.radius, 4 * speed / gain)))
        share = self._share_while_steering(motion, gear * omega / speed, speed)
        return DesiredTwist((share * gear * speed, 0.0, share * omega), tuning.radius, close=True)

    def _speed(self, poses: Array, distances: Array) -> tuple[float, float]:
        """Return the speed for these poses at these distances ahead, and the turn rate allowed now.

        It is slow enough that a late change of the turn rate, or of the steering, swings the
        outline through no more than its spare clearance.
        """
        tuning, model = self._tuning, self._tuning.model
        spare = np.maximum(poses[1:, GAP] - FLOOR * tuning.margin, tuning.margin / 4)
        rates = np.minimum(tuning.turn_gain * np.sqrt(spare / tuning.radius), tuning.max_turn_rate)
        bends = np.diff(poses[:, YAW]) / np.diff(distances)
        limits = PLANNED_TURN * rates / (np.abs(bends) + 1e-9)
        least = np.where(poses[1:, GAP] < FAR, tuning.creep, tuning.stroll)
        limits = np.minimum(limits, np.maximum(tuning.turn_gain * spare, least))
        if not model.turns_in_place:
            before = np.append(bends[0], bends[:-1])
            swings = np.abs(bends - before) * model.steering_time(bends, before) * tuning.radius
            limits = np.minimum(limits, 4 * spare / (swings + 1e-9))
        slowing = tuning.braking * np.maximum(distances[:-1], 0.0)
        speed = min(
            math.sqrt((limits**2 + slowing).min()),
            tuning.approach_speed(float(distances[-1]) + _AIM_BEYOND[model.turns_in_place]),
            math.inf if poses[-1, GEAR] > 0 else tuning.reverse,
        )
        return max(speed, model.min_speed), float(rates[0])

    def _share_while_steering(self, motion: Motion, curvature: float, speed: float) -> float:
        """Return the share of the speed for as long as steered wheels are far from a curvature.

        The robot crawls, since a twist without speed cannot say where they should point.
        """
        model = self._tuning.model
        if model.turns_in_place:
            return 1.0
        curvature = min(max(curvature * model.turning_radius, -1), 1) / model.turning_radius
        late = float(model.steering_time(curvature, motion.curvature)) - 2 * model.dt
        crawl = _ASTRAY / late if late > 0 else math.inf
        if crawl < model.min_speed:  # A speed that rounds to zero still sets the wheels.
            crawl = model.min_speed * (1.0 if any(motion.last) else 1e-3)
        return min(crawl / speed, 1.0)
