"""A best-first search over held inputs, which can stop at any point and go on later.

It prefers nodes that are quick to reach and near the goal, and puts off those in places that it
has often visited, so it fills a cup and then leaves it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.control.predictive.heuristic import Distances, grid_stages
from clfcbf_ros.control.predictive.plan import DURATION, START, Model
from clfcbf_ros.control.predictive.verifier import cross
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled, compiled_lean
from clfcbf_ros.model.checks import Array

# What `grow` returns in place of a node.
PAUSED, EXHAUSTED = -1, -2
# The columns of a node's links, and the entries of a tree's counters.
_PARENT, _DRAW, DEPTH = range(3)
_NODES, _OPEN, _DRAWN = range(3)

_CAPACITY, _DRAWS, _CHILDREN = 60_000, 1021, 8
_DRAW_STRIDE, _NO_GAIN = 389, 0.05
_CELL_BITS, _PLACE_BITS = 20, 15
# In half ranges: the cell in which there is room for one node, along a state with a goal and along
# any other. An input is held until the state has crossed a few cells.
_CELL, _OTHER_CELL, _EDGE_CELLS, _PLACE_CELLS = 0.04, 0.2, 2.2, 2.0
# It looks this far beyond the range of states, the root and the goal, and a turn more for an angle.
_OUTSIDE = 1.0
# No cell is shorter than this share of the travel.
_LEAST_CELL = 0.5
# A node's rank is its depth, plus this many times the stages to the goal, plus the boredom.
_GREED = 3.0
# Trees take turns with these: by how much the cells are finer, the boredom in longest edges, and
# the largest input where there is no limit.
_STYLES = ((1, 0.1, 1), (1, 0.5, 3), (2, 0.2, 8), (1, 0.02, 1), (4, 1.0, 3))
# From full speed, the way to a stop is about this share of the horizon.
_BRAKING = 0.4
# The share of each margin that a path keeps.
_CLEARANCE = 0.7
# A node is reported if it is nearer to the goal, by this factor, than the last that was. That
# distance grows again with each expansion.
_NEARER, _RELAXATION = 0.6, 1.0005


class Tree(NamedTuple):
    """The state of a search.

    Attributes:
        nodes: For each, its state, and the lowest h there in margins.
        links: For each, its parent, the input that led from there, and the stages from the root.
        queue: A binary heap of (rank, node).
        taken, visits: Hash tables of the cells that have a node, and of the visits to each place.
        inputs: Seeded inputs, which are tried in turn.
        gain, steered: The first `steered` of those are offsets to the feedback  gain·x.
        cells: The size of a cell along each state.
        goal, reach: The goal, and the semi-axes of the ellipsoid that counts as reaching it.
        nearest: The distance, in stages, within which a node is reported.
        horizon: The planner's, in stages.
        stops: Whether the model is to stop at the goal.
        time: The time at the root (s).
        longest: The most stages for which an input is held.
        boredom: What each earlier visit to its place adds to a node's rank.
        strict: Whether each stage is verified, and not only sampled.
        deepest: The most stages that a way to the goal may take.
    """

    nodes: Array
    links: NDArray[np.int32]
    queue: Array
    taken: NDArray[np.uint8]
    visits: NDArray[np.int32]
    counters: NDArray[np.int64]
    inputs: Array
    gain: Array
    cells: Array
    goal: Array
    reach: Array
    nearest: Array
    horizon: int
    stops: bool
    time: float = 0.0
    steered: int = 0
    longest: int = 1
    boredom: float = 0.0
    strict: bool = False
    deepest: float = math.inf


def empty_tree(model: Model, horizon: int, gain: Array | None) -> Tree:
    """Return the memory of a search, written once so that no step waits for the system.

    `gain` is feedback that brings the model to rest, if it can rest.
    """
    return Tree(
        np.ones((_CAPACITY, model.n + 1)),
        np.ones((_CAPACITY, 3), np.int32),
        np.ones((_CAPACITY, 2)),
        np.ones(1 << _CELL_BITS, np.uint8),
        np.ones(1 << _PLACE_BITS, np.int32),
        np.zeros(3, np.int64),
        np.zeros((_DRAWS, model.m)),
        np.zeros((model.m, model.n)) if gain is None else gain,
        cells=np.ones(model.n),
        goal=np.zeros(0),
        reach=np.zeros(0),
        nearest=np.zeros(1),
        horizon=horizon,
        stops=gain is not None,
    )


def replanted(model: Model, tree: Tree, root: Array, usual: Array, seed: int) -> Tree:
    """Clear the tree down to a new root. Each `seed` gives other inputs, cells and boredom.

    The inputs are at a limit, near the `usual` one, or anywhere. Held inputs soon upset a model
    that is unstable, so some are feedback that steers towards the speeds of a random state.
    """
    fineness, boredom, vigour = _STYLES[seed % len(_STYLES)]
    rng, (lower, upper) = np.random.default_rng(seed), np.clip(model.limits[4:], -vigour, vigour)
    kind, inputs = rng.random(tree.inputs.shape), rng.uniform(lower, upper, tree.inputs.shape)
    inputs = np.where(kind < 0.2, lower, np.where(kind < 0.4, upper, inputs))
    inputs = np.where(kind > 0.75, np.clip(usual + 0.1 * (inputs - usual), lower, upper), inputs)
    steered = len(inputs) // 2 if tree.stops else 0
    targets = rng.uniform(-1, 1, (steered, model.n)) * (rng.random((steered, model.n)) < 0.5)
    unsteered = np.linalg.norm(tree.gain, axis=1) < _NO_GAIN
    inputs[:steered] = np.where(unsteered, inputs[:steered], usual - targets @ tree.gain.T)
    longest = max(tree.horizon // 4, 4)
    cells = np.where(np.arange(model.n) < len(tree.goal), _CELL, _OTHER_CELL)
    cells = (
        np.clip(cells, _LEAST_CELL * model.travel, longest * model.travel / _EDGE_CELLS) / fineness
    )
    tree.taken[:], tree.visits[:], tree.counters[:] = 0, 0, (1, 1, 0)
    tree.nodes[0], tree.links[0], tree.queue[0] = [*root, -np.inf], (-1, 0, 0), (0, 0)
    nearest = np.array([_NEARER * tree.horizon])
    return tree._replace(
        inputs=inputs,
        steered=steered,
        cells=cells,
        nearest=nearest,
        longest=longest,
        boredom=boredom * longest,
    )


@compiled
def path_to(model: Model, tree: Tree, node: int) -> Array:
    """Return the stages from the root to a node."""
    stages = np.zeros((tree.links[node, DEPTH], model.n + model.m + 2))
    values = np.zeros(model.n + 2 * model.q)
    while node:
        parent = tree.links[node, _PARENT]
        for i in range(model.n):
            values[i] = tree.nodes[parent, i]
        for k in range(tree.links[parent, DEPTH], tree.links[node, DEPTH]):
            for i in range(model.n):
                stages[k, i] = values[i]
            _simulate(model, tree, tree.links[node, _DRAW], k, stages[k], values)
        node = parent
    return stages


@compiled_lean
def _simulate(model: Model, tree: Tree, draw: int, depth: int, stage: Array, values: Array) -> None:
    """Complete a stage that has its state, with one of the tree's inputs, and run through it."""
    n = model.n
    for j in range(model.m):
        u = tree.inputs[draw, j]
        for i in range(n if draw < tree.steered else 0):
            u += tree.gain[j, i] * stage[i]
        stage[n + j] = min(max(u, model.limits[4, j]), model.limits[5, j])
    stage[START], stage[DURATION] = tree.time + depth * model.stage_time, model.stage_time
    call(model.stage, stage, model.parameters, values)


