"""One sensor's returns, each kept for as long as the evidence speaks for it.

An echo from beyond a return disproves it. No echo proves little, since a dark surface gives none
either: it only uses up the patience that the return has earned by being seen. A return that one
beam alone reports, in space that was empty a moment ago, is a suspect until it is seen again.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.base.footprint import Footprint, Indices, clearance
from clfcbf_ros.robot.base.twist import Pose, to_frame
from clfcbf_ros.robot.perception.fan import middle
from clfcbf_ros.robot.perception.observation import HIT, LAYER, SILENT, THROUGH, Mask, Observation

# Remembered returns are thinned to one in each cell of this size (m), in each layer.
SPACING = 0.02
_PER_METRE = 1 / SPACING
# Beyond so many, the oldest go, unless they are within twice `nearby`.
CAPACITY = 20_000
# A thin thing vanishes when seen edge on, so a return this near (m) the outline stays a while (s).
_AT_HAND = 0.15
_GRACE = 1.0

# A return outlasts this long (s) without an echo at first, and at most. Each second in which it is
# seen earns so many more.
_FIRST_PATIENCE, _MOST_PATIENCE, _EARNED = 0.75, 30.0, 15.0
# What is wider (m) than a person earns this much faster, and at the most it is never given up.
_WALL, _WALL_EARNS = 0.8, 4.0
# A return that lost its echo this lately (s), this near (m) to something that moves, went with it.
_JUST_NOW, _BESIDE = 1.5, 1.0
# The time (s) that one reading stands for is at least, and at most:
_BRIEFEST, _LONGEST = 0.025, 1.0
# A suspect is waited for this long (s).
_WAIT = 1.0

# What is known of each return. One that is alone may slip between the beams, so it has lives: how
# many beams that should have met it may miss. It gets more of them once it is seen again.
_HEIGHT, _RECORDED, _ECHOED, _PATIENCE, _LIVES, _STATE = range(6)
_FIRST_LIVES, _THIN_LIVES = 1.0, 3.0
# A fleeting return goes at the next update; a disproved one too, unless it is at hand.
_KEPT, _SUSPECT, _FLEETING, _DISPROVED = 0.0, 1.0, 2.0, 3.0


class ObstacleLayer:
    """The returns of the last reading, followed by older ones, the newest first.

    Args:
        horizon: Returns beyond it are not recorded, and at three times it they are forgotten.
        lifetime: The age at which a return that is out of view is forgotten.
        nearby: Within this distance of the robot, age alone forgets nothing.

    Attributes:
        points: Rows of (x, y), without the suspects.
        tentative: Those to keep clear of, but not to plan round: they are on something that
            moves, or are alone in the very first reading, which has no way to tell speckle.
        complete_since: No return from after this time was dropped for lack of room.
    """

    def __init__(
        self, footprint: Footprint, horizon: float, lifetime: float, nearby: float
    ) -> None:
        self._footprint = footprint
        self._horizon, self._lifetime, self._nearby = horizon, lifetime, nearby
        self.points: Array = np.zeros((0, 2))
        self.tentative: Mask = np.zeros(0, bool)
        self.complete_since = self._updated = -math.inf
        self._places, self._facts = self.points, np.zeros((0, 6))
        self._earlier: deque[Observation] = deque(maxlen=2)

    def assume(self, points: Array, now: float) -> None:
        """Remember rows of x, y and z that were never measured, until a reading disproves them."""
        facts = np.tile([0.0, now, now, _FIRST_PATIENCE, 0.0, _KEPT], (len(points), 1))
        facts[:, _HEIGHT] = points[:, 2]
        self._places = np.concatenate([points[:, :2], self._places])
        self._facts = np.concatenate([facts, self._facts])

    def forget(self, points: Array) -> None:
        """Drop, at the next update, the returns that share a cell with any of these points."""
        if len(points):
            cells = np.zeros(2 << len(points).bit_length(), np.int64)
            _forget(np.ascontiguousarray(points), cells, self._places, self._facts)

    def update(self, view: Observation, pose: Pose, now: float, moving: Mask | None = None) -> None:
        """Take in a reading that was made with the robot at `pose`.

        Args:
            moving: The returns that are on something that moves. They last until the next update.
        """
        fresh = len(view.returns)
        moving = np.zeros(fresh, bool) if moving is None else moving
        facts = np.empty((fresh + len(self._facts), 6))
        facts[fresh:] = self._facts
        sight = view.look(self._places, self._facts[:, _HEIGHT].copy())
        elapsed = min(max(now - self._updated, _BRIEFEST), _LONGEST)
        _record(view.heights, view.widths, self._strays(view), now, facts)
        _weigh(*sight, view.widths, (now, elapsed), facts)
        if moving.any():
            _follow_moving(view.returns[moving], sight.verdicts, self._places, now, facts[fresh:])
        facts[:fresh, _STATE][moving | view.unsure] = _FLEETING

        places = np.concatenate([view.returns, self._places])
        flags = np.zeros(len(places), bool)
        flags[:fresh] = moving if self._earlier else view.widths == 0
        points, cells = np.empty_like(places), np.zeros(2 << len(places).bit_length(), np.int64)
        body, sensor = self._footprint, middle(view.fan)[:2]
        robot = pose, body.corners, body.rounding, self._nearby
        limits = sensor, self._horizon, now, self._lifetime
        count, shown, complete_since = _sift(
            places, facts, fresh, cells, robot, limits, points, flags
        )
        self.complete_since = max(self.complete_since, complete_since)
        self._places, self._facts = places[:count], facts[:count]
        self.points, self.tentative = points[:shown], flags[:shown]
        self._earlier.append(view)
        self._updated = now

    def _strays(self, view: Observation) -> Mask:
        """Tell which returns are alone, and where one of the last readings met nothing.

        The very last may have had speckle of its own in the way.
        """
        strays: Mask = view.widths == 0
        points, heights = view.returns[strays], view.heights[strays]
        empty = np.zeros(len(points), bool)
        for earlier in self._earlier:
            if not empty.all():
                empty |= earlier.look(points, heights).verdicts >= SILENT
        strays[strays] = empty
        return strays


@compiled_lean
def _record(heights: Array, widths: Array, strays: Mask, now: float, facts: Array) -> None:
    """Write what is known of the fresh returns, by this reading alone, to the first rows."""
    for i in range(len(heights)):
        facts[i, _HEIGHT], facts[i, _RECORDED], facts[i, _ECHOED] = heights[i], now, now
        facts[i, _PATIENCE] = _FIRST_PATIENCE
        facts[i, _LIVES] = 0.0 if widths[i] else _FIRST_LIVES
        facts[i, _STATE] = _SUSPECT if strays[i] else _KEPT


@compiled_lean
def _weigh(
    verdicts: Indices,
    matches: Indices,
    chances: Array,
    widths: Array,
    times: tuple[float, float],
    facts: Array,
) -> None:
    """Add a reading's evidence to the old returns, and hand theirs on to the fresh ones."""
    now, elapsed = times
    for k in range(len(verdicts)):
        i = len(widths) + k
        if facts[i, _STATE] == _FLEETING:
            continue
        may_be_speckle = facts[i, _LIVES] > 0 and facts[i, _PATIENCE] <= _FIRST_PATIENCE
        if verdicts[k] == HIT:
            match = max(matches[k, 0], matches[k, 1])
            wall = match >= 0 and widths[match] > _WALL
            patience = facts[i, _PATIENCE]
            patience += min(elapsed, 0.25) * _EARNED * (_WALL_EARNS if wall else 1.0)
            if _MOST_PATIENCE < patience < math.inf:
                patience = math.inf if wall else _MOST_PATIENCE
            for j in (i, matches[k, 0], matches[k, 1]):
                if j >= 0:
                    facts[j, _PATIENCE], facts[j, _ECHOED] = max(facts[j, _PATIENCE], patience), now
                    facts[j, _LIVES] = _THIN_LIVES if facts[j, _LIVES] > 0 else 0.0
                    facts[j, _STATE] = _KEPT
        elif verdicts[k] == THROUGH:
            facts[i, _LIVES] -= chances[k]
        elif verdicts[k] == SILENT:
            facts[i, _PATIENCE] -= elapsed
            if facts[i, _STATE] == _SUSPECT:
                facts[i, _LIVES] -= chances[k]
        missed = verdicts[k] == THROUGH or facts[i, _STATE] == _SUSPECT
        if (missed and facts[i, _LIVES] <= 0) or facts[i, _PATIENCE] <= 0:
            facts[i, _STATE] = _FLEETING if may_be_speckle else _DISPROVED


