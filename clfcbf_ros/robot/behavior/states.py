"""The states of the drive to a goal. docs/architecture.md draws the changes between them."""

from __future__ import annotations

import cmath
import math
from abc import abstractmethod

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import Decision, DesiredTwist, Motion, Status
from clfcbf_ros.robot.base.twist import Pose, wrap
from clfcbf_ros.robot.behavior.context import Context, State
from clfcbf_ros.robot.following.manoeuvre import MOVE_DONE, ManoeuvreTracker
from clfcbf_ros.robot.following.path_follower import Carrot
from clfcbf_ros.robot.following.steering import turn_in_place
from clfcbf_ros.robot.planning.collision import LocalPath
from clfcbf_ros.robot.planning.global_path import NEARLY
from clfcbf_ros.robot.planning.hybrid_search import HybridSearch
from clfcbf_ros.robot.planning.polyline import Position, clearance_along
from clfcbf_ros.robot.planning.replanner import LOST_ROOM

# A robot that has given up rests for this long (s) before it tries again.
REST = 12.0
# A place at which this many manoeuvres have been begun counts as impassable.
_MOST_MANOEUVRES = 8
# A blocked robot turns to keep the goal within this angle (rad) of the middle of its view, for at
# most this many times its patience.
_IN_VIEW, _TURNS_FOR = 1.0, 1.5
# It looks at its goal again from the first of these multiples to the second, in every third.
_LOOKS = 1.5, 4.0, 8.0
# A search is out of date when its path has gained this many times the room that counts as a loss.
_OPENED = 2.5
# A robot gives up when its turn to the heading has carried it off the goal this often.
_MOST_MISSES = 4
_NO_WAY = Decision("blocked", reason="the returns leave no way to the goal")
_CANNOT_FACE = Decision("blocked", reason="at the goal, but with no room to turn to its heading")
_OFF_TARGET = Decision("blocked", reason="each turn to the goal's heading carries it off the goal")


class Following(State):
    """Steers along the path, or a detour."""

    def advance(self, motion: Motion) -> Decision:
        context, path, replanner = self.context, self.context.path, self.context.replanner
        held, radius = context.is_held(motion), self.tuning.radius
        carrot = context.follower.carrot(motion, context.goal.final_yaw)
        context.target, desired = carrot.target, context.steering.towards(motion.coming, carrot)
        error = context.steering.heading_error
        if context.goal.arrives(motion, path.goal, carrot, error) and not path.after_segment:
            return Aligning(context, motion.rest).begin(motion)
        if replanner.no_way:
            context.progress.restart()
            return self.wait(motion, carrot)
        context.state = Following(context)

        wedged = held and carrot.cannot_rotate and motion.cause != "unseen"
        looks_again = context.blocked and context.too_tight
        past = min(carrot.collision, radius if wedged or looks_again else math.inf)
        if past < math.inf and (decision := begin_manoeuvre(context, motion, past)):
            return decision
        context.blocked, context.too_tight = None, context.too_tight and replanner.forced
        if context.revision != path.revision:
            context.revision = path.revision
            context.progress.rebase()
        if replanner.searching or motion.cause == "covered":
            context.progress.excuse(self.tuning.period)
        if context.progress.is_stalled(carrot.left + carrot.sidestep + radius * abs(error), motion):
            return context.recover(motion)
        reason = "slowing for a narrow place" if carrot.narrow else ""
        departs = path.on_detour and not replanner.routes
        return Decision("detour" if departs else "ok", desired, reason, carrot.speed)

    def wait(self, motion: Motion, carrot: Carrot) -> Decision:
        """Decide a period in which there is no way to the goal."""
        self.context.state = blocked = Blocked(self.context, motion.time)
        return blocked.wait(motion, carrot)


