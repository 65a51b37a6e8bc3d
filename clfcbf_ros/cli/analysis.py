"""``clfcbf analyze`` and ``clfcbf compatibilize``: find the deadlocks, and remove them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from clfcbf_ros.cli import options, text
from clfcbf_ros.cli.output import Answer, Table
from clfcbf_ros.cli.runs import matrix_columns
from clfcbf_ros.cli.values import OutputFile
from clfcbf_ros.errors import ScenarioError

if TYPE_CHECKING:
    from clfcbf_ros.analysis.report import Analysis
    from clfcbf_ros.analysis.shapes import Compatibilization, ObstacleShape
    from clfcbf_ros.analysis.stability import Equilibrium
    from clfcbf_ros.model.scenario import Scenario

_STATUSES = {
    "unchanged": "the reference is already compatible",
    "compatibilized": "compatible with a new Hessian",
    "reshaped": "compatible with a reshaped barrier",
    "none_exists": "FAILED, no compatible Hessian exists",
    "none_found": "FAILED, no compatible Hessian was found",
    "stopped": "FAILED, the search was stopped",
    "unsupported": "FAILED, not supported",
}


@options.command(
    click.option(
        "--fixed", is_flag=True, expose_value=False, help="Implied: this is the fixed CLF."
    ),
    options.start,
    click.option(
        "--obstacle",
        metavar="NAME",
        help="Whose Q-function to draw.  [default: the first with a deadlock]",
    ),
    table="each equilibrium",
    picture="the equilibria and an obstacle's Q-function (.png, .pdf, .svg).",
)
def analyze(scenario: Scenario, obstacle: str | None, coordinates: Sequence[int] | None) -> Answer:
    """Find the equilibria and their stability.

    Takes the CLF and the obstacles as written, and checks the method's assumptions. Exits 0 if the
    CLF is compatible: no equilibrium is a deadlock, no obstacles touch, and none is a polygon or
    moves, which the analysis does not cover.
    """
    from clfcbf_ros.analysis.analyze import analyze as analyze_scenario
    from clfcbf_ros.analysis.scope import covered
    from clfcbf_ros.model.checks import suggestion

    names = {each.name: index for index, each in covered(scenario).items()}
    if obstacle is not None and obstacle not in names:
        hint = suggestion(obstacle, names) if names else "the scenario has none"
        if any(each.name == obstacle for each in scenario.barriers):
            raise ScenarioError("only a still ellipsoid has a Q-function", "--obstacle")
        raise ScenarioError(f"no obstacle is called {obstacle!r}; {hint}", "--obstacle")
    result = analyze_scenario(scenario)

    def draw(path: Path) -> None:
        from clfcbf_ros.plots.equilibria import plot_analysis
        from clfcbf_ros.plots.style import save_figure

        index = None if obstacle is None else names[obstacle]
        save_figure(plot_analysis(scenario, result, index, coordinates), path)

    summary, table = _analysis_summary(scenario, result), _analysis_table(scenario, result)
    return Answer(result.compatible, result.to_dict(), summary, table, draw)


@options.command(
    options.search,
    options.start,
    click.option("--save", type=OutputFile(), help="Store the result, for --shapes and the nodes."),
    table="each obstacle",
    picture="the CLF and the equilibria before and after (.png, .pdf, .svg).",
)
def compatibilize(
    scenario: Scenario,
    method: str | None,
    time_limit: float | None,
    save: Path | None,
    coordinates: Sequence[int] | None,
) -> Answer:
    """Find the nearest CLF shapes that have no deadlock.

    Gives a Hessian for each obstacle, and a reshaped barrier where no Hessian will do. Exits 0 if
    every obstacle has one.
    """
    result = options.search_shapes(scenario, method, time_limit)
    if save:
        result.save(save)

    def draw(path: Path) -> None:
        from clfcbf_ros.plots.equilibria import plot_compatibilization
        from clfcbf_ros.plots.style import save_figure

        save_figure(plot_compatibilization(scenario, result, coordinates), path)

    summary = [*_shapes_summary(scenario, result), *([f"Wrote {save}"] if save else [])]
    return Answer(result.success, result.to_dict(), summary, _shapes_table(scenario, result), draw)


def _analysis_summary(scenario: Scenario, result: Analysis) -> Iterator[str]:
    found = [*result.interior, *(e for entry in result.obstacles for e in entry.equilibria)]
    deadlocks = sum(equilibrium.is_deadlock for equilibrium in found)
    failed = [check for check in result.assumptions if not check.holds]
    verdict = "compatible" if result.compatible else "NOT compatible"
    if not deadlocks and result.disjoint and not result.compatible:
        verdict = "not proved compatible"
    if not result.disjoint:
        verdict += ", since obstacles in contact can trap between them"
    counts = f"{text.counted(deadlocks, 'deadlock')} among "
    counts += text.counted(len(found), "equilibrium", "equilibria")
    caveat = f"; {text.counted(len(failed), 'assumption fails', 'assumptions fail')}"
    yield f"{scenario.name}: the CLF is {verdict} ({counts}){caveat if failed else ''}"
    for entry in (*result.obstacles, *result.merged):
        kind = "Merged obstacle" if len(entry.members) > 1 else "Obstacle"
        if not entry.covered:
            continue
        yield ""
        yield f"{kind} {entry.name!r}: {'compatible' if entry.compatible else 'NOT compatible'}"
        yield from _equilibrium_rows(entry.equilibria)
    if result.interior:
        yield from ("", "Away from the obstacles", *_equilibrium_rows(result.interior))
    yield from ("", "Assumptions")
    for check in result.assumptions:
        state = f"{'holds' if check.holds else 'FAILS'}  {check.name}"
        yield from text.notes(state, [check.detail], "  ", hanging=9)
    yield from _warnings(scenario, result.warnings)


def _equilibrium_rows(equilibria: Sequence[Equilibrium]) -> Iterator[str]:
    if not equilibria:
        yield "  no equilibria"
        return
    rows = [("lambda", "point", "rate", "verdict")]
    for e in equilibria:
        remarks = ["a deadlock"] if e.is_deadlock else []
        if e.dimension:
            remarks.append("one point of a " + ("ring" if e.dimension == 1 else "continuum"))
        if e.paper_disagrees:
            remarks.append(f"the paper's test says {e.paper_verdict}")
        verdict = f"{e.verdict} ({'; '.join(remarks)})" if remarks else e.verdict
        rows.append((text.number(e.multiplier), text.point(e.point), f"{e.rate:+.5g}", verdict))
    yield from text.columns(rows)


def _warnings(scenario: Scenario, warnings: Sequence[str]) -> Iterator[str]:
    from clfcbf_ros.simulation.kinds import kind_of

    texts = [*warnings, *kind_of(scenario).caveats]
    if texts:
        yield from ("", *text.notes("Warning", texts))


def _analysis_table(scenario: Scenario, result: Analysis) -> Table:
    point = [f"x{index + 1}" for index in range(scenario.dimension)]
    yield ["obstacle", "lambda", *point, "rate", "verdict", "paper_verdict", "dimension"]
    groups = [(entry.name, entry.equilibria) for entry in (*result.obstacles, *result.merged)]
    for name, equilibria in [*groups, ("", result.interior)]:
        for e in equilibria:
            yield [name, e.multiplier, *e.point, e.rate, e.verdict, e.paper_verdict, e.dimension]


def _shapes_summary(scenario: Scenario, result: Compatibilization) -> Iterator[str]:
    solved = sum(shape.success for shape in result.obstacles)
    yield (
        f"{scenario.name}: {'success' if result.success else 'FAILED'}, a compatible shape for "
        f"{solved:,} of {text.counted(len(result.obstacles), 'barrier')} "
        f"({result.method} method, margin {result.margin:g})"
    )
    reference = "repaired reference" if result.repaired else "reference"
    yield f"  {reference}  {text.matrix(result.reference_hessian)}"
    for shape in result.obstacles:
        yield from ("", f"Obstacle {shape.name!r}: {_STATUSES[shape.status]}")
        yield from text.columns(_shape_rows(shape))
        yield from text.notes("Reason", filter(None, [shape.reason]), "  ")
    reasons = tuple(shape.reason for shape in result.obstacles if shape.reason)
    unsaid = [line for line in result.warnings if not line.endswith(reasons)]
    yield from _warnings(scenario, unsaid)


def _shape_rows(shape: ObstacleShape) -> list[tuple[str, str]]:
    rows = []
    if shape.distance:
        rows += [("hessian", text.matrix(shape.hessian)), ("distance", text.number(shape.distance))]
    if shape.enlarged:
        rows.append(("barrier center", text.point(shape.barrier.center)))
        rows.append(("barrier hessian", text.matrix(shape.barrier.hessian)))
    if shape.growth != 1:
        rows.append(("growth", f"{shape.growth:.4g} times the volume"))
    return rows


def _shapes_table(scenario: Scenario, result: Compatibilization) -> Table:
    n = scenario.dimension
    yield [
        *("obstacle", "success", "status", "distance", "growth"),
        *matrix_columns("hessian", n),
        *(f"barrier_center_{index + 1}" for index in range(n)),
        *matrix_columns("barrier_hessian", n),
        "reason",
    ]
    for shape in result.obstacles:
        yield [
            *(shape.name, shape.success, shape.status, shape.distance, shape.growth),
            *shape.hessian.flat,
            *shape.barrier.center,
            *shape.barrier.hessian.flat,
            shape.reason,
        ]
