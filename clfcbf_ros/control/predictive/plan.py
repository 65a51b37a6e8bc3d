"""A plan, and the numbers that the compiled code shares about the model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled, compiled_lean
from clfcbf_ros.model.checks import Array

# A stage is a row: the state at its start, its input, and then these two, in seconds.
START, DURATION = -2, -1


class Model(NamedTuple):
    """The model as compiled code reads it. States and inputs are scaled to run from −1 to 1.

    Attributes:
        stage: The address of: a stage → its last state, then h in its middle and at its end.
        stage_jacobian: The same → that state's derivatives, a row for each state and input.
        barrier_jacobian: The same → those values' derivatives, a row for each.
        enclosure: A stage and a radius for each state → what `verifier` needs of it.
        parameters: The present values of the user's parameters.
        n, m, q: How many states, inputs and barriers there are.
        dt: The period (s).
        stage_time: The length of a whole stage, which is a multiple of the period (s).
        travel: How far each state can move in a stage.
        resolution: The distance that counts as small, for each state.
        turns: A whole turn of each state that is an angle, and zero for the others.
        rest_weights: 1 / travel for a state that has to come to rest, and zero for the others.
        margins: For each barrier, the h that a plan tries to keep.
        limits: The lower and upper input limits. Then the finite ones that a plan may count on.
            Then those that leave a reserve for the disturbance.
        tightening: For each barrier, the margins that the disturbance adds.
        reaction_time: How far ahead the tightening and the reserve are whole (s).
        push_radius: How far the disturbance can move each state before the next input acts.
        push_depth: How far that can lower each h.
    """

    stage: int
    stage_jacobian: int
    barrier_jacobian: int
    enclosure: int
    parameters: Array
    n: int
    m: int
    q: int
    dt: float
    stage_time: float
    travel: Array
    resolution: Array
    turns: Array
    rest_weights: Array
    margins: Array
    limits: Array
    tightening: Array
    reaction_time: float
    push_radius: Array
    push_depth: Array


class Ending(NamedTuple):
    """A way for a plan to go on for ever: at rest, or round a closed orbit under a held input.

    Attributes:
        stages: Into how many stages the orbit is cut. Zero for rest.
        period: The time once round it (s).
        held: Its input. For rest, one that is typical.
        pins: The value that each state must have where it begins, or NaN if any will do.
        turn: What once round adds to each state, which is zero but for angles.
    """

    stages: int
    period: float
    held: Array
    pins: Array
    turn: Array


class Plan(NamedTuple):
    """Inputs with feedback, u = uₖ + Kₖ(x − xₖ), and the states that they lead through.

    The first stage lasts one period. The last ones are the orbit, or the very last is at rest.

    Attributes:
        stages: A row for each, and one more for the state and the time at the end.
        gains: K of each stage, m × n.
        forces: How hard each barrier pushes on it.
        ending: How it ends.
        arrival: At the start of which stage it is at the goal, or −1 if it seeks none.
    """

    stages: Array
    gains: Array
    forces: Array
    ending: Ending
    arrival: int = -1

    @property
    def free(self) -> int:
        """How many stages come before the orbit."""
        return len(self.gains) - self.ending.stages

    def copy(self) -> Plan:
        """Return one whose arrays can be changed."""
        return Plan(self.stages.copy(), self.gains.copy(), self.forces.copy(), *self[3:])


def held_plan(model: Model, x: Array, time: float, u: Array, free: int, ending: Ending) -> Plan:
    """Return a first guess: `u` for `free` whole stages, and `x` in place of every state."""
    count = free + ending.stages
    stages = np.empty((count + 1, model.n + model.m + 2))
    stages[:, : model.n], stages[:, model.n : START] = x, u
    stages[:, DURATION] = model.stage_time
    if ending.stages:
        stages[free:, model.n : START] = ending.held
        stages[free:, DURATION] = ending.period / ending.stages
    set_times(stages, time)
    return Plan(stages, np.zeros((count, model.m, model.n)), np.zeros(model.q), ending)


def set_times(stages: Array, time: float) -> None:
    """Let the stages follow each other from `time` on."""
    stages[:, START] = time + (np.cumsum(stages[:, DURATION]) - stages[:, DURATION])


@compiled
def run_through(model: Model, stages: Array) -> None:
    """Write the states that the inputs lead to from the first, without feedback."""
    values = np.zeros(model.n + 2 * model.q)
    for k in range(len(stages) - 1):
        call(model.stage, stages[k], model.parameters, values)
        for i in range(model.n):
            stages[k + 1, i] = values[i]


@compiled
def advance(model: Model, plan: Plan, x: Array, time: float, free: int) -> tuple[Array, Array, int]:
    """Return the stages, the gains and the arrival one period on, from the state `x` at `time`.

    Whenever a stage has been used up, the ending is put off by up to two stages, until there are
    `free` after the arrival.
    """
    n, old, orbit, turns = model.n, plan.stages, plan.ending.stages, model.turns
    used_up, old_free = old[1, DURATION] < 1.5 * model.dt, len(plan.gains) - orbit
    arrival = plan.arrival - (used_up and plan.arrival > 0)
    missing = free - (old_free - 1 - max(arrival, 0))
    count = len(plan.gains) + (min(max(missing, 0), 2) - 1 if used_up else 0)
    stages, gains = np.zeros((count + 1, old.shape[1])), np.zeros((count, model.m, n))
    for k in range(len(stages)):
        source = k + 1 if used_up or k == 0 else k
        added = source >= old_free and k < len(gains) - orbit
        if source >= old_free:
            source = old_free if added else k + len(old) - len(stages)
        _copy_stage(plan, source, source - (added and not orbit), stages, gains, k)
        if added:
            stages[k, DURATION] = model.stage_time
    stages[0, DURATION] = model.dt
    if not used_up:
        values = np.zeros(n + 2 * model.q)
        call(model.stage, stages[0], model.parameters, values)
        stages[1, DURATION] -= model.dt
        for i in range(n):
            stages[1, i] = values[i]
    for i in range(n):
        if turns[i]:  # The user may have wrapped this angle.
            wrapped = turns[i] * np.rint((x[i] - stages[0, i]) / turns[i])
            for k in range(len(stages)):
                stages[k, i] += wrapped
        for j in range(model.m):
            stages[0, n + j] += gains[0, j, i] * (x[i] - stages[0, i])
        stages[0, i] = x[i]
    elapsed = 0.0
    for k in range(len(stages)):
        stages[k, START] = time + elapsed
        elapsed += stages[k, DURATION]
    return stages, gains, arrival


@compiled_lean
def _copy_stage(plan: Plan, state: int, inputs: int, stages: Array, gains: Array, k: int) -> None:
    """Write stage k, with the state of one of the plan's stages and the rest of another."""
    m, n = gains.shape[1:]
    for a in range(stages.shape[1]):
        stages[k, a] = plan.stages[state if a < n else inputs, a]
    for j in range(m if k < len(gains) else 0):
        for i in range(n):
            gains[k, j, i] = plan.gains[inputs, j, i]