class Blocked(Following):
    """Waits for a way. It first brings what is in the way into view, so as to see it go."""

    def __init__(self, context: Context, since: float) -> None:
        super().__init__(context)
        self._since, self._turns_until = since, since + _TURNS_FOR * self.tuning.patience

    def wait(self, motion: Motion, carrot: Carrot) -> Decision:
        gaze, (x, y), pose = self.context.map.gaze, self.context.path.goal, motion.coming
        if decision := self._look_again(motion, carrot):
            return decision
        if gaze is not None and not carrot.cannot_rotate and motion.time < self._turns_until:
            error = wrap(math.atan2(y - pose[1], x - pose[0]) - gaze - pose[2])
            if abs(error) > _IN_VIEW:
                return Decision("ok", turn_in_place(error, self.tuning), "turning to watch the way")
        self._turns_until, self.context.blocked = motion.time, _NO_WAY
        return _NO_WAY

    def _look_again(self, motion: Motion, carrot: Carrot) -> Decision | None:
        """Bring the goal into view, now and then, if it is taken only by what is remembered.

        Returns close by that are out of view never expire, and may leave no room to turn to them.
        """
        context, tuning, pose = self.context, self.tuning, motion.coming
        goal, waited = context.path.goal, (motion.time - self._since) / tuning.patience
        if waited % _LOOKS[2] < _LOOKS[0] or waited % _LOOKS[2] > _LOOKS[1]:
            return None
        is_near, radius = math.dist(pose[:2], goal) < 2 * tuning.room.ample, tuning.room.turning
        if not is_near or context.map.has_echo(goal, radius):
            return None
        if not len(unseen := context.map.out_of_view(goal, radius)):
            return None
        offsets = (unseen.view(complex)[:, 0] - complex(*pose[:2])) * cmath.rect(1.0, -pose[2])
        nearest = complex(offsets[np.abs(offsets).argmin()])
        gaze, doing = context.map.gaze, "looking whether the goal is still taken"
        if gaze is None and not carrot.cannot_rotate:
            return None
        if carrot.cannot_rotate or gaze is None:
            speed = -tuning.reverse if nearest.real > 0 else tuning.creep
            twist = DesiredTwist((speed, 0.0, 0.0), tuning.radius, close=True)
        else:
            twist = turn_in_place(wrap(cmath.phase(nearest) - gaze), tuning)
        return Decision("blocked", twist, doing)


class Recovering(State):
    """Keeps to one decision until a time, and then follows the path again."""

    def __init__(self, context: Context, decision: Decision, until: float) -> None:
        super().__init__(context)
        self._decision, self._until = decision, until
        context.progress.restart()

    def advance(self, motion: Motion) -> Decision:
        if motion.time < self._until:
            return self._decision
        return self.context.enter(Following(self.context), motion)


class InTightPlace(State):
    """What the two states of a manoeuvre share."""

    def advance(self, motion: Motion) -> Decision:
        self.context.path.locate(motion.coming[:2], self.tuning.radius)
        return self.go_on(motion, self.context.is_held(motion))

    @abstractmethod
    def go_on(self, motion: Motion, held: bool) -> Decision:
        """Decide one period, given whether the safety filter holds the robot."""

    def leave(self) -> None:
        """Go back to following the path, from rest."""
        self.context.state = Following(self.context)
        self.context.progress.restart()
        self.context.follower.slow_down()

    def doing(self, what: str, desired: DesiredTwist | None = None) -> Decision:
        """Return a decision. A second look at the same place is no news until it finds a way."""
        status: Status = "detour" if self.context.replans else "ok"
        return self.context.blocked or Decision(status, desired, f"{what} in a tight place")


