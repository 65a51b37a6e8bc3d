"""The look that all figures share, and saving one."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from clfcbf_ros.files import replacing
from clfcbf_ros.model.checks import Array

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
BLUE, SKY, GREEN, YELLOW = "#0072B2", "#56B4E9", "#009E73", "#F0E442"
ORANGE, RED, PURPLE = "#E69F00", "#D55E00", "#CC79A7"
INK, GREY, PALE = "#1A1A1A", "#767676", "#DCDCDC"
_MOST_LABELS = 6
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED)
DASHES = ("-", "--", "-.", ":")
HALO = [withStroke(linewidth=2.5, foreground="white")]

# Verdicts differ in shape as well as colour, so that they survive a grey print.
VERDICTS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "X", "ms": 9.5, "mfc": RED, "mec": INK, "mew": 0.7},
    "marginal": {"marker": "D", "ms": 6, "mfc": YELLOW, "mec": INK, "mew": 0.7},
    "unstable": {"marker": "o", "ms": 5.5, "mfc": "white", "mec": INK, "mew": 1.1},
}

_RC: Any = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "text.usetex": False,
    "mathtext.fontset": "dejavusans",
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.08,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "svg.hashsalt": "clfcbf",
}
if "text.parse_math" in mpl.rcParams:  # Ubuntu 22.04's matplotlib 3.5 has no such setting.
    _RC["text.parse_math"] = True


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style inside a block or a function, and leave matplotlib's settings as found."""
    with mpl.rc_context(_RC), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


def plain(name: str, width: int = 24) -> str:
    """Return a name that matplotlib draws as it is written, cut to `width` characters."""
    short = name if len(name) <= width else name[: width - 1] + "…"
    return "".join(c if c.isprintable() else "?" for c in short).replace("$", r"\$")


def tick_text(value: float, _position: object = None) -> str:
    """Return the label of a tick that has one significant figure."""
    sign, size = "\N{MINUS SIGN}" if value < 0 else "", abs(value)
    if size == 0 or 1e-3 <= size < 1e4:
        return f"{sign}{size:g}"
    digit, exponent = f"{size:.0e}".split("e")
    factor = "" if digit == "1" else rf"{digit}\cdot"
    return f"{sign}${factor}10^{{{int(exponent)}}}$"


def stretch(axes: Axes, name: str, width: float, low: float, high: float) -> None:
    """Make axis "x" or "y" linear within `width` of zero, and smoothly logarithmic beyond."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    scale = axes.set_xscale if name == "x" else axes.set_yscale
    # The same as the scale "asinh", which matplotlib 3.5 lacks.
    scale("function", functions=(lambda v: np.arcsinh(v / width), lambda v: width * np.sinh(v)))
    axes.set(**{f"{name}lim": (low, high)})
    # The least distance between ticks, as the scale measures it.
    gap = (np.arcsinh(high / width) - np.arcsinh(low / width)) / 11
    first = math.ceil(math.log10(width * math.sinh(gap)))
    last = math.floor(math.log10(max(high, -low)))
    powers = 10.0 ** np.arange(first, last + 1, math.ceil(gap / math.log(10)))
    if gap < math.log(3):
        powers = np.outer(powers, [1, 3]).ravel()
    ticks = [tick for tick in (*-powers[::-1], 0, *powers) if low <= tick <= high]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FuncFormatter(tick_text))
    axis.set_minor_locator(NullLocator())


def shared_legend(figure: Figure | SubFigure, panels: Iterable[Axes]) -> None:
    """Put one legend below the figure, with each label of the panels once."""
    entries: dict[str, Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if not entries:
        return
    # An estimate of each entry's width in inches picks the fewest rows that fit.
    widths = np.array([0.55 + 0.062 * len(re.sub(r"\\[a-z]+|\$", "", label)) for label in entries])
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        if sum(map(max, np.array_split(widths, columns))) < figure.bbox.width / figure.dpi:
            break
    # A blank label keeps the room free, since matplotlib 3.6 lays out no figure legend.
    figure.supxlabel(" ", fontsize=15 * rows + 5)
    figure.legend(entries.values(), entries, loc="lower center", ncol=columns)


@styled()
def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write `figure`, whole or not at all, in the format that the path's suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower() or "png")


def draw_series(axes: Axes, times: Array, series: dict[str, Array], **options: Any) -> None:
    """Draw signals that can be told apart without colour, and name them unless there are many."""
    looks = zip(cycle(SERIES), cycle(DASHES))
    for (label, values), (colour, dashes) in zip(series.items(), looks, strict=False):
        named: Any = {"label": label} if len(series) <= _MOST_LABELS else {}
        axes.plot(times, values, color=colour, ls=dashes, lw=1.4, **named, **options)
