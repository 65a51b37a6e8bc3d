"""An obstacle's Q-function, sampled where it matters. Nothing here draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clfcbf_ros.analysis.pencil import Interval, Pencil
from clfcbf_ros.analysis.stability import Equilibrium
from clfcbf_ros.model.checks import Array

_SAMPLES = 700
# Landmarks whose ratio exceeds the first need a stretched axis; beyond the second, one is left out.
_STRETCHED, _OUT_OF_SIGHT = 25, 1000


@dataclass(frozen=True, eq=False)
class QCurve:
    """q and z over the λ ≥ 0 that hold the equilibria, the poles and S's changes of sign.

    Attributes:
        poles: The pencil's real eigenvalues in that range.
        intervals: The stretches of S's definiteness, cut to that range.
        knee: The λ above which the axis should be logarithmic, or None for a linear one.
    """

    multipliers: Array
    q: Array
    z: Array
    poles: Array
    intervals: tuple[Interval, ...]
    equilibria: tuple[Equilibrium, ...]
    knee: float | None


def q_curve(pencil: Pencil, equilibria: Sequence[Equilibrium]) -> QCurve:
    """Sample a pencil's functions, densely near its poles."""
    spectrum = np.asarray(pencil.spectrum)
    poles = np.unique(spectrum.real[np.abs(spectrum.imag) <= 1e-6 * np.abs(spectrum)])
    roots = np.array([equilibrium.multiplier for equilibrium in equilibria])
    typical = roots.max(initial=0) or np.linalg.norm(pencil.N) / np.linalg.norm(pencil.M) or 1.0
    others = np.concatenate([poles, pencil.sign_changes()])
    others = others[(others > typical / _OUT_OF_SIGHT) & (others < typical * _OUT_OF_SIGHT)]
    marks = np.concatenate([[typical], roots[roots > 0], others])
    knee = float(marks.min()) if marks.max() > _STRETCHED * marks.min() else None
    end = float(marks.max()) * (2.5 if knee else 1.25)
    poles = poles[(poles >= 0) & (poles <= end)]

    width = knee or 100 * end
    even = width * np.sinh(np.linspace(0, np.arcsinh(end / width), _SAMPLES))
    closing = np.outer([-1, 1], np.geomspace(1e-5, 1e-2, 12)).ravel()
    multipliers = np.unique([*even, *roots, *np.outer(poles, 1 + closing).flat])
    # In pieces, since each sample takes n + 1 determinants of size n.
    pieces = np.array_split(multipliers, len(pencil.w))
    with np.errstate(all="ignore"):
        q, z = (np.concatenate([f(piece) for piece in pieces]) for f in (pencil.q, pencil.z))
    intervals = tuple(
        Interval(max(low, 0), min(high, end), sign)
        for low, high, sign in pencil.intervals()
        if high > 0 and low < end and len(pencil.w) > 1
    )
    return QCurve(multipliers, q, z, poles, intervals, tuple(equilibria), knee)