@compiled_lean
def _follow_moving(
    moving: Array, verdicts: Indices, places: Array, now: float, facts: Array
) -> None:
    """Give up the returns that someone has just walked away from, however long they had stood."""
    for i in range(len(places)):
        lately = now - facts[i, _ECHOED] <= _JUST_NOW
        if verdicts[i] == SILENT and lately and facts[i, _PATIENCE] < math.inf:
            for j in range(len(moving)):
                x, y = moving[j, 0] - places[i, 0], moving[j, 1] - places[i, 1]
                if x * x + y * y < _BESIDE**2:
                    facts[i, _STATE] = _FLEETING
                    break


@compiled_lean
def _find(cells: Indices, x: float, y: float, height: float) -> tuple[int, int]:
    """Return the key of a point's cell, and its slot in a hash table whose size is 2 to a power."""
    column, row = math.floor(x * _PER_METRE), math.floor(y * _PER_METRE)
    layer = math.floor(height / LAYER)
    key = (1 << 62) + ((layer & 0xFF) << 48) + ((column & 0xFFFFFF) << 24) + (row & 0xFFFFFF)
    slot = (column * 40503 + row * 9973 + layer * 6151) & (len(cells) - 1)
    while cells[slot] != 0 and cells[slot] != key:
        slot = (slot + 1) & (len(cells) - 1)
    return key, slot


