"""``clfcbf run`` and ``clfcbf simulate``: one closed-loop run, with or without ROS."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from clfcbf_ros.cli import options, text
from clfcbf_ros.cli.output import Answer, Table
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.libraries import explained

if TYPE_CHECKING:
    from clfcbf_ros.model.scenario import Scenario
    from clfcbf_ros.simulation.run import Run

ON_NODES, WITHOUT_ROS = "on the four ROS 2 nodes", "simulated without ROS"
MEANINGS = {
    "reached": "came to the goal",
    "deadlock": "came to rest away from the goal",
    "cycle": "went round a closed path",
    "diverged": "moved ever further from the goal",
    "infeasible": "no input within the limits kept every barrier",
    "collision": "was inside an obstacle",
    "timeout": "still moving when simulation.duration ran out",
    "no_route": "stopped, because no way leads to the goal",
}

_run_command = options.command(
    options.controllers,
    options.start,
    click.option(
        "--solver",
        type=click.Choice(options.SOLVERS),
        default=options.SOLVERS[0],
        show_default=True,
        help="The QP solver. The other is its fallback.",
    ),
    options.search,
    options.saved_shapes,
    click.option(
        "--panels",
        type=click.Choice(["all", "paths", "signals"]),
        default="all",
        show_default=True,
        help="What a still picture shows.",
    ),
    table="each period",
    picture="the path and its signals over time (.png, .pdf, .svg), or animate it (.gif).",
    animated=True,
)


@_run_command
def run(scenario: Scenario, **given: Any) -> Answer:
    """Run the four ROS 2 nodes in one process.

    They run on simulated time, so a run is repeatable and drops no step. Exits 0 if the goal is
    reached.
    """
    return _answer(node_runner(), ON_NODES, scenario, **given)


@_run_command
def simulate(scenario: Scenario, **given: Any) -> Answer:
    """Make the same run without ROS.

    Exits 0 if the goal is reached.
    """
    from clfcbf_ros.simulation import kinds

    return _answer(kinds.simulate, WITHOUT_ROS, scenario, **given)


def node_runner() -> Callable[..., Run]:
    """Return the function that runs the nodes, or raise and say what to install."""
    with explained():
        from clfcbf_ros.nodes.sim.hosted import run_nodes

    return run_nodes


def _answer(
    runner: Callable[..., Run],
    where: str,
    scenario: Scenario,
    *,
    fixed: bool,
    compare: bool,
    solver: str,
    panels: Any,
    coordinates: Sequence[int] | None,
    **search: Any,
) -> Answer:
    from clfcbf_ros.simulation.kinds import kind_of

    controllers = options.controllers_to_run(fixed, compare)
    if scenario.start is None:
        raise ScenarioError("is missing; add it to the file, or give --start", "start")
    if solver != options.SOLVERS[0]:
        scenario.require_clf()
    if not kind_of(scenario).takes_shapes and solver != options.SOLVERS[0]:
        raise click.UsageError("a robot has only the default solver, so leave out --solver")
    shapes = options.chosen_shapes(scenario, fixed, **search)
    announce(scenario)
    runs = [
        runner(scenario, adaptive, solver=solver, shapes=shapes if adaptive else None)
        for adaptive in controllers
    ]
    report = runs[-1].to_dict()
    if compare:
        report["fixed"] = runs[0].to_dict()
    return Answer(
        runs[-1].outcome == "reached",
        report,
        (line for each in runs for line in summary(each, where)),
        _table(runs[-1]),
        lambda path: draw(runs, path, panels, coordinates),
    )


def announce(scenario: Scenario) -> None:
    """Say on standard error, before a run begins, what is known to go wrong with it."""
    from clfcbf_ros.analysis.preflight import cautions

    for line in text.notes("Before the run", cautions(scenario)):
        click.echo(line, err=True)


def draw(
    runs: Sequence[Run], path: Path, panels: Any, coordinates: Sequence[int] | None = None
) -> None:
    """Write a still picture of the runs, or an animation if the path names a GIF."""
    from clfcbf_ros.plots.animation import save_animation
    from clfcbf_ros.plots.style import save_figure
    from clfcbf_ros.plots.trajectories import plot_runs

    if path.suffix.lower() == ".gif":
        save_animation(runs, path, coordinates)
    else:
        save_figure(plot_runs(runs, panels, coordinates), path)


def heading(scenario: Scenario, adaptive: bool, more: str) -> str:
    """Return the line that says what was run."""
    from clfcbf_ros.simulation.kinds import kind_of

    return f"{scenario.name}, {kind_of(scenario).controller_name(adaptive)}, {more}"


def safety_row(scenario: Scenario, lowest: float) -> tuple[str, str]:
    """Return the row that says how near an obstacle the state came."""
    from clfcbf_ros.simulation.kinds import kind_of

    label, unit = kind_of(scenario).safety
    if lowest == float("inf"):
        return label, "none: there are no obstacles"
    return label, f"{text.number(lowest)}{unit}{' (inside an obstacle)' if lowest < -1e-9 else ''}"


def summary(run: Run, where: str) -> Iterator[str]:
    """Yield the lines that describe a run."""
    scenario = run.scenario
    rows = [
        ("outcome", f"{run.outcome} ({MEANINGS[run.outcome]})"),
        ("time", f"{run.time:g} s, in {text.counted(len(run.inputs), 'period')}"),
        ("start", text.point(run.states[0])),
        ("final state", text.point(run.final_state)),
        safety_row(scenario, run.min_barrier),
    ]
    yield heading(scenario, run.adaptive, where.replace("four ", "") if run.plans else where)
    yield from text.columns(rows)
    warnings = list(run.to_dict()["warnings"])
    if run.infeasible_steps:
        periods = text.counted(run.infeasible_steps, "period")
        warnings.append(f"in {periods} no input kept every barrier; the least harmful was used")
    start = run.states[0, : scenario.dimension]
    warnings += [
        f"the start lies inside obstacle {obstacle.name!r}"
        for obstacle in scenario.barriers
        if obstacle.value(start) < 0
    ]
    yield from text.notes("Warning", warnings, "  ")


def matrix_columns(name: str, size: int) -> list[str]:
    """Return the names of a matrix's entries in a table, row by row."""
    return [f"{name}_{i + 1}_{j + 1}" for i in range(size) for j in range(size)]


def _table(run: Run) -> Table:
    from clfcbf_ros.simulation.kinds import kind_of

    scenario, kind = run.scenario, kind_of(run.scenario)
    inputs = kind.input_names
    hessian = matrix_columns("hessian", scenario.dimension)
    yield ["time", *kind.state_names, *inputs, "min_barrier", "active_obstacle", *hessian]
    for k, least in enumerate(kind.least_barrier(run.states)):
        held = k < len(run.inputs)  # Nothing is commanded at the last sample.
        active = run.active_obstacles[k] if held else -1
        yield [
            round(float(run.times[k]), 12),
            *run.states[k],
            *(run.inputs[k] if held else [None] * len(inputs)),
            least,
            scenario.barriers[active].name if active >= 0 else None,
            *run.hessians[k].flat,
        ]