@compiled
def grow(model: Model, tree: Tree, distances: Distances, allowed: int) -> tuple[int, int]:
    """Expand nodes until one is at the goal or newly near it, or `allowed` stages are simulated.

    Returns that node, PAUSED or EXHAUSTED, and the number of stages.
    """
    n, m, q, counters = model.n, model.m, model.q, tree.counters
    stage, values = np.zeros(n + m + 2), np.zeros(n + 2 * q)
    piece, result, floors = np.zeros(2 * n + m + 2), np.zeros(n + 1 + 2 * q), np.zeros(q)
    spent, found = 0, PAUSED
    while found == PAUSED and spent < allowed:
        if not counters[_OPEN] or counters[_NODES] + _CHILDREN > len(tree.nodes):
            return EXHAUSTED, spent
        rank, parent, before = tree.queue[0, 0], int(tree.queue[0, 1]), counters[_NODES]
        _pop(tree)
        tree.nearest[0] = min(tree.nearest[0] * _RELAXATION, _NEARER * tree.horizon)
        for _ in range(_CHILDREN):
            counters[_DRAWN] += 1
            for i in range(n):
                stage[i] = tree.nodes[parent, i]
            stages, lowest, work = _hold(model, tree, parent, stage, values, floors, piece, result)
            spent += work
            if stages and _add(model, tree, distances, parent, stage, stages, lowest):
                found = counters[_NODES] - 1
        if counters[_NODES] > before or counters[_DRAWN] < len(tree.inputs):
            _push(tree, rank + 2 * tree.longest, parent)  # It may have more to give.
    return found, spent


