"""When a path counts as obstructed, and from where to where a detour is sought."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.desired import Motion
from clfcbf_ros.robot.perception.site import Site
from clfcbf_ros.robot.planning.global_path import GlobalPath
from clfcbf_ros.robot.planning.grid_search import GridSearch
from clfcbf_ros.robot.planning.polyline import Polyline, Position, clearance_along
from clfcbf_ros.robot.planning.tuning import Tuning

# A detour joins a path again after this much (m) clear path, within this distance.
_CLEAR_LENGTH = 1.2
_FARTHEST_REJOIN = 8.0
# Where there is no way to that place, the next tries skip this much (m) more of the path.
_SKIPS = 0.0, 4.0, 1e9
# A detour is sought again when it has lost this much (m) of the room that it was planned with.
LOST_ROOM = 0.04
# The pause (s) after a search that found a way, and after one that found none.
_PAUSES = 0.15, 0.5
# A place that the robot could not pass is kept out of for this long (s), or until it widens.
_KEPT_OUT = 60.0
# A search over a whole site does this many times the work in each period.
_SITE_EFFORT = 5.0


class Replanner:
    """Splices detours into a path. On a mapped site, the whole way to a goal is one.

    Attributes:
        no_way: Whether the path is obstructed and the last search found no other.
        forced: Whether a search is owed although the path may look clear.
    """

    def __init__(self, given: GlobalPath, tuning: Tuning, site: Site, enabled: bool) -> None:
        self._site, self._route_sought = site, False
        self._path, self._tuning, self.enabled = given, tuning, enabled
        self._search: GridSearch | None = None
        self._searched: Array = np.zeros((0, 2))
        # How far from the path's end the detour that is sought rejoins it, and the tries so far.
        self._rejoin, self._tries = 0.0, 0
        self._planned_room = np.zeros(1), np.zeros(1)
        # Rows of a place to keep out of, the room that it had, and the time at which that ends.
        self._keep_outs: Array = np.zeros((0, 4))
        self._next_search = -math.inf
        self.no_way = self.forced = False

    @property
    def searching(self) -> bool:
        """Whether a search is under way."""
        return self._search is not None

    @property
    def routes(self) -> bool:
        """Whether the way is planned over a site's map, and so departs from nothing."""
        return self._site.is_mapped and self._path.path.length == 0

    def force(self) -> None:
        """Search for a detour although the path looks clear."""
        self.forced, self._next_search = self.enabled, -math.inf

    def keep_out(self, motion: Motion, place: Position, points: Array) -> None:
        """Take the path to be closed where it is tightest near `place`, and seek another."""
        tuning, line = self._tuning, self._path.locate(motion.pose[:2], 0.0)
        at = line.nearest(place, line.progress, line.progress + 2 * tuning.survey)
        at = max(at - tuning.radius / 2, line.progress + tuning.room.turning)
        places = line.at(at + np.linspace(0, 1.5 * tuning.radius, 16))
        rooms = clearance_along(places, points, tuning.room.ample)
        tightest = places[[rooms.argmin()]]
        mark = (
            *tightest[0],
            clearance_along(tightest, points, tuning.survey)[0],
            motion.time + _KEPT_OUT,
        )
        self._keep_outs, self._search = np.vstack([self._keep_outs, mark]), None
        self.force()

    def keep_outs(self, points: Array, now: float) -> Array:
        """Return the temporary keep-outs that still hold, as rows of (x, y)."""
        marks = self._keep_outs
        if len(marks):
            room = clearance_along(marks[:, :2], points, self._tuning.survey)
            marks = self._keep_outs = marks[(marks[:, 3] > now) & (room < marks[:, 2] + LOST_ROOM)]
        return np.ascontiguousarray(marks[:, :2])

    def first_obstruction(self, line: Polyline, ahead: Array, room: Array, at_ends: float) -> float:
        """Return the first of the distances `ahead` at which the `room` is too little, or inf.

        Args:
            at_ends: The room at the robot or at the end of `line`, whichever is less.
        """
        limits, distances = self._tuning.room, line.progress + ahead
        needed = np.full(len(ahead), limits.turning)
        if at_ends < limits.turning:  # No detour has more room than its two ends.
            needed[:] = max(at_ends - LOST_ROOM, limits.passing)
            near_end = distances > line.length - self._tuning.radius
            needed[near_end] = max(at_ends - LOST_ROOM, limits.standing)
        if self._path.on_detour:
            wanted = limits.turning + (limits.ample - limits.turning) / 4
            planned = np.minimum(np.interp(distances, *self._planned_room) - LOST_ROOM, wanted)
            needed = np.where(distances > self._path.detour_end + 1e-9, needed, planned)
        obstructed = room < needed
        return float(ahead[obstructed.argmax()]) if obstructed.any() else math.inf

    def consider(
        self, position: Position, line: Polyline, first: float, points: Array, now: float
    ) -> None:
        """Begin a search if one is due for an obstruction that is `first` ahead."""
        if self.routes and self._path.line is None and not self._route_sought:
            self._route_sought, self._search = True, None
            self.force()
        if first == math.inf and not self.forced:
            self.no_way, self._tries = False, 0
            return
        obstruction = line.progress + (first if first < math.inf else 0.0)
        # A path that was given is kept to until the obstruction is near.
        on_path = self._path.line is not None and obstruction > self._path.detour_end
        due = not on_path or self.no_way or self.forced or first <= self._tuning.survey / 2
        if self.enabled and due and self._search is None and now >= self._next_search:
            self._begin(
                position, np.concatenate([points, self._keep_outs[:, :2]]), obstruction, now
            )

    def work(self, now: float) -> None:
        """Do one piece of any search, and take its result."""
        if (search := self._search) is None or not search.advance():
            return
        self._search = None
        if search.path is not None:
            self._adopt(search.path, now)
        elif self._rejoin > self._path.after_segment + 1e-9 and self._tries + 1 < len(_SKIPS):
            self._tries += 1
        else:
            self._give_up(now)

    def _begin(self, position: Position, points: Array, obstruction: float, now: float) -> None:
        tuning, given, path = self._tuning, self._path, self._path.path
        start = given.on_path(obstruction) - _CLEAR_LENGTH * (obstruction < given.detour_end)
        distances = start + _SKIPS[self._tries] + np.arange(0, _FARTHEST_REJOIN, _CLEAR_LENGTH / 8)
        room = clearance_along(path.at(np.maximum(distances, 0.0)), points, tuning.room.ample)
        worst = np.lib.stride_tricks.sliding_window_view(room, 9).min(axis=1)
        # Where there is room to turn, if that is soon; or else to pass; or else the most room.
        soon = worst[: len(worst) // 2] >= tuning.room.turning
        best = soon if soon.any() else np.minimum(worst, tuning.room.passing)
        rejoin, end = float(distances[8 + best.argmax()]), path.length - given.after_segment
        rejoin = end if rejoin > end - _CLEAR_LENGTH else rejoin
        x, y = target = path.point(rejoin)
        if self._tries:  # To skip to where the path has been before would be to leave out a loop.
            before = path.point(path.nearest((float(x), float(y)), 0.0, start))
            if math.dist(before, target) < tuning.room.ample:
                self._give_up(now)
                return
        effort, floor = tuning.effort, None
        if self._site.is_mapped:
            points = np.concatenate([points, self._site.beyond(position, now)])
            effort, floor = _SITE_EFFORT * effort, self._site.floor
        self._rejoin, self._searched = path.length - rejoin, points
        former = given.ahead() if given.on_detour else None
        ends = np.array(position), target
        self._search = GridSearch(points, *ends, tuning.room, effort, former, floor)

    def _give_up(self, now: float) -> None:
        self.no_way, self.forced = True, False
        self._next_search, self._tries = now + _PAUSES[1], 0

    def _adopt(self, way: Array, now: float) -> None:
        self._path.splice(way, max(self._path.path.length - self._rejoin, 0.0))
        detour = Polyline(way)
        room = clearance_along(detour.points, self._searched, self._tuning.room.ample)
        self._planned_room = detour.lengths, room
        self.no_way = self.forced = self._route_sought = False
        self._next_search, self._tries = now + _PAUSES[0], 0