class Searching(InTightPlace):
    """Stops, and has hybrid A* find a manoeuvre past the distance `past` on a local path."""

    def __init__(self, context: Context, local: LocalPath, past: float) -> None:
        super().__init__(context)
        self._local, self._past = local, past
        self._search: HybridSearch | None = None
        self._room_before = self._room()

    def go_on(self, motion: Motion, held: bool) -> Decision:
        context, search = self.context, self._search
        if search is None:
            if not any(motion.last):
                self._search = HybridSearch(
                    motion.rest, self._local, self._past, self.tuning, context.map, context.wary
                )
        elif (self._room() > self._room_before + _OPENED * LOST_ROOM).any():
            self.leave()  # Someone has left, whom the search still takes to be there.
            context.manoeuvres.clear()
        elif search.advance():
            if search.poses is None:
                return self.fail(motion, search.farthest)
            context.state, context.blocked = Manoeuvring(context, search.poses), None
            return self.doing("manoeuvring")
        return self.doing("searching for a way")

    def _room(self) -> Array:
        """Return the room at each point of the local path."""
        return clearance_along(self._local.samples, self.context.map.points, self.tuning.room.ample)

    def fail(self, motion: Motion, farthest: Position) -> Decision:
        """Give up the goal's heading, or else the place that the search got to."""
        context = self.context
        self.leave()
        context.manoeuvres.clear()
        context.wary = False
        at_goal = math.dist(farthest, context.path.goal) <= 2 * self.tuning.radius
        if at_goal and math.isfinite(context.goal.final_yaw):
            context.goal.can_face = False
        elif context.replans:
            context.replanner.keep_out(motion, farthest, context.map.points)
            context.replanner.no_way, context.too_tight = bool(context.blocked), True
        else:
            return rest(context, motion, "the robot's outline does not fit through")
        return self.doing("searching for a way")


class Manoeuvring(InTightPlace):
    """Drives the poses that hybrid A* has found, one move after another."""

    def __init__(self, context: Context, poses: Array) -> None:
        super().__init__(context)
        self._tracker = ManoeuvreTracker(poses, self.tuning)
        context.move_progress.restart()

    def path_ahead(self) -> Array:
        return self._tracker.ahead.copy()

    def go_on(self, motion: Motion, held: bool) -> Decision:
        context, tracker, desired, goes_on = self.context, self._tracker, None, True
        if held or tracker.left(motion.rest) <= MOVE_DONE:
            nearly_done = tracker.left(motion.rest) <= self.tuning.radius / 4
            goes_on = nearly_done and tracker.begin_move()
            context.move_progress.restart()
        elif context.move_progress.is_stalled(tracker.left(motion.coming), motion):
            self.leave()
            return context.recover(motion)
        if goes_on and tracker.still_fits(motion.coming, context.map.points):
            desired = tracker.desired_twist(motion)
        if desired is None:
            context.wary = (
                held and motion.cause == "unseen" and not self.tuning.model.turns_in_place
            )
            self.leave()
        return self.doing("manoeuvring", desired)


class AtGoal(State):
    """What the two states at the goal's position share."""

    at_goal = True

    def advance(self, motion: Motion) -> Decision:
        context = self.context
        if not context.goal.has_left(motion, context.path.goal):
            return self.hold_on(motion)
        return self.set_off(motion)

    def set_off(self, motion: Motion) -> Decision:
        """Decide the period in which the arrival no longer counts."""
        self.context.progress.restart()
        return self.context.enter(Following(self.context), motion)

    def begin(self, motion: Motion) -> Decision:
        """Go over to this state, and decide the period in which the arrival is known to count."""
        self.context.state = self
        return self.hold_on(motion)

    @abstractmethod
    def hold_on(self, motion: Motion) -> Decision:
        """Decide one period, given that the arrival still counts."""


