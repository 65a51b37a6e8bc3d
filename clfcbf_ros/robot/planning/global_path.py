"""The given goal or path, the robot's place on it, and the detour that leads back to it."""

from __future__ import annotations

import math

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.planning.polyline import Polyline, Position
from clfcbf_ros.robot.planning.tuning import Tuning

# Two goals, or two points of a path, are nearly the same within this distance (m), plus this share
# of their distance from the robot: a localizer corrects the heading too.
NEARLY = 0.25
_NEARLY_SHARE = 0.05
# Two paths are compared at this spacing (m), in at most this many places.
_SPACING, _MOST_COMPARED = 0.1, 1000
# The end of a detour follows a corrected path over this length (m).
_BLEND = 1.0
# A planner starts its next plan at most this much driving (s) from its last.
_REPLANNING = 1.5
# Its length may differ from the rest of the last by this share.
_LENGTH_DOUBT = 0.1
_NO_DETOUR: Array = np.zeros((0, 2))


def nearly_same(old: Array, new: Array, position: Position, slack: float = 0.0) -> bool:
    """Tell whether each row of `new` is only a correction of that of `old`."""
    allowed = NEARLY + slack + _NEARLY_SHARE * np.hypot(*(old - position).T)
    return bool((np.hypot(*(new - old).T) <= allowed).all())


