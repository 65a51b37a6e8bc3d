"""A linear or traced plant's motion under a held input, and the closed loop around it, compiled."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from clfcbf_ros.control.result import INFEASIBLE, INVALID_STATE, OK, SOLVER_FAILED
from clfcbf_ros.control.sizes import in_use
from clfcbf_ros.control.step import NOTHING, step
from clfcbf_ros.jit.compiler import compiled_inline, compiled_lean
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.obstacles import stack
from clfcbf_ros.model.obstacles.distances import Point, displacement, plus, prism_plane, spatial
from clfcbf_ros.model.obstacles.pieces import WIDTH, piece_rows, piece_table
from clfcbf_ros.model.plants import LinearPlant
from clfcbf_ros.model.predictive import PredictiveSettings
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.simulation.judge import DIVERGED, RUNNING, Judge, observe
from clfcbf_ros.tracing.flow import POINTS, integrate

# The barriers are evaluated this many times in each period.
SUBSAMPLES = 2 * POINTS


class World(NamedTuple):
    """A plant among a scenario's barriers, as the compiled loop reads them.

    Attributes:
        flows: Φ at each of the `SUBSAMPLES` times in a period, and `span` its greatest norm.
        centers: With `hessians` and `velocities`, the ellipsoids in the whole state.
        pieces: The polygons' table, in a space of this `dimension`.
        sweep: The farthest that an obstacle moves in one period.
        rooms: For each ellipsoid and then each piece; see `advance`.
        limits: Bounds on single states, each as (index, lowest, highest).
        flow: The integrator's memory, for a plant that is not linear. It writes `path`.
    """

    A: Array
    B: Array
    dt: float
    flows: Array
    span: float
    centers: Array
    hessians: Array
    velocities: Array
    pieces: Array
    dimension: int
    sweep: float
    rooms: Array
    limits: Array
    flow: Array | None
    path: Array


def world_of(scenario: Scenario, flow: Array | None = None) -> World:
    """Return the arrays of a scenario, whose plant is linear or else has this integrator."""
    plant, n = scenario.plant, scenario.plant.state_dim
    d, dt, ellipsoids = scenario.dimension, scenario.simulation.dt, scenario.ellipsoids.values()
    centers, hessians = stack(list(ellipsoids), d)
    velocities = np.reshape(
        [np.zeros(d) if e.velocity is None else e.velocity for e in ellipsoids], (-1, d)
    )
    none, rest = (0, 0), (0, plant.state_dim - d)
    pieces = piece_table(scenario.polygons) if scenario.polygons else np.zeros((1, WIDTH))
    speeds = [
        np.linalg.norm(each.velocity) for each in scenario.barriers if each.velocity is not None
    ]
    A, B, flows = np.zeros((n, n)), np.zeros((n, plant.input_dim)), np.zeros((SUBSAMPLES, n, n))
    if isinstance(plant, LinearPlant):
        A, B, flows = plant.A.copy(), plant.B.copy(), plant.flows(dt, SUBSAMPLES)
    return World(
        A,
        B,
        dt,
        flows,
        float(np.linalg.norm(flows, 2, axis=(1, 2)).max()),
        np.pad(centers, (none, rest)),
        np.pad(hessians, (none, rest, rest)),
        np.pad(velocities, (none, rest)),
        pieces,
        d,
        dt * float(max(speeds, default=0.0)),
        np.zeros(len(centers) + len(piece_rows(pieces))),
        np.array((scenario.predictive or PredictiveSettings()).state_limits),
        flow,
        np.zeros((SUBSAMPLES, n)),
    )


@compiled_inline
def _barrier(world: World, i: int, x: Array, n: int, time: float) -> tuple[float, float]:
    """Return h and ‖∇h‖² of ellipsoid i at x, or those of a piece if i is past the last."""
    if i >= len(world.centers):
        return _distance(
            world.pieces, i - len(world.centers), spatial(x, world.dimension), time
        ), 1.0
    value, steepness, center, velocity = -0.5, 0.0, world.centers[i], world.velocities[i]
    for j in range(n):
        slope = 0.0
        for c in range(n):
            slope += world.hessians[i, j, c] * (x[c] - center[c] - time * velocity[c])
        value += 0.5 * slope * (x[j] - center[j] - time * velocity[j])
        steepness += slope**2
    return value, steepness


@compiled_lean
def _distance(pieces: Array, i: int, x: Point, time: float) -> float:
    return prism_plane(pieces, i, plus(x, -1.0, displacement(pieces, i, time)))[0]


@compiled_lean
def follow(flow: Array, x: Array, u: Array, t: float, dt: float, path: Array) -> bool:
    """Write a traced plant's states at the `SUBSAMPLES` times. False if the state escapes."""
    n = path.shape[1]
    error = integrate(flow, x, u, n, t, dt / 2, path[:POINTS], 0.0)
    if not math.isnan(error):
        error = integrate(flow, path[POINTS - 1], u, n, t + dt / 2, dt / 2, path[POINTS:], 0.0)
    return not math.isnan(error)