@compiled_lean
def _hold(
    model: Model,
    tree: Tree,
    parent: int,
    stage: Array,
    values: Array,
    floors: Array,
    piece: Array,
    result: Array,
) -> tuple[int, float, int]:
    """Move `stage` on under an input. Return the stages (0 if unsafe), lowest h and work."""
    n, q, work = model.n, model.q, 1
    lowest = tree.nodes[parent, -1]
    for count in range(1, tree.longest + 1):
        _simulate(model, tree, _draw(tree), tree.links[parent, DEPTH] + count - 1, stage, values)
        # A path that begins within a margin may stay there, but come no nearer.
        least, lowest = min(_CLEARANCE, lowest), np.inf
        work += 1
        for b in range(2 * q):
            h = values[n + b] / model.margins[b % q]
            if not (h >= 0 and h - model.tightening[b % q] >= least):
                return 0, 0.0, work
            lowest = min(lowest, h - model.tightening[b % q])
        if tree.strict:
            for a in range(n + model.m):
                piece[a] = stage[a]
            safe, pieces = cross(model, stage, 0.0, False, True, floors, piece, result)
            work += pieces
            if not safe:
                return 0, 0.0, work
        moved = 0.0
        for i in range(n):
            stage[i] = values[i]
            moved += ((values[i] - tree.nodes[parent, i]) / tree.cells[i]) ** 2
        if not moved < np.inf:
            return 0, 0.0, work
        if moved >= _EDGE_CELLS**2 or _distance(tree, stage, tree.reach) < 1:
            break
    return count, lowest, work


@compiled_lean
def _draw(tree: Tree) -> int:
    """Return which input is being tried."""
    return int(tree.counters[_DRAWN] * _DRAW_STRIDE % len(tree.inputs))


@compiled_lean
def _distance(tree: Tree, x: Array, units: Array) -> float:
    total = 0.0
    for i in range(len(tree.goal)):
        total += ((x[i] - tree.goal[i]) / units[i]) ** 2
    return math.sqrt(total)


@compiled_lean
def _add(
    model: Model,
    tree: Tree,
    distances: Distances,
    parent: int,
    stage: Array,
    stages: int,
    lowest: float,
) -> bool:
    """Make a node, unless its cell has one. Return whether it is to be reported."""
    there = _distance(tree, stage, tree.reach) < 1
    cell, place = int(there), 0
    for i in range(model.n):
        needed = max(abs(tree.nodes[0, i]), abs(tree.goal[i]) if i < len(tree.goal) else 0.0, 1.0)
        if abs(stage[i]) > needed + _OUTSIDE + model.turns[i] and model.rest_weights[i]:
            return False
        cell = _mixed(cell, stage[i] / tree.cells[i])
        if i < len(tree.goal):
            place = _mixed(place, stage[i] / (_PLACE_CELLS * tree.cells[i]))
    cell, place = cell % len(tree.taken), place % len(tree.visits)
    if tree.taken[cell]:
        return False
    node, depth = tree.counters[_NODES], tree.links[parent, DEPTH] + stages
    tree.taken[cell], tree.nodes[node, -1] = 1, lowest
    tree.visits[place] += 1
    tree.counters[_NODES] += 1
    for i in range(model.n):
        tree.nodes[node, i] = stage[i]
    tree.links[node, _PARENT], tree.links[node, _DRAW] = parent, _draw(tree)
    tree.links[node, DEPTH] = depth
    far = max(_distance(tree, stage, model.travel), grid_stages(distances, stage))
    if depth + far > tree.deepest:
        return False
    if tree.stops:  # One that is too fast will overshoot, and has to come back.
        speed = 0.0
        for i in range(len(tree.goal)):
            speed = max(speed, abs(stage[i] - tree.nodes[parent, i]) / (stages * model.travel[i]))
        far += 2 * max(0.0, _BRAKING * tree.horizon * speed**2 - far)
    _push(tree, depth + _GREED * far + tree.boredom * tree.visits[place], node)
    if far < tree.nearest[0]:
        tree.nearest[0] = _NEARER * far
        return True
    return there


@compiled_lean
def _mixed(key: int, coordinate: float) -> int:
    """Return a hash of a key and one more cell index."""
    mixed = (key + int(np.floor(min(max(coordinate, -1e9), 1e9)))) * 1_000_003
    return (mixed ^ (mixed >> 17)) & ((1 << 40) - 1)


@compiled_lean
def _push(tree: Tree, rank: float, node: int) -> None:
    queue, hole = tree.queue, tree.counters[_OPEN]
    tree.counters[_OPEN] += 1
    while hole and queue[(hole - 1) // 2, 0] > rank:
        above = (hole - 1) // 2
        queue[hole, 0], queue[hole, 1], hole = queue[above, 0], queue[above, 1], above
    queue[hole, 0], queue[hole, 1] = rank, node


@compiled_lean
def _pop(tree: Tree) -> None:
    tree.counters[_OPEN] -= 1
    queue, last, hole = tree.queue, tree.counters[_OPEN], 0
    while 2 * hole + 1 < last:
        below = 2 * hole + 1
        below += below + 1 < last and queue[below + 1, 0] < queue[below, 0]
        if queue[last, 0] <= queue[below, 0]:
            break
        queue[hole, 0], queue[hole, 1], hole = queue[below, 0], queue[below, 1], below
    queue[hole, 0], queue[hole, 1] = queue[last, 0], queue[last, 1]
