"""Decides how a run ends, from the states alone, one period at a time and in constant memory."""

from __future__ import annotations

import math
from typing import Annotated, Any

from clfcbf_ros.control.barriers.base import INSIDE
from clfcbf_ros.control.sizes import Struct, Vector, in_use
from clfcbf_ros.jit.compiler import compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.settings import SimulationSettings

OUTCOMES = (
    "reached",
    "deadlock",
    "cycle",
    "diverged",
    "infeasible",
    "collision",
    "timeout",
    "no_route",
)
REACHED, DEADLOCK, CYCLE, DIVERGED, INFEASIBLE, COLLISION, TIMEOUT, NO_ROUTE = range(8)
RUNNING = -1

_PARTS = 6

# Travel still to come, as a share of the distance to the goal, that counts as being at rest: in
# mid-run, where an unstable equilibrium could yet let go, and when the time is up.
_AT_REST, _NEARLY_AT_REST = 1e-7, 2e-3
_RESTING_WINDOWS = 3
# A loop closes if it misses its beginning by less than this share of its size.
_CLOSED = 1e-3
_FAR = 1e3


class Judge(Struct):
    """The settings of a run, and all that is kept of it."""

    n: int
    goal: Vector
    sought: int  # how many of the first states have a goal
    tolerance: float
    reach: float  # of the start and the obstacles, from the goal
    last_step: int
    window: int  # in steps
    patient: bool  # obstacles move or a search runs, so resting or circling decides nothing yet
    began: float  # the obstacles' time at the start
    x: Vector
    steps: int
    outcome: int
    min_barrier: float
    clear: float  # how far the state can travel before any h could fall below that
    unwatched: float  # how far it has travelled since that was worked out
    started_inside: bool
    infeasible_steps: int
    last_infeasible: int
    # One period of a linear plant.
    velocity: Vector
    between: Vector
    end: Vector
    # Coming to rest.
    travel: float
    previous_travel: float
    resting: int
    nearly_resting: int
    # Coming back to a plane through an earlier state.
    anchor: Vector
    heading: Vector
    anchor_step: int
    patience: int
    side: float
    extent: float
    returns: int
    # The greatest distance from the goal in each part of the run.
    farthest: Annotated[Array, lambda room: _PARTS]


