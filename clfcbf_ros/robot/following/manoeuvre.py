"""Drive the poses of a manoeuvre exactly."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import FLOOR, DesiredTwist
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.following.steering import turn_in_place
from clfcbf_ros.robot.planning.collision import clearance_at, collision_map
from clfcbf_ros.robot.planning.hybrid_search import GAP, GEAR, YAW
from clfcbf_ros.robot.planning.polyline import Polyline
from clfcbf_ros.robot.planning.tuning import PLANNED_TURN, Tuning

# A move is done when no part of the robot has farther to go than this (m).
MOVE_DONE = 0.004
# This many poses ahead are checked against the returns in every period.
_WATCHED = 25
# The robot's place on a move is sought within this distance (m) of the last.
_WINDOW = 1.0
# It has lost the move at this offset, in radii of the robot, or at this heading error (rad).
_LOST_OFFSET, _LOST_HEADING = 1 / 3, 0.5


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
        self._last += int(np.append(kinds != kinds[0], True).argmax())
        self._move, self._next = Polyline(poses[self._first : self._last + 1, :2]), self._first + 1
        return True

    def desired_twist(self, pose: Pose) -> DesiredTwist | None:
        """Return the twist that tracks the move from `pose`; None if the robot has lost it."""
        if self._poses[self._last, GEAR]:
            return self._drive(pose)
        return turn_in_place(self._turn_left(pose), self._tuning, close=True)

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

    def _drive(self, pose: Pose) -> DesiredTwist | None:
        """Track the move:  ω = |v|κ − k·(θ − θ_ref + atan(e/ℓ)),  with e the offset to the left.

        κ is the curvature just ahead. The offset dies away over the length ℓ, well damped.
        """
        tuning, move = self._tuning, self._move
        poses = self._poses[self._first : self._last + 1]
        gear = float(poses[-1, GEAR])
        move.advance(pose[:2], _WINDOW)
        place, lengths = move.progress, move.lengths
        passed = min(int(np.searchsorted(lengths, place, "right")), len(poses) - 1)
        self._next = self._first + passed

        # Slow enough that a late change of the turn rate swings the outline through no more than
        # its spare clearance.
        spare = np.maximum(poses[passed:, GAP] - FLOOR * tuning.margin, tuning.margin / 4)
        rates = np.minimum(tuning.turn_gain * np.sqrt(spare / tuning.radius), tuning.max_turn_rate)
        bends = np.abs(np.diff(poses[passed - 1 :, YAW])) / np.diff(lengths[passed - 1 :]) + 1e-9
        limits = np.minimum(
            PLANNED_TURN * rates / bends, np.maximum(tuning.turn_gain * spare, tuning.creep)
        )
        slowing = tuning.braking * np.maximum(lengths[passed - 1 : -1] - place, 0.0)
        speed = min(
            math.sqrt((limits**2 + slowing).min()),
            tuning.approach_speed(move.length - place + 2 * MOVE_DONE),
            math.inf if gear > 0 else tuning.reverse,
        )
        speed = max(speed, tuning.model.min_speed)

        preview = max(speed * float(rates[0]) / tuning.turn_gain**2, 0.01)
        heading, later = np.interp([place, place + preview], lengths, poses[:, YAW]).tolist()
        x, y = (move.point(place) - pose[:2]).tolist()
        offset, error = gear * (x * math.sin(heading) - y * math.cos(heading)), pose[2] - heading
        if abs(offset) > _LOST_OFFSET * tuning.radius or abs(wrap(error)) > _LOST_HEADING:
            return None
        settling = max(tuning.radius, 4 * speed / tuning.align_gain)
        correction = tuning.align_gain * (wrap(error) + math.atan(offset / settling))
        omega = speed * (later - heading) / preview - correction
        return DesiredTwist((gear * speed, 0.0, omega), tuning.radius, close=True)
