"""What a replay keeps of what the navigator saw and did. It never keeps a message."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import Robot
from clfcbf_ros.robot.base.footprint import Footprint, least_gap
from clfcbf_ros.robot.base.twist import Pose, Twist
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.robot.perception.tracks import Track

# A smaller change (m/s or rad/s) is rounding.
_NOTICEABLE = 1e-3
# Changes for one reason that are less than this apart (s) are one intervention.
_PAUSE = 0.5
# For a picture: the most moments that are kept, and the grain of the map (m).
_MOST_MOMENTS = 400
_CELL = 0.04
_TRAIL_STEP = 0.1


@dataclass
class Intervention:
    """A stretch in which the filter would have changed the recorded commands, for one reason.

    The other fields are those of its greatest change. A command is (v, omega), with vy if any.
    """

    start: float
    end: float
    reason: str
    pose: Pose
    recorded: tuple[float, ...]
    filtered: tuple[float, ...]


@dataclass
class Passage:
    """One track, from when it was first seen to move until it was lost or came to rest."""

    id: int
    start: float
    end: float
    first: list[float]
    last: list[float]
    top_speed: float = 0.0


class Moment(NamedTuple):
    """One frame of an animation."""

    time: float
    pose: Pose
    returns: Array
    tracks: tuple[Track, ...]


class Journal:
    """Collects the figures of a report and, with `for_picture`, what a picture needs.

    Attributes:
        nearest: The least clearance (m) from the outline to a return, and its time and pose.
        most_returns: The most that the navigator knew at once.
        cells: The places, to 4 cm, of all the returns that it ever knew.
        trails: The path of each track by its id, and that of the robot under None.
    """

    def __init__(self, robot: Robot, for_picture: bool) -> None:
        self._body, self._for_picture = Footprint(robot), for_picture
        self.nearest: tuple[float, float | None, Pose | None] = math.inf, None, None
        self.most_returns = 0
        self.interventions: list[Intervention] = []
        self.passages: dict[int, Passage] = {}
        self.cells: set[complex] = set()
        self.trails: dict[int | None, list[complex]] = {}
        self.moments: list[Moment] = []
        self._views, self._stride = 0, 1

    def note_view(self, time: float, pose: Pose, navigator: Navigator) -> None:
        """Note what the navigator knows after a reading that was made at `pose`."""
        returns, tracks, body = navigator.returns, navigator.tracks, self._body
        self.most_returns = max(self.most_returns, len(returns))
        discs = np.column_stack([returns, np.zeros(len(returns))])
        gap = least_gap(np.array([pose]), discs, body.corners, body.rounding)
        if gap < self.nearest[0]:
            self.nearest = gap, time, pose
        for track in (track for track in tracks if not track.unseen):
            place = track.position.tolist()
            passage = self.passages.setdefault(
                track.id, Passage(track.id, time, time, place, place)
            )
            passage.end, passage.last = time, place
            passage.top_speed = max(passage.top_speed, math.hypot(*track.velocity))
        if self._for_picture:
            self._sketch(Moment(time, pose, returns, tracks))

    def note_command(self, time: float, pose: Pose, wanted: Twist, answer: Command) -> None:
        """Note the filter's answer to a recorded command."""
        size = 3 if wanted[1] or answer.vy else 2
        recorded = (wanted[0], wanted[2], wanted[1])[:size]
        filtered = (answer.v, answer.omega, answer.vy)[:size]
        if max(abs(a - b) for a, b in zip(recorded, filtered, strict=True)) < _NOTICEABLE:
            return
        # The age of a stale scan is in its reason, and grows.
        reason = answer.reason
        if answer.status == "stale_scan":
            reason = re.sub(r"[\d.]+ s old", "too old", reason)
        new, last = (
            Intervention(time, time, reason, pose, recorded, filtered),
            self.interventions[-1:],
        )
        if not last or last[0].reason != reason or time - last[0].end > _PAUSE:
            self.interventions.append(new)
        elif self._change(new) > self._change(last[0]):
            new.start, self.interventions[-1] = last[0].start, new
        else:
            last[0].end = time

    def _change(self, intervention: Intervention) -> float:
        v, omega, *vy = np.subtract(intervention.recorded, intervention.filtered)
        return math.hypot(v, self._body.radius * omega, *vy)

    def _sketch(self, moment: Moment) -> None:
        self.cells.update((np.round(moment.returns / _CELL) * _CELL @ [1, 1j]).tolist())
        places: dict[int | None, Any] = {t.id: t.position for t in moment.tracks if not t.unseen}
        for key, place in {**places, None: moment.pose}.items():
            trail, point = self.trails.setdefault(key, []), complex(place[0], place[1])
            if not trail or abs(point - trail[-1]) > _TRAIL_STEP:
                trail.append(point)
        if self._views % self._stride == 0:
            self.moments.append(moment)
        if len(self.moments) > _MOST_MOMENTS:
            self.moments, self._stride = self.moments[::2], 2 * self._stride
        self._views += 1