def new_judge(n: int, goal: Array, settings: SimulationSettings, room: int) -> Any:
    """Return a one-element array of the judge's record. `restart` readies it for a run."""
    memory = Judge.boxed(room)
    judge: Judge = memory[0]
    judge.n, judge.sought, judge.goal[: len(goal)] = n, len(goal), goal
    judge.tolerance, judge.last_step = settings.goal_tolerance, settings.steps
    judge.window = max(10, min(round(1 / settings.dt), settings.steps // 10))
    return memory


@compiled_lean
def _distance(a: Array, b: Array, n: int) -> float:
    square = 0.0
    for j in range(n):
        square += (a[j] - b[j]) ** 2
    return math.sqrt(square)


@compiled_lean
def restart(judge: Judge, start: Array, barrier: float, reach: float) -> None:
    """Begin a run at `start`, where the lowest h is `barrier`; obstacles lie within `reach`."""
    n = in_use(judge.x, judge.n)
    for j in range(n):
        judge.x[j] = start[j]
    for part in range(_PARTS):
        judge.farthest[part] = 0.0
    distance = _distance(start, judge.goal, min(n, judge.sought))
    judge.reach = max(reach, distance)
    judge.min_barrier, judge.started_inside = barrier, barrier < INSIDE
    judge.steps, judge.infeasible_steps, judge.last_infeasible = 0, 0, 0
    judge.travel, judge.previous_travel, judge.resting, judge.nearly_resting = 0.0, 0.0, 0, 0
    judge.anchor_step, judge.patience, judge.returns = 0, 0, 0
    judge.clear, judge.unwatched, judge.outcome = 0.0, math.inf, RUNNING


@compiled_lean
def _has_stopped(judge: Judge, moved: float, distance: float) -> bool:
    """Extrapolate the travel in successive windows as a geometric series.

    A slow approach to the goal still has the whole distance to come, however slow it is.
    """
    judge.travel += moved
    if judge.steps % judge.window == 0:
        travel, drop = judge.travel, judge.previous_travel - judge.travel
        to_come = travel**2 / drop if drop > 0 else math.inf
        if travel <= 1e-12 * distance:
            to_come = 0.0
        judge.resting = judge.resting + 1 if to_come <= _AT_REST * distance else 0
        nearly = to_come <= _NEARLY_AT_REST * distance
        judge.nearly_resting = judge.nearly_resting + 1 if nearly else 0
        judge.travel, judge.previous_travel = 0.0, travel
    return bool(judge.resting >= _RESTING_WINDOWS)


@compiled_lean
def _has_looped(judge: Judge, x: Array) -> bool:
    """Watch for returns to an anchor, which moves on after ever longer waits."""
    n = in_use(judge.x, judge.n)
    side, came_back = 0.0, False
    for j in range(n):
        side += (x[j] - judge.anchor[j]) * judge.heading[j]
    if judge.patience > 0 and judge.side < 0 <= side:
        share, miss = side / (side - judge.side), 0.0
        for j in range(n):
            miss += (x[j] + share * (judge.x[j] - x[j]) - judge.anchor[j]) ** 2
        came_back = math.sqrt(miss) <= 0.1 * judge.extent
        if came_back:
            judge.returns = judge.returns + 1 if math.sqrt(miss) <= _CLOSED * judge.extent else 0
            if judge.returns >= 2:
                return True
    judge.side = side
    judge.extent = max(judge.extent, _distance(x, judge.anchor, n))
    if came_back or judge.steps - judge.anchor_step > judge.patience:
        if not came_back:
            judge.patience, judge.returns = max(judge.window, 3 * judge.patience // 2), 0
        for j in range(n):
            judge.anchor[j], judge.heading[j] = x[j], x[j] - judge.x[j]
        judge.anchor_step, judge.side, judge.extent = judge.steps, 0.0, 0.0
    return False


@compiled_lean
def _when_time_is_up(judge: Judge) -> int:
    if judge.nearly_resting >= _RESTING_WINDOWS:
        return DEADLOCK
    if judge.returns:
        return CYCLE
    # Diverging: past the start and every obstacle, and gaining distance with no sign of settling.
    far = judge.farthest
    leaving = far[_PARTS - 1] > judge.reach
    for part in range(_PARTS - 2, _PARTS):
        gain, earlier = far[part] - far[part - 1], far[part - 1] - far[part - 2]
        leaving = leaving and earlier > 1e-3 * far[part] and gain >= 0.8 * earlier
    return DIVERGED if leaving else TIMEOUT


@compiled_lean
def observe(judge: Judge, x: Array, barrier: float, infeasible: bool) -> int:
    """Take the state after one period and the lowest h within it. The first outcome stays."""
    n = in_use(judge.x, judge.n)
    judge.steps += 1
    judge.min_barrier = min(judge.min_barrier, barrier)
    if infeasible:
        judge.infeasible_steps += 1
        judge.last_infeasible = judge.steps
    if judge.outcome == RUNNING:
        distance, outcome = _distance(x, judge.goal, min(n, judge.sought)), RUNNING
        part = min((judge.steps - 1) * _PARTS // judge.last_step, _PARTS - 1)
        judge.farthest[part] = max(judge.farthest[part], distance)
        if barrier < INSIDE and not judge.started_inside:
            outcome = COLLISION
        elif distance <= judge.tolerance:
            outcome = REACHED
        elif not distance <= _FAR * max(judge.reach, judge.tolerance):
            outcome = DIVERGED
        elif _has_stopped(judge, _distance(x, judge.x, n), distance) and not judge.patient:
            outcome = DEADLOCK
        elif _has_looped(judge, x) and not judge.patient:
            outcome = CYCLE if judge.extent > judge.tolerance else DEADLOCK
        elif judge.steps >= judge.last_step:
            outcome = _when_time_is_up(judge)
        lately = judge.infeasible_steps and judge.steps - judge.last_infeasible <= judge.window
        if outcome != RUNNING and judge.min_barrier < INSIDE:
            outcome = COLLISION
        elif outcome != RUNNING and outcome != REACHED and lately:
            outcome = INFEASIBLE
        judge.outcome = outcome
    for j in range(n):
        judge.x[j] = x[j]
    return int(judge.outcome)
