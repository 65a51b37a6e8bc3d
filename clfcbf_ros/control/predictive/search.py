"""Looks for a plan through the goal, a little in each period, while the model follows its own.

The tree's root is a state that the present plan will reach. From a node near the goal the optimiser
finds the rest of the way and an ending. The three parts, joined, are verified as one plan.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clfcbf_ros.control.predictive.heuristic import Grid, grid_stages
from clfcbf_ros.control.predictive.optimiser import GUESS, Objective
from clfcbf_ros.control.predictive.plan import (
    DURATION,
    START,
    Model,
    Plan,
    run_through,
    set_times,
)
from clfcbf_ros.control.predictive.planner import Planner
from clfcbf_ros.control.predictive.tree import DEPTH, EXHAUSTED, Tree, grow, path_to, replanted
from clfcbf_ros.model.checks import Array

# A plan aims for this share of the tolerance, and is on course within the second.
_AIM, _ON_COURSE = 0.6, 0.95
_GOAL_WEIGHT, _EFFORT = 3.0, 0.01
# The way on from a node is given up after so many rounds of iterations, or when one gains little.
_ROUNDS, _ITERATIONS, _PROGRESS = 8, 5, 0.97
# It is given this many times the stages that it takes at full speed, and in later trees more.
_LEISURE, _STRETCHES = 2.0, (1, 1, 3, 3, 8)
# The goal is in sight of the root if the grid's way is no more than this much longer.
_DETOUR = 1.1
# In its first rounds the barriers are softer, which lets it take longer steps.
_CAUTIONS = (0.003, 0.06)
_LEAST_JOIN_ITERATIONS, _JOIN_ITERATIONS, _ATTEMPTS_TO_STAY = 2, 10, 30
# A tree is kept if the model waits this near its root, in resolutions.
_SAME_ROOT = 2.0
# What a node costs besides its stage, in operations, and what a new tree does.
_NODE_WORK, _TREE_WORK = 150, 1e6
# It reports no route after this long (s) or a horizon, or twice that unless some trees are used up.
_PATIENCE, _TREES_BEFORE_NO_ROUTE = 4.0, 2


class Goal(NamedTuple):
    """A ball round a point of the first states, in scaled units."""

    centre: Array
    radii: Array

    def miss(self, states: Array) -> float:
        """Return the least distance of any row from the centre, in radii."""
        offsets = (states[:, : len(self.centre)] - self.centre) / self.radii
        return float((offsets * offsets).sum(axis=1).min()) ** 0.5

    def holds(self, x: Array) -> bool:
        """Return whether a state is in the ball."""
        return math.hypot(*((x[: len(self.centre)] - self.centre) / self.radii).tolist()) <= 1

    def stages_from(self, x: Array, model: Model) -> float:
        """Return how many stages the straight way from a state takes at full speed."""
        count = len(self.centre)
        return float(np.linalg.norm((x[:count] - self.centre) / model.travel[:count]))

    def on_course(self, plan: Plan) -> bool:
        """Return whether the plan passes through the ball."""
        return plan.arrival >= 0 and self.miss(plan.stages) <= _ON_COURSE

    def objective(self, planner: Planner) -> Objective:
        """Return the objective that draws a plan here."""
        centre, weights, count = *np.zeros((2, planner.model.n)), len(self.centre)
        centre[:count] = self.centre
        weights[:count] = (
            _GOAL_WEIGHT / np.maximum(self.radii, planner.model.resolution[:count]) ** 2
        )
        return planner.idle._replace(goal=centre, goal_weights=weights, effort=_EFFORT)


class _Approach(NamedTuple):
    """The way on from a node, while it is being optimised."""

    node: int
    plan: Plan
    cost: float
    rounds: int


class Search:
    """The search for one goal. It starts new trees until one succeeds.

    Attributes:
        deadline: The time before which a plan has to arrive (s).
        periods: For how many periods it has searched.
    """

    def __init__(
        self, planner: Planner, goal: Goal, memory: Tree, grid: Grid, deadline: float = math.inf
    ) -> None:
        self.deadline = deadline
        self._planner, self._goal, self._memory, self._grid = planner, goal, memory, grid
        self._revision = -1
        self._tree: Tree | None = None
        self._approach: _Approach | None = None
        self._lead, self._trees, self._exhausted, self._attempts = 2, 0, 0, 0
        self.periods, self._strict = 0, False

    @property
    def hopeless(self) -> bool:
        """Whether it has looked for any way at all for long, or through all that it can reach."""
        model = self._planner.model
        patience = max(_PATIENCE, self._planner.horizon * model.stage_time)
        patience *= 1 if self._exhausted >= _TREES_BEFORE_NO_ROUTE else 2
        return self.deadline == math.inf and self.periods * model.dt > patience

    def go_on(self, plan: Plan, objective: Objective) -> Plan | None:
        """Spend the planner's work. Return a verified plan to the goal that begins like `plan`."""
        planner, self.periods = self._planner, self.periods + 1
        tree = self._rooted_in(plan)
        each = planner.stages.stage_work + _NODE_WORK
        while planner.work > 0:
            if self._approach is None:
                node, stages = grow(
                    planner.model, tree, self._distances, int(planner.work / each) + 1
                )
                planner.work -= stages * each
                if node == EXHAUSTED:
                    self._tree, self._exhausted = None, self._exhausted + 1
                    break
                if node > 0:
                    self._begin_approach(tree, node)
            elif (ready := self._improve_approach(objective)) is not None:
                if (joined := self._join(plan, tree, ready, objective)) is not None:
                    return joined
                if self._tree is None:
                    break
        return None

    def warm_up(self, plan: Plan) -> None:
        """Run the compiled code once."""
        tree = self._rooted_in(plan)
        grow(self._planner.model, tree, self._distances, 1)
        path_to(self._planner.model, tree, 0)

    def _rooted_in(self, plan: Plan) -> Tree:
        """Return the tree, or a new one if the model is about to pass its root."""
        planner, tree, model = self._planner, self._tree, self._planner.model
        if tree is not None and tree.time > plan.stages[1, START] - model.dt / 2:
            return tree
        root = self._first_stages(plan, self._lead)[-1]
        if tree is not None:
            waits = abs(root[: model.n] - tree.nodes[0, : model.n]) <= _SAME_ROOT * model.resolution
            if waits[model.rest_weights > 0].all() and not planner.scaled.changes_with_time:
                self._tree = tree._replace(time=float(root[START]))
                return self._tree
            self._lead *= 2
            root = self._first_stages(plan, self._lead)[-1]
        goal, time = self._goal, float(root[START])
        tree = self._memory._replace(
            goal=goal.centre,
            reach=_AIM * goal.radii,
            time=time,
            strict=self._strict,
            deepest=(self.deadline - time) / model.stage_time - planner.horizon / 2,
        )
        tree = self._tree = replanted(
            model, tree, root[: model.n], planner.usual_input, self._trees
        )
        planner.work -= _TREE_WORK
        if self._revision != (revision := planner.scaled.system.revision):
            self._distances = self._grid.distances(model, root[: model.n], goal.centre)
            self._revision, planner.work = revision, planner.work - self._grid.work
        self._trees, self._approach = self._trees + 1, None
        in_sight = _DETOUR * goal.stages_from(root, model) + 1
        if grid_stages(self._distances, root) <= in_sight:
            self._begin_approach(tree, 0)
        return tree

    def _first_stages(self, plan: Plan, count: int) -> Array:
        """Return that many stages of a plan and the state after them, past its end if need be."""
        model, free = self._planner.model, plan.free
        stages = plan.stages[np.minimum(np.arange(count + 1), free)]
        stages[free:, DURATION] = model.stage_time
        if not plan.ending.stages:
            stages[free:, model.n : START] = plan.stages[free - 1, model.n : START]
        set_times(stages, plan.stages[0, START])
        if plan.ending.stages:
            run_through(model, stages[free:])
        return stages

    def _must_stay(self) -> bool:
        """Return whether only a plan that rests at the goal will do, as it does at first."""
        return not self._planner.endings[0].stages and self._attempts < _ATTEMPTS_TO_STAY

    def _begin_approach(self, tree: Tree, node: int) -> None:
        planner, model = self._planner, self._planner.model
        x, time = (
            tree.nodes[node, : model.n],
            tree.time + tree.links[node, DEPTH] * model.stage_time,
        )
        ending = planner.endings[self._attempts % len(planner.endings)]
        if self._goal.miss(x[None]) < _AIM:
            arrival = planner.horizon // 2 if self._must_stay() else 0
        else:
            stages = max(planner.horizon, _LEISURE * self._goal.stages_from(x, model))
            stages *= _STRETCHES[self._attempts % len(_STRETCHES)] if self._trees > 1 else 1
            arrival = max(planner.horizon, min(int(stages), planner.affordable(_ITERATIONS)))
        if self._attempts % 2 and not ending.stages:  # To stop first may be to fall over.
            plan = planner.guess_at_goal(x, time, self._goal.objective(planner), arrival)
        else:
            plan = planner.first_guess(x, time, ending, arrival + planner.horizon, model.stage_time)
        self._attempts += 1
        self._approach = _Approach(node, plan._replace(arrival=arrival), np.inf, 0)

    def _improve_approach(self, objective: Objective) -> _Approach | None:
        """Optimise the way on from a node once more. Return it if it is good enough."""
        assert self._approach is not None
        approach, self._approach = self._approach, None
        caution = _CAUTIONS[approach.rounds] if approach.rounds < len(_CAUTIONS) else 1.0
        aim = objective._replace(caution=caution)
        score = self._planner.improve(approach.plan, aim, _ITERATIONS, _ITERATIONS)
        states = approach.plan.stages[-1 if self._must_stay() else 0 :]
        if score.promising and self._goal.miss(states) <= _ON_COURSE:
            return approach
        if approach.rounds < _ROUNDS and score.cost < _PROGRESS * approach.cost:
            self._approach = approach._replace(
                cost=score.cost if caution == 1 else np.inf, rounds=approach.rounds + 1
            )
        return None

    def _join(self, plan: Plan, tree: Tree, approach: _Approach, aim: Objective) -> Plan | None:
        """Return the plan to the root, the path to the node and the way on, if that is verified."""
        planner, model, last = self._planner, self._planner.model, approach.plan
        n, whole = model.n, (tree.time - plan.stages[2, START]) / model.stage_time
        first = self._first_stages(plan, 1 if whole < -1e-3 else 2 + round(whole))
        if not planner.scaled.changes_with_time:  # It need not wait at the root.
            offsets = abs(first[:, :n] - first[-1, :n]) / model.resolution
            first = first[: max(1, int((offsets.max(axis=1) <= 0.01).argmax())) + 1]
        stages = np.r_[first[:-1], path_to(model, tree, approach.node), last.stages]
        set_times(stages, plan.stages[0, START])
        arrival = len(stages) - len(last.stages) + last.arrival
        if stages[arrival, START] > self.deadline:
            return None
        gains = np.zeros((len(stages) - 1, model.m, n))
        joined = Plan(stages, gains, last.forces, last.ending, arrival)
        planner.improve(joined, aim, 0, 0, GUESS)
        score = planner.improve(joined, aim, 0, 0)
        if not (score.promising and self._goal.on_course(joined)):
            score = planner.improve(joined, aim, _LEAST_JOIN_ITERATIONS, _JOIN_ITERATIONS)
        if not (score.promising and self._goal.on_course(joined)):
            return None
        if planner.verified(joined, aim.now):
            return joined
        if not self._strict:  # The path has jumped something between its samples.
            self._tree, self._strict = None, True
        return None