class Aligning(AtGoal):
    """Turns in place to the goal's heading. A base that cannot has to have arrived with it."""

    def __init__(self, context: Context, start: Pose) -> None:
        super().__init__(context)
        self._start, self._rests_until = start, -math.inf
        context.progress.restart()

    def set_off(self, motion: Motion) -> Decision:
        return self._after_miss(motion) or super().set_off(motion)

    def _after_miss(self, motion: Motion) -> Decision | None:
        """If the turn has carried the robot off, approach again and allow for that, or give up."""
        context, goal = self.context, self.context.goal
        if not (self.tuning.model.turns_in_place and goal.has_swung_off(self._start, motion.pose)):
            return None
        if goal.misses >= _MOST_MISSES:
            return context.enter(OffTarget(context), motion)
        return approach_again(context, motion)

    def hold_on(self, motion: Motion) -> Decision:
        context, goal, tuning = self.context, self.context.goal, self.tuning
        if (yaw := goal.yaw) is None:
            return Reached(context, 0.0).begin(motion)
        if not tuning.model.turns_in_place:
            return self._without_turning(motion, yaw)
        error = abs(wrap(yaw - motion.pose[2]))
        stalled = context.progress.is_stalled(tuning.radius * error, motion)
        will_face = goal.faces(motion.rest[2], 0.5)
        if goal.faces(motion.pose[2]) and (stalled or will_face):
            return self._after_miss(motion) or Reached(context, yaw).begin(motion)
        self._rests_until = motion.time + REST if stalled else self._rests_until
        if motion.time < self._rests_until:
            context.progress.restart()
            return _CANNOT_FACE
        turn = turn_in_place(wrap(yaw - motion.coming[2]), tuning, close=goal.can_face)
        braking = will_face and tuning.model.min_turn_rate > 0
        return Decision("ok", None if braking else turn, "turning to the goal's heading")

    def _without_turning(self, motion: Motion, yaw: float) -> Decision:
        """Come to rest. If the heading is wrong, manoeuvre again, now or after a rest."""
        context, goal = self.context, self.context.goal
        if motion.pose != motion.rest:
            return Decision("ok")
        if goal.faces(motion.pose[2]):
            return Reached(context, yaw).begin(motion)
        if self._rests_until == -math.inf:
            self._rests_until = motion.time + REST * (not goal.can_face)
        context.blocked = None if goal.can_face else _CANNOT_FACE
        if motion.time >= self._rests_until:
            context.state, goal.can_face = Following(context), True
        return context.blocked or Decision("ok")


class Reached(AtGoal):
    """Stands at the goal, whose heading was `yaw` when the robot came to face it."""

    def __init__(self, context: Context, yaw: float) -> None:
        super().__init__(context)
        self._yaw = yaw

    def hold_on(self, motion: Motion) -> Decision:
        context, goal = self.context, self.context.goal
        if goal.faces(motion.pose[2]) or goal.faces(self._yaw, 0.5):
            return Decision("reached" if goal.settled else "ok")
        return Aligning(context, motion.rest).begin(motion)


class OffTarget(State):
    """Stands near a goal that it cannot both be on and face, until the goal or the robot moves."""

    at_goal = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._end = context.goal.end

    def advance(self, motion: Motion) -> Decision:
        context, goal = self.context, self.context.goal
        far = math.dist(motion.pose[:2], goal.end) > 4 * self.tuning.radius + self.tuning.room.ample
        if far or math.dist(goal.end, self._end) > NEARLY:
            goal.misses = 1
            context.progress.restart()
            return context.enter(Following(context), motion)
        return _OFF_TARGET


def begin_manoeuvre(context: Context, motion: Motion, past: float) -> Decision | None:
    """Go over to `Searching`, unless the path leads straight into something."""
    position = motion.rest[:2]
    if (local := context.follower.local_path(position, context.goal.final_yaw)) is None:
        return None
    context.state = searching = Searching(context, local, past)
    context.path.locate(motion.coming[:2], context.tuning.radius)
    if context.manoeuvres.add(motion.pose[:2]) > _MOST_MANOEUVRES:
        return searching.fail(motion, tuple(local.samples[0].tolist()))
    return searching.go_on(motion, False)


def approach_again(context: Context, motion: Motion) -> Decision:
    """Head for the goal from nearby, allowing for the pivot that the goal checker has learned."""
    end = context.goal.end
    context.follow(np.array([context.goal.aim(motion.pose[2])]))
    context.goal.end = end
    context.progress.restart()
    context.stalls.clear()
    return Decision("ok", reason="turning has moved it off the goal, so trying again")


def rest(context: Context, motion: Motion, reason: str) -> Decision:
    """Report "blocked" for a while."""
    decision = Decision("blocked", reason=reason)
    return context.enter(Recovering(context, decision, motion.time + REST), motion)