@compiled_inline
def _move(judge: Judge, world: World, flow: Array | None, k: int, result: Array) -> None:
    """Write the state at the period's k-th sample."""
    n = in_use(judge.x, judge.n)
    for j in range(n):
        if flow is None:
            entry = judge.x[j]
            for c in range(n):
                entry += world.flows[k, j, c] * judge.velocity[c]
            result[j] = entry
        else:
            result[j] = world.path[k, j]


@compiled_inline
def advance(judging: Any, world: World, flow: Array | None, u: Array, infeasible: bool) -> int:
    """Hold `u` for one period, and return the judge's verdict.

    h is convex, so it lies above its tangent plane at the period's end. That gives each obstacle
    a room: how far the state has to travel before this h can set a new lowest. An obstacle is
    looked at only when its room is used up, and between samples only when the room is small.

    `flow` is the world's. As an argument, it lets numba compile only one kind of plant.
    """
    A, B, rooms = world.A, world.B, world.rooms
    judge = judging[0]
    now = judge.began + judge.steps * world.dt
    n, end, between, square = in_use(judge.x, judge.n), judge.end, judge.between, 0.0
    if flow is None:
        for c in range(n):
            entry = 0.0
            for j in range(n):
                entry += A[c, j] * judge.x[j]
            for j in range(in_use(judge.x, B.shape[1])):
                entry += B[c, j] * u[j]
            judge.velocity[c] = entry
            square += entry**2
        travel = world.span * math.sqrt(square)
    else:
        if not follow(flow, judge.x, u, now, world.dt, world.path):
            return escape(judge)
        for k in range(SUBSAMPLES):
            entry = 0.0
            for j in range(n):
                entry += (world.path[k, j] - judge.x[j]) ** 2
            square = max(square, entry)
        travel = math.sqrt(square)
    _move(judge, world, flow, SUBSAMPLES - 1, end)
    lowest, travel = judge.min_barrier, travel + world.sweep
    judge.unwatched += travel
    if not judge.unwatched < judge.clear:
        clear, used = math.inf, judge.unwatched
        for i in range(len(rooms)):
            room = rooms[i] - used
            if not room > 0:
                value, steepness = _barrier(world, i, end, n, now + world.dt)
                lowest = min(lowest, value)
                room = (value - lowest) / math.sqrt(steepness) if steepness > 0 else 0.0
                for k in range(SUBSAMPLES - 1 if room <= 2 * travel else 0):
                    _move(judge, world, flow, k, between)
                    time = now + (k + 1) * world.dt / SUBSAMPLES
                    lowest = min(lowest, _barrier(world, i, between, n, time)[0])
            rooms[i], clear = room, min(clear, room)
        judge.clear, judge.unwatched = clear, 0.0
    for k in range(SUBSAMPLES if len(world.limits) else 0):
        _move(judge, world, flow, k, between)
        for row in range(len(world.limits)):
            value = between[int(world.limits[row, 0])]
            lowest = min(lowest, value - world.limits[row, 1], world.limits[row, 2] - value)
    return observe(judge, end, lowest, infeasible)


@compiled_lean
def escape(judge: Judge) -> int:
    """Count a period in which the state escaped, and return the judge's verdict."""
    judge.steps += 1
    if judge.outcome == RUNNING:
        judge.outcome = DIVERGED
    return int(judge.outcome)


@compiled_lean
def close_loop(judging: Any, world: World, memory: Any, arrays: Any) -> int:
    """Step the controller and the plant until the run ends, and return OK.

    Returns the controller's status instead at a step that needs Python.

    The QP's `memory` is of two kinds, so it may not be in a tuple with its other `arrays`: numba
    0.60 forgets the start of a long tuple when it chooses the machine code.
    """
    table, rows, targets, points = arrays
    while judging[0].outcome == RUNNING:
        for j in range(memory[0].offers):
            memory[0].offered[j] = judging[0].x[j]
        status = step(memory, table, rows, targets, points, NOTHING)
        if status < 0 or status in (SOLVER_FAILED, INVALID_STATE):
            return status
        advance(judging, world, world.flow, memory[0].u, status == INFEASIBLE)
    return OK
