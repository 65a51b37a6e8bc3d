"""Cuts time into stages that suit a model, and turns one stage into machine code."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from clfcbf_ros.control.predictive.intervals import bounds
from clfcbf_ros.control.predictive.plan import Model
from clfcbf_ros.control.predictive.scaled import Scaled
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.jit.calls import call
from clfcbf_ros.jit.compiler import compiled
from clfcbf_ros.model.checks import Array
from clfcbf_ros.tracing.native import Routine

# In a stage, a state moves at most this share of half its range, and an error grows by at most
# e to this power.
_STAGE_TRAVEL, _STAGE_GROWTH = 0.15, 0.4
# A state's resolution is this share of half its range, or of its travel if that is less.
_RANGE_SHARE, _TRAVEL_SHARE = 0.006, 0.25
# Runge-Kutta steps are stable up to about this product with the fastest rate. They are made short
# enough for this error, in resolutions.
_STABLE_STEP, _STAGE_ERROR, _MOST_SUBSTEPS = 2.0, 0.1, 256
_MOST_PERIODS = 10_000


def periods_per_stage(scaled: Scaled, dt: float) -> tuple[int, int]:
    """Return for how many periods a plan should hold each input, and for how many it could."""
    rates = scaled.at(scaled.rate, scaled.states, scaled.inputs)[0]
    speed = np.quantile(_finite(abs(rates)), 0.9, axis=0).max()
    growth = np.quantile(_eigenvalues(scaled).real.max(axis=1), 0.9)
    most = max(1, int(_STAGE_GROWTH / max(growth * dt, 1 / _MOST_PERIODS)))
    return min(most, max(1, int(_STAGE_TRAVEL / max(speed * dt, 1 / _MOST_PERIODS)))), most


class Stages:
    """The machine code of a stage that lasts `periods` periods.

    Attributes:
        travel, resolution: As in `Model`.
        stage_work: About how many operations it takes to simulate one stage.
        pass_work: The same for a pass of the optimiser through it.
        piece_work: The same for a piece of the verifier's.
    """

    def __init__(self, scaled: Scaled, dt: float, periods: int) -> None:
        self.scaled, self.dt, self.duration = scaled, dt, periods * dt
        substeps = self._choose_substeps()
        n, m, q, p = scaled.n, scaled.m, scaled.q, scaled.system.p
        row = ca.SX.sym("stage", n + m + 2)
        y, v, start, duration = ca.vertsplit(row, [0, n, n + m, n + m + 1, n + m + 2])
        middle, end = _integrate(
            lambda at, t: scaled.rate(at, v, t, p), y, start, duration, substeps
        )
        first, second, last = (
            scaled.barriers(at, start + duration * half / 2, p)
            for half, at in enumerate([y, middle, end])
        )
        # The middle value is lowered by the curvature, to stand for the lowest of the stage.
        values = ca.vertcat(second - (first - 2 * second + last) / 4, last)
        formulas = [
            (row, ca.vertcat(end, values)),
            (row, ca.vec(ca.jacobian(end, row[: n + m]))),
            (row, ca.vec(ca.jacobian(values, row[: n + m]).T)),
            self._enclosure(),
        ]
        self._routines = [Routine(z, p, out) for z, out in formulas]
        system = scaled.system
        self._barriers = Routine(ca.vertcat(system.x, system.t), p, system.h)
        self._heights = np.zeros(q)
        forward, backward, _, enclosure = (ca.n_nodes(out) for _, out in formulas)
        riccati = 2 * (n + m) * (n * n + m * (n + m)) + 300
        self.stage_work = forward + 10 * (n + q)
        self.pass_work = max(forward + 30 * (n + q), (backward + riccati) // 3)
        self.piece_work = enclosure + 10 * (n + q)

    def model(self, turns: Array, rest_weights: Array, margins: Array) -> Model:
        """Return what compiled code needs, with no allowance for a disturbance."""
        scaled, zeros = self.scaled, np.zeros(self.scaled.q)
        return Model(
            **self.addresses(),
            parameters=scaled.system.values,
            n=scaled.n,
            m=scaled.m,
            q=scaled.q,
            dt=self.dt,
            stage_time=self.duration,
            travel=self.travel,
            resolution=self.resolution,
            turns=turns,
            rest_weights=rest_weights,
            margins=margins,
            limits=np.r_[scaled.limits, scaled.limits[2:]],
            tightening=zeros,
            reaction_time=self.duration,
            push_radius=np.zeros(scaled.n),
            push_depth=zeros,
        )

    def barriers(self, x: Array, time: float) -> tuple[Array, float]:
        """Return each h at a state in the user's units, and the lowest. The array is used again."""
        values = self.scaled.system.values
        return self._heights, _lowest(self._barriers.address, x, time, values, self._heights)

    def addresses(self) -> dict[str, Any]:
        """Return the fields of `Model` that hold only in this process."""
        return {
            name: each.address for name, each in zip(Model._fields, self._routines, strict=False)
        }

    def _choose_substeps(self) -> int:
        """Return the fewest Runge-Kutta steps that cross a stage well, and measure the travel."""
        scaled = self.scaled

        def moved(substeps: int) -> Array:
            def rate(states: Array, _: float) -> Array:
                return scaled.at(scaled.rate, states, scaled.inputs)[0]

            with np.errstate(all="ignore"):
                return (
                    _integrate(rate, scaled.states, 0, self.duration, substeps)[1] - scaled.states
                )

        fastest = np.quantile(abs(_eigenvalues(scaled)).max(axis=1), 0.95)
        substeps = max(1, math.ceil(fastest * self.duration / _STABLE_STEP))
        if substeps > _MOST_SUBSTEPS:
            longest = _MOST_SUBSTEPS * _STABLE_STEP / fastest
            cause = f"the model has a time constant of {1 / fastest:.2g} s, which is too stiff"
            raise ScenarioError(f"{cause}: drop that mode, or take at most {longest:.2g} s", "dt")
        for doubled in range(3):  # More would not help where f jumps, and the verifier adapts.
            coarse, fine = moved(substeps), moved(2 * substeps)
            travel = np.quantile(_finite(abs(fine)), 0.98, axis=0)
            self.travel = np.maximum(travel, 1e-4 * travel.max() + 1e-12)
            self.resolution = np.minimum(_RANGE_SHARE, _TRAVEL_SHARE * self.travel)
            errors = _finite(abs(coarse - fine) / self.resolution).max(axis=1)
            if np.quantile(errors, 0.75) <= _STAGE_ERROR or doubled == 2:
                break
            substeps *= 2
        return substeps

    def _enclosure(self) -> tuple[Any, Any]:
        """Return the argument and the result of one piece of the verifier's path.

        The path is near the cubic that has its ends and its rates there, and that cubic lies in
        the hull of its four control points. The cubic's defect estimates how near.
        """
        scaled, n, m, p = self.scaled, self.scaled.n, self.scaled.m, self.scaled.system.p
        piece = ca.SX.sym("piece", 2 * n + m + 2)
        cuts = [0, n, n + m, n + m + 1, n + m + 2, 2 * n + m + 2]
        y, v, start, duration, radius = ca.vertsplit(piece, cuts)

        def rate(at: Any, t: Any) -> Any:
            return scaled.rate(at, v, t, p)

        end = _integrate(rate, y, start, duration, 1)[1]
        a, b = y, y + duration / 3 * rate(y, start)
        c, d = end - duration / 3 * rate(end, start + duration), end
        quarter = (27 * a + 27 * b + 9 * c + d) / 64
        slope = (27 * (b - a) + 18 * (c - b) + 3 * (d - c)) / 16
        error = ca.fabs(slope - duration * rate(quarter, start + duration / 4))
        low = ca.vertcat(ca.fmin(ca.fmin(a, b), ca.fmin(c, d)) - error - radius, start)
        high = ca.vertcat(ca.fmax(ca.fmax(a, b), ca.fmax(c, d)) + error + radius, start + duration)
        at, t = ca.SX.sym("y", n), ca.SX.sym("t")
        lowest = bounds(scaled.barriers(at, t, p), ca.vertcat(at, t), low, high, p)[0]
        # A sum, unlike a maximum, lets no NaN through unnoticed.
        total = ca.sqrt(ca.sumsqr(error / self.resolution))
        return piece, ca.vertcat(end, total, lowest, scaled.barriers(end, start + duration, p))


