"""The Q-function and z(λ), over the sign intervals of S(λ)."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from clfcbf_ros.plots import style
from clfcbf_ros.plots.q_curve import QCurve

_SIGNS = {
    "negative": (r"$S(\lambda) \preceq 0$", "#FAE3CF"),
    "positive": (r"$S(\lambda) \succeq 0$", "#DFF0FA"),
    "indefinite": (r"$S(\lambda)$ indefinite", "#F0F0F0"),
}
_MOST_NUMBERED = 6
_Q_RANGE = (1e-3, 1e4)


def draw_q_function(upper: Axes, lower: Axes, curve: QCurve) -> None:
    """Draw q above z. The equilibria are where q = 1 and z = 0, or on an eigenvalue."""
    x = curve.multipliers
    for axes, values, level in ((upper, curve.q, 1), (lower, curve.z, 0)):
        for low, high, sign in curve.intervals:
            axes.axvspan(low, high, fc=_SIGNS[sign][1], lw=0, label=_SIGNS[sign][0])
        for pole in curve.poles:
            axes.axvline(pole, color=style.GREY, lw=0.9, ls=":", label="eigenvalue of the pencil")
        axes.axhline(level, color=style.GREY, lw=0.8)
        axes.plot(x, np.where(np.isfinite(values), values, np.nan), color=style.INK, lw=1.4)
        for e in curve.equilibria:
            axes.plot(e.multiplier, level, zorder=5, clip_on=False, **style.VERDICTS[e.verdict])
            if e.paper_disagrees:
                ring: Any = {"ms": 15, "mfc": "none", "mec": style.PURPLE, "mew": 1.3}
                axes.plot(e.multiplier, level, "o", label="the paper's test disagrees", **ring)
        if curve.knee:
            style.stretch(axes, "x", curve.knee, 0, x[-1])
        axes.set_xlim(0, x[-1])
    _scale_q(upper, curve)
    sizes = np.abs(curve.z[np.isfinite(curve.z) & (curve.z != 0)])
    if len(sizes):
        finite = curve.z[np.isfinite(curve.z)]
        width = np.quantile(sizes, 0.2)
        style.stretch(
            lower, "y", width, min(2 * finite.min(), -width), max(2 * finite.max(), width)
        )
    _write_multipliers(upper, lower, curve)
    upper.tick_params(labelbottom=False)
    upper.set_ylabel(r"$q(\lambda)$")
    lower.set_ylabel(r"$z(\lambda)$")
    lower.set_xlabel(r"multiplier $\lambda$")


def _scale_q(axes: Axes, curve: QCurve) -> None:
    values = np.clip([1, *curve.q[curve.q > 0]], *_Q_RANGE)
    axes.set_ylim(min(values.min() / 1.5, 0.3), min(max(2 * values.max(), 5), _Q_RANGE[1]))
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in 10.0 ** np.arange(-3, 4) if low <= tick <= high])
    axes.yaxis.set_major_formatter(FuncFormatter(style.tick_text))
    axes.yaxis.set_minor_locator(NullLocator())


def _write_multipliers(upper: Axes, lower: Axes, curve: QCurve) -> None:
    """Write the λ of each equilibrium beside it, and of each change of sign at the bottom."""
    look: Any = {"textcoords": "offset points", "size": 8, "path_effects": style.HALO, "zorder": 6}
    multipliers = {f"{e.multiplier:.4g}": e.multiplier for e in curve.equilibria}
    if len(multipliers) <= _MOST_NUMBERED:
        for index, (text, multiplier) in enumerate(multipliers.items()):
            # On the side where the curve is not.
            after = min(int(np.sum(curve.multipliers <= multiplier)), len(curve.q) - 1)
            above = -1 if len(multipliers) > 3 and index % 2 else 1
            side = -above if curve.q[after] > 1 else above
            align: Any = {"ha": "left" if side > 0 else "right", "va": "center"}
            upper.annotate(text, (multiplier, 1), (5 * side, 10 * above), **align, **look)
    if len(curve.intervals) <= 3:
        where = lower.get_xaxis_transform()
        for low, _, _ in curve.intervals[1:]:
            lower.annotate(f"{low:.4g}", (low, 0), (0, 3), xycoords=where, ha="center", **look)