class GlobalPath:
    """A path is driven in segments, which end at its cusps. One point is a goal.

    Attributes:
        line: The detour, if any, and then the rest of the segment. None straight to a goal.
        detour_end: The distance along `line` at which it is on the path again.
        revision: The number of detours and segments begun.
    """

    def __init__(self, points: Array, tuning: Tuning) -> None:
        self.path, self._tuning = Polyline(points), tuning
        self.line: Polyline | None = None
        self._detour = _NO_DETOUR
        self._rejoin = self._segment_end = self.detour_end = 0.0
        self._position: Position | None = None
        self.revision, self._searched = 0, False

    @property
    def goal(self) -> Position:
        """The end of the path."""
        x, y = self.path.points[-1].tolist()
        return x, y

    @property
    def on_detour(self) -> bool:
        """Whether the robot is on a detour that a search found."""
        return self._searched and self.line is not None and self.line.progress < self.detour_end

    @property
    def after_segment(self) -> float:
        """The length of the segments that are still to begin."""
        return self.path.length - self._segment_end

    def left(self, position: Position) -> float:
        """Return the distance that is still to drive."""
        straight = math.dist(position, self.goal)
        if self.line is None:
            return straight
        return max(self.line.length - self.line.progress + self.after_segment, straight)

    def ahead(self) -> Array:
        """Return the rest of the detour and of the path, or else only the goal."""
        if self.line is None:
            return self.path.points.copy()
        later = self.path.points[self.path.lengths > self._segment_end]
        return np.vstack([self.line.between(self.line.progress, math.inf), later])

    def on_path(self, distance: float) -> float:
        """Return the distance along the path for one along `line`; a detour counts as its end."""
        return self._rejoin + max(distance - self.detour_end, 0.0)

    def locate(self, position: Position, window: float, tolerance: float = math.inf) -> Polyline:
        """Move the robot's place on by at most `window`, and return the line to follow.

        A segment is driven to within `tolerance` of its end, or nearer.
        """
        tuning, joined, self._position = self._tuning, self._position is not None, position
        if not joined and self.path.length > 0:
            self._join(position)
        if self.line is None:
            return Polyline(np.array([position, self.goal]))
        self.line.advance(position, window)
        if self.line.length - self.line.progress <= min(tuning.radius / 4, tolerance):
            if math.dist(position, self.line.points[-1]) > tuning.room.ample:
                self._lead_in(position, self._segment_end, self._segment_end)
            elif self.after_segment > 0:
                self._lay(_NO_DETOUR, self._segment_end, self._next_cusp(self._segment_end))
                self.revision += 1
        return self.line

    def return_from(self, position: Position) -> None:
        """Lead back from a place well off `line`, so that what lies between is surveyed."""
        line = self.line
        if line is None:
            return
        off = math.dist(position, line.point(line.progress))
        if off <= self._tuning.room.turning:
            return
        self.revision += 1
        if self.path.length > 0:
            place = min(self.on_path(line.progress + 2 * off), self._segment_end)
            self._lead_in(position, place, self._segment_end)
        else:
            self.line, self._detour, self.detour_end = None, _NO_DETOUR, 0.0

    def splice(self, detour: Array, rejoin: float) -> None:
        """Take `detour`, which leads to the point at the distance `rejoin` along the path."""
        self._lay(detour, min(rejoin, self._segment_end), self._segment_end)
        self.revision, self._searched = self.revision + 1, True

    def amend(self, points: Array) -> bool:
        """Take a path that is nearly the same, or nearly the rest of this one, and keep the place.

        Returns False, and changes nothing, if it really differs.
        """
        old, new, position = self.path, Polyline(points), self._position
        if position is None or (self.line is None and new.length == 0):
            self.path = new
            return True
        # A planner's next plan leaves out what has been driven, and so is the end of the last.
        start = max(old.length - new.length, 0.0)
        if math.dist(old.point(start), new.points[0]) > NEARLY:
            # It also differs in length for being straighter, or less so.
            doubt = NEARLY + _LENGTH_DOUBT * new.length
            start = old.nearest(tuple(new.points[0].tolist()), start - doubt, start + doubt)
        elif start <= NEARLY and len(new.points) == len(old.points):
            start = 0.0
        if self.line is None or not self._matches(new, start, position):
            return False

        def carried(distance: float) -> float:
            return max(distance - start, 0.0) * new.length / max(old.length - start, 1e-9)

        progress, has_cusp = self.line.progress, self.after_segment > 0
        rejoin, end = carried(self.on_path(progress)), new.length
        self.path = new
        if has_cusp:
            end = self._next_cusp(carried(self._segment_end) - self._tuning.radius)
        detour, progress = (
            (self._detour, progress) if progress < self.detour_end else (_NO_DETOUR, 0.0)
        )
        self._lay(detour, min(rejoin, end), end, progress)
        return True

    def _matches(self, new: Polyline, start: float, position: Position) -> bool:
        """Tell whether `new` is the path from `start` on, and skips nothing that lies ahead."""
        assert self.line is not None
        old, tuning, slack = self.path, self._tuning, 0.0
        if start > self.on_path(self.line.progress) + NEARLY + tuning.room.ample:
            return False
        if math.dist(new.points[0], position) <= tuning.room.ample:
            # A planner starts each plan at the robot, even if a detour has led that off the last.
            slack = min(math.dist(old.point(start), new.points[0]), _REPLANNING * tuning.max_speed)
        count = min(2 + int(max(new.length, old.length - start) / _SPACING), _MOST_COMPARED)
        shares = np.arange(count) / (count - 1)
        before, after = old.at(start + shares * (old.length - start)), new.at(shares * new.length)
        return nearly_same(before, after, position, slack)

    def _join(self, position: Position) -> None:
        """Begin at the path's start if that is near, and else at the first pass by the robot."""
        path, tuning = self.path, self._tuning
        place = path.nearest(position, 0.0, path.length, tuning.radius)
        off = math.dist(path.point(place), position)
        if place > path.length / 2 > tuning.room.ample >= math.dist(path.points[0], position) - off:
            place = 0.0
        if off > tuning.room.ample:
            self._lead_in(position, place, self._next_cusp(place))
        else:
            self._lay(_NO_DETOUR, place, self._next_cusp(place))

    def _lead_in(self, position: Position, place: float, end: float) -> None:
        """Head straight for a place on the path, from far off it."""
        self._lay(np.array([position, self.path.point(place)]), place, end)
        self._searched = False

    def _next_cusp(self, distance: float) -> float:
        return self.path.cusp_after(distance, max(self._tuning.radius, NEARLY))

    def _lay(self, detour: Array, rejoin: float, end: float, progress: float = 0.0) -> None:
        """Set `line`. The end of `detour` is bent to the path, which may have moved since."""
        rest, self.detour_end = self.path.between(rejoin, end), 0.0
        if len(detour):
            old = Polyline(detour)
            behind = (old.length - old.lengths) / min(_BLEND, old.length + 1e-9)
            detour = old.points + np.maximum(1 - behind, 0.0)[:, None] * (rest[0] - detour[-1])
            self.detour_end = Polyline(detour).length
        self.line = Polyline(np.vstack([detour, rest]))
        self.line.progress = min(progress, self.line.length)
        self._detour, self._rejoin, self._segment_end = detour, rejoin, end
