"""Finds how a model can go on for ever: its states of rest, and its closed orbits."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from clfcbf_ros.control.predictive.plan import START, Ending, Model, held_plan, run_through
from clfcbf_ros.model.checks import Array

if TYPE_CHECKING:
    from clfcbf_ros.control.predictive.scaled import Scaled

_NEWTON_STEPS, _AT_REST = 25, 1e-7

_MOST_INPUTS, _ORBIT_STARTS, _LONGEST_ORBIT = 27, 48, 400
# A state that is put near the end of its range, for a tight turn, is put here.
_NEAR_THE_END = 0.85
# In resolutions: how closely an orbit must close, and the least size of one.
_CLOSURE, _LEAST_SIZE = 0.05, 5.0
# To learn whether an orbit needs a state's value, that is changed by this many resolutions.
_PROBE = 2.0


class Orbit(NamedTuple):
    """An ending that is an orbit, and one state on it."""

    ending: Ending
    state: Array


def rest_states(scaled: Scaled, model: Model, pins: Array) -> tuple[Array, Array, Array]:
    """Return samples from which Newton's method found rest, and the states and inputs it found.

    `pins` has the value that each state must have, or NaN.
    """
    free, n = np.isnan(pins), scaled.n
    states = np.where(free, scaled.states, pins)
    inputs = np.zeros_like(scaled.inputs)
    weights = model.rest_weights * model.stage_time
    for _ in range(_NEWTON_STEPS):
        motion = scaled.at(scaled.rate, states, inputs)[0] * weights
        if not (abs(motion) > _AT_REST**2).any():
            break
        A, B = scaled.linearised(states, inputs)
        slopes = np.concatenate([A * free, B], axis=2) * weights[:, None]
        step = (np.linalg.pinv(slopes) @ np.nan_to_num(motion, posinf=0, neginf=0)[..., None])[
            ..., 0
        ]
        step /= np.maximum(1, abs(step).max(axis=1, keepdims=True))
        states, inputs = states - step[:, :n], np.clip(inputs - step[:, n:], *scaled.limits[2:])
    found = (abs(scaled.at(scaled.rate, states, inputs)[0] * weights) <= _AT_REST).all(axis=1)
    return scaled.states[found], states[found], inputs[found]


def find_orbits(scaled: Scaled, model: Model, pins: Array) -> list[Orbit]:
    """Return the quickest safe orbit under a held input, in each direction that has one."""
    quickest: dict[tuple[float, ...], tuple[float, Array, Array, Array]] = {}
    for state, held in _trials(scaled, model, pins):
        for _ in range(2):  # A damped model has to settle first.
            path = _path(model, state, held, scaled.system.time, model.stage_time, _LONGEST_ORBIT)
            if closed := _close(model, path, held, scaled.system.time):
                period, turn, way_round = closed
                safe = (scaled.at(scaled.barriers, way_round)[0] >= model.margins).all()
                key = tuple(np.sign(turn))
                if safe and period < quickest.get(key, (np.inf,))[0]:
                    quickest[key] = period, turn, state, held
                break
            state = np.where(np.isnan(pins), path[-1], pins)
            state = np.where(abs(state) > 1, np.clip(path[0], -1, 1), state)
    best = sorted(quickest.values(), key=lambda each: each[0])[:2]
    return [_orbit(model, *each, pins, scaled.system.time) for each in best]


def measured_again(model: Model, orbit: Orbit, time: float) -> Orbit:
    """Return the orbit with the period that it has now, or as it was if it no longer closes."""
    ending = orbit.ending
    path = _path(model, orbit.state, ending.held, time, model.stage_time, _LONGEST_ORBIT)
    if closed := _close(model, path, ending.held, time):
        return orbit._replace(ending=ending._replace(period=closed[0], turn=closed[1]))
    return orbit


def _trials(scaled: Scaled, model: Model, pins: Array) -> Iterator[tuple[Array, Array]]:
    """Yield safe states, each with inputs to hold. Those keep the pinned states still."""
    rng, pinned = np.random.default_rng(0), ~np.isnan(pins)
    states = np.r_[scaled.states, scaled.states]
    extreme = rng.random(states.shape) < 0.5
    states = np.where(pinned, pins, np.where(extreme, _NEAR_THE_END * np.sign(states), states))
    states = states[(scaled.at(scaled.barriers, states)[0] >= model.margins).all(axis=1)]
    lower, upper = np.clip(model.limits[4:], -1, 1)
    levels = np.array(list(itertools.islice(itertools.product((0.5, 0, 1), repeat=scaled.m), 9**4)))
    levels = np.r_[levels[:1], rng.permutation(levels[1:])][:_MOST_INPUTS]
    for state in states[:_ORBIT_STARTS]:
        inputs, here = lower + levels * (upper - lower), np.tile(state, (len(levels), 1))
        if pinned.any():
            B = scaled.linearised(here[:1], inputs[:1])[1][0, pinned]
            drift = np.nan_to_num(scaled.at(scaled.rate, here, inputs)[0][:, pinned])
            inputs = np.unique((inputs - drift @ np.linalg.pinv(B).T).round(12), axis=0)
        yield from ((state, held) for held in np.clip(inputs, lower, upper))


def _close(
    model: Model, path: Array, held: Array, time: float
) -> tuple[float, Array, Array] | None:
    """Return the period, the turn and the states once round, if the path returns to its start."""
    weights, turns = (model.rest_weights > 0) / model.resolution, model.turns
    with np.errstate(all="ignore"):
        offsets = path - path[0]
        turned = turns * np.round(offsets / np.where(turns > 0, turns, np.inf))
        gaps = np.linalg.norm((offsets - turned) * weights, axis=1)
        strides = np.linalg.norm(np.diff(path, axis=0) * weights, axis=1)
        back = (gaps[1:] < strides) & (np.maximum.accumulate(gaps)[1:] > 2 * strides + _LEAST_SIZE)
    if not back.any():
        return None
    stages = int(back.argmax()) + 1
    period, turn = stages * model.stage_time, turned[stages]
    for _ in range(4):  # Newton's method on the period.
        way_round = _path(model, path[0], held, time, period / stages, stages + 1)
        gap = (way_round[-2] - path[0] - turn) * weights
        velocity = (way_round[-1] - way_round[-3]) * weights * stages / (2 * period)
        if abs(gap).max() <= _CLOSURE / 10:
            break
        period -= gap @ velocity / (velocity @ velocity)
        if not 0 < period < np.inf:
            return None
    return (float(period), turn, way_round) if abs(gap).max() <= _CLOSURE else None


def _orbit(
    model: Model, period: float, turn: Array, state: Array, held: Array, pins: Array, time: float
) -> Orbit:
    """Return the orbit, with each state pinned without whose value it would not close."""
    stages, pins = math.ceil(period / model.stage_time), pins.copy()
    for i, shift in enumerate(np.diag(_PROBE * model.resolution)):
        path = _path(model, state + shift, held, time, period / stages, stages)
        gap = (path[-1] - path[0] - turn) * (model.rest_weights > 0) / model.resolution
        if not abs(gap).max() <= 2 * _CLOSURE:
            pins[i] = state[i]
    return Orbit(Ending(stages, period, held.copy(), pins, turn.copy()), state)


def _path(model: Model, x: Array, u: Array, time: float, duration: float, count: int) -> Array:
    """Return the states from `x` on, at `count` + 1 times `duration` apart, while `u` is held."""
    rest = Ending(0, 0.0, u, x, x)
    stages = held_plan(model._replace(stage_time=duration), x, time, u, count, rest).stages
    run_through(model, stages)
    return stages[:, : START - model.m]