@compiled_lean
def _forget(points: Array, cells: Indices, places: Array, facts: Array) -> None:
    for i in range(len(points)):
        key, slot = _find(cells, points[i, 0], points[i, 1], 0.0)
        cells[slot] = key
    for i in range(len(places)):
        key, slot = _find(cells, places[i, 0], places[i, 1], 0.0)
        if cells[slot] == key:
            facts[i, _STATE] = _FLEETING


@compiled_lean
def _sift(
    places: Array,
    facts: Array,
    fresh: int,
    cells: Indices,
    robot: tuple[Pose, Array, float, float],
    limits: tuple[tuple[float, float], float, float, float],
    points: Array,
    flags: Mask,
) -> tuple[int, int, float]:
    """Move the returns worth keeping to the front, in order, and copy all but suspects to `points`.

    Returns the numbers of both, and when the newest was recorded that found no room.
    """
    pose, corners, rounding, nearby = robot
    sensor, horizon, now, lifetime = limits
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    kept, shown, dropped = 0, 0, -math.inf
    for i in range(len(places)):
        x, y, state, age = places[i, 0], places[i, 1], facts[i, _STATE], now - facts[i, _RECORDED]
        key, slot = _find(cells, x, y, facts[i, _HEIGHT])
        distance = math.sqrt((x - sensor[0]) ** 2 + (y - sensor[1]) ** 2)
        if distance > (horizon if i < fresh else 3 * horizon):
            continue
        if i >= fresh:
            if state == _FLEETING or cells[slot] == key or (state == _SUSPECT and age > _WAIT):
                continue
            gap = math.inf
            if distance <= nearby:
                ahead, left = to_frame(pose, cos, sin, x, y)
                gap = clearance(corners, rounding, ahead, left)[0]
            if gap <= 0 or (distance > nearby and age > lifetime):
                continue
            if state == _DISPROVED:
                if gap > _AT_HAND or age > _GRACE:
                    continue
                facts[i, _STATE] = _KEPT
            if kept >= CAPACITY + fresh and distance > 2 * nearby:
                dropped = max(dropped, facts[i, _RECORDED])
                continue
        if facts[i, _STATE] == _KEPT:
            cells[slot] = key
        if state != _SUSPECT:
            points[shown, 0], points[shown, 1], flags[shown] = x, y, flags[i]
            shown += 1
        places[kept, 0], places[kept, 1] = x, y
        for column in range(facts.shape[1]):
            facts[kept, column] = facts[i, column]
        kept += 1
    return kept, shown, dropped