def _integrate(
    rate: Callable[[Any, Any], Any], y: Any, start: Any, duration: Any, substeps: int
) -> tuple[Any, Any]:
    """Return the states in the middle and at the end, by the classical Runge-Kutta method."""
    step, middle = duration / substeps, y
    for k in range(substeps):
        t = start + k * step
        first = rate(y, t)
        second = rate(y + step / 2 * first, t + step / 2)
        third = rate(y + step / 2 * second, t + step / 2)
        fourth = rate(y + step * third, t + step)
        if 2 * k + 1 == substeps:
            middle = y + step / 24 * (5 * first + 4 * (second + third) - fourth)
        elif 2 * k == substeps:
            middle = y
        y = y + step / 6 * (first + 2 * (second + third) + fourth)
    return middle, y


@compiled
def _lowest(routine: int, x: Array, time: float, parameters: Array, heights: Array) -> float:
    point, lowest = np.zeros(len(x) + 1), np.inf
    for i in range(len(x)):
        point[i] = x[i]
    point[-1] = time
    call(routine, point, parameters, heights)
    for b in range(len(heights)):
        if heights[b] < lowest or math.isnan(heights[b]):
            lowest = heights[b]
    return lowest


def _eigenvalues(scaled: Scaled) -> Any:
    return np.linalg.eigvals(scaled.linearised(scaled.states, scaled.inputs)[0])


def _finite(rows: Array) -> Array:
    """Return the rows that are finite, or raise if there is none."""
    if not (known := np.isfinite(rows).all(axis=1)).any():
        raise ScenarioError("the model cannot be integrated from any state in it", "state_range")
    return rows[known]
