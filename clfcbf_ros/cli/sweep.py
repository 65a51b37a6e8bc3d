"""``clfcbf sweep``: one scenario from many starts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from clfcbf_ros.cli import options, runs, text
from clfcbf_ros.cli.output import Answer, Table
from clfcbf_ros.cli.values import Box
from clfcbf_ros.errors import ScenarioError

if TYPE_CHECKING:
    from clfcbf_ros.model.checks import Array
    from clfcbf_ros.model.scenario import Scenario
    from clfcbf_ros.simulation.sweep import Sweep

# Roughly how many starts to run when not told. A linear plant's loop is compiled throughout.
_USUAL_STARTS, _USUAL_SLOW_STARTS = 1000, 120
_MOST_ON_AN_AXIS = 101


@options.command(
    options.controllers,
    click.option("--grid", type=click.IntRange(1), metavar="N", help="N starts along each axis."),
    click.option(
        "--random", "count", type=click.IntRange(1), metavar="N", help="N random starts instead."
    ),
    click.option(
        "--seed", type=click.IntRange(0), metavar="N", help="Their seed, which is otherwise 0."
    ),
    click.option(
        "--box",
        type=Box(),
        help="The range on each axis, or one for all, such as -10:10,-5:5. "
        "By default it holds the goal, the start and the obstacles.",
    ),
    click.option(
        "--jobs", "-j", default=-1, metavar="N", help="How many processes.  [default: all cores]"
    ),
    click.option("--progress/--no-progress", default=True, help="Show a progress bar on stderr."),
    options.search,
    options.saved_shapes,
    table="each start",
    picture="the basins: which start ends how (.png, .pdf, .svg).",
)
def sweep(
    scenario: Scenario,
    fixed: bool,
    compare: bool,
    grid: int | None,
    count: int | None,
    seed: int | None,
    box: Any,
    jobs: int,
    progress: bool,
    coordinates: Sequence[int] | None,
    **search: Any,
) -> Answer:
    """Run from many starts, and count how they end.

    By default there are up to 1,000 starts (about 120 for a robot or a nonlinear plant): a grid in
    one or two dimensions, and random ones in more. Those inside an obstacle are left out. Exits 0
    if every start reaches the goal.
    """
    from clfcbf_ros.simulation.sweep import sweep as run_all

    controllers = options.controllers_to_run(fixed, compare)
    if grid and (count or seed is not None):
        raise click.UsageError("--grid goes with neither --random nor --seed")
    if jobs == 0:
        raise click.BadParameter(
            "must be a number of processes, or -1 for all cores", None, None, "'--jobs'"
        )
    starts = _starts(scenario, grid, count, seed, box)
    shapes = options.chosen_shapes(scenario, fixed, **search)
    sweeps = [
        run_all(
            scenario, starts, each, jobs=jobs, progress=progress, shapes=shapes if each else None
        )
        for each in controllers
    ]
    report = sweeps[-1].to_dict()
    if compare:
        report["fixed"] = sweeps[0].to_dict()

    def draw(path: Path) -> None:
        from clfcbf_ros.plots.basins import plot_basins
        from clfcbf_ros.plots.style import save_figure

        save_figure(plot_basins(sweeps, coordinates), path)

    return Answer(
        sweeps[-1].counts["reached"] == len(starts),
        report,
        (line for each in sweeps for line in _summary(each)),
        _table(sweeps[-1]),
        draw,
    )


def _starts(
    scenario: Scenario, grid: int | None, count: int | None, seed: int | None, box: Any
) -> Array:
    from clfcbf_ros.model.plants import LinearPlant
    from clfcbf_ros.simulation.starts import grid_starts, random_starts, start_box

    n = scenario.dimension
    quick = isinstance(scenario.plant, LinearPlant) and scenario.robot is None
    usual = _USUAL_STARTS if quick else _USUAL_SLOW_STARTS
    if box is None:
        box = _round_outwards(*start_box(scenario))
    elif len(box[0]) == 1:
        box = box[0] * n, box[1] * n
    try:
        if grid is None and (count or seed is not None or n > 2):
            return random_starts(scenario, count or usual, seed or 0, box)
        # An odd number puts starts on the axes of symmetry, which are the hardest.
        return grid_starts(scenario, grid or min(int(usual ** (1 / n)) | 1, _MOST_ON_AN_AXIS), box)
    except ScenarioError as error:
        option = "random" if error.key == "count" else error.key
        raise ScenarioError(error.cause, f"--{option}") from None


def _round_outwards(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Widen a box a little, to corners that are easy to read and to type again."""
    step = 10.0 ** math.floor(math.log10((upper - lower).max() / 10))
    return lower // step * step, -(-upper // step) * step


def _summary(result: Sweep) -> Iterator[str]:
    report, starts = result.to_dict(), result.starts
    corners = f"{text.point(starts.min(axis=0))} to {text.point(starts.max(axis=0))}"
    rows = []
    for outcome, count in result.counts.items():
        if count or outcome == "reached":
            share = f"{count:,} of {len(starts):,}"
            if outcome != "reached":
                example = ",".join(f"{x:.12g}" for x in starts[result.outcomes == outcome][0])
                share += f", such as --start={example}"
            rows.append((outcome, share))
    if report["median_time"] is not None:
        times = f"median {report['median_time']:.4g} s, longest {report['max_time']:.4g} s"
        rows.append(("time to the goal", times))
    rows.append(runs.safety_row(result.scenario, result.min_barriers.min()))
    yield runs.heading(result.scenario, result.adaptive, f"starts from {corners}")
    yield from text.columns(rows)
    warnings = list(report["warnings"])
    if report["infeasible_runs"]:
        affected = text.counted(report["infeasible_runs"], "run")
        warnings.append(f"{affected} had periods in which no input kept every barrier")
    yield from text.notes("Warning", warnings, "  ")


def _table(result: Sweep) -> Table:
    names = runs.state_columns(result.scenario)
    starts = [f"start_{name}" for name in names[: result.starts.shape[1]]]
    finals = [f"final_{name}" for name in names]
    yield [*starts, "outcome", "time", *finals, "min_barrier", "infeasible_steps"]
    for k, start in enumerate(result.starts):
        yield [
            *start,
            result.outcomes[k],
            round(float(result.times[k]), 12),
            *result.final_states[k],
            result.min_barriers[k],
            result.infeasible_steps[k],
        ]
