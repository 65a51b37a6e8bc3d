"""The options that several commands share, and the frame that each command runs in."""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from clfcbf_ros.cli.output import Answer, deliver
from clfcbf_ros.cli.values import PICTURES, Coordinates, Numbers, OutputFile, join_numbers
from clfcbf_ros.errors import ClfCbfError, ScenarioError, located

if TYPE_CHECKING:
    from clfcbf_ros.analysis.shapes import Compatibilization
    from clfcbf_ros.model.scenario import Scenario

Decorator = Callable[[Any], Any]

# Written out, because the modules that define them take long to import.
SOLVERS = ("active_set", "osqp")
METHODS = ("exact", "paper")


class CliCommand(click.Command):
    """A command whose lists of numbers need no quotes."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        listed = [name for p in self.params if isinstance(p.type, Numbers) for name in p.opts]
        return super().parse_args(ctx, join_numbers(args, listed))


def together(*decorators: Decorator) -> Decorator:
    """Return one decorator that adds these options, in this order."""
    return lambda function: functools.reduce(lambda f, add: add(f), reversed(decorators), function)


def _seconds(_ctx: click.Context, _param: click.Parameter, value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise click.BadParameter("must be a positive number of seconds")
    return value


start = click.option("--start", type=Numbers(), help="Start here instead, such as 9,-1.")
controllers = together(
    click.option("--fixed", is_flag=True, help="Use the CLF and the obstacles exactly as written."),
    click.option("--compare", is_flag=True, help="Also use the fixed CLF, and show it beside."),
)
search = together(
    click.option(
        "--method",
        type=click.Choice(METHODS),
        help="How to search for compatible shapes; 'paper' is its SLSQP.  [default: exact]",
    ),
    click.option(
        "--time-limit",
        type=float,
        callback=_seconds,
        metavar="SECONDS",
        help="Stop that search after this long.",
    ),
)
saved_shapes = click.option(
    "--shapes", metavar="FILE", help="Skip the search: use a file from 'compatibilize --save'."
)


def command(*options: Decorator, table: str, picture: str, animated: bool = False) -> Decorator:
    """Make a command of a function from a scenario, `coordinates` and `options` to an Answer.

    Args:
        table: What the rows of its CSV file are, for the help.
        picture: What its picture shows, likewise.
        animated: Whether the picture can be a GIF.
    """
    suffixes = (*PICTURES, ".gif") if animated else PICTURES
    declare = together(
        click.argument("source", metavar="SCENARIO"),
        *options,
        click.option("--goal", type=Numbers(), help="Go here instead."),
        click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and no more."),
        click.option("--csv", "csv_path", type=OutputFile(), help=f"Write a row for {table}."),
        click.option("--plot", type=OutputFile(suffixes), help=f"Draw {picture}"),
        click.option(
            "--axes",
            "coordinates",
            type=Coordinates(),
            help="The two entries of a longer state to draw, such as 1,3.",
        ),
    )

    def decorate(work: Callable[..., Answer]) -> click.Command:
        @functools.wraps(work)
        def framed(
            source: str, as_json: bool, csv_path: Path | None, plot: Path | None, **given: Any
        ) -> None:
            check_distinct([source, given.get("shapes")], [csv_path, plot, given.get("save")])
            # A model from another package may print, and stdout is kept for the answer.
            with redirect_stdout(sys.stderr):
                scenario = _load(source, given.pop("start", None), given.pop("goal"))
                _check_coordinates(given["coordinates"], scenario.dimension)
                try:
                    answer = work(scenario, **given)
                except ScenarioError as error:
                    raise ScenarioError(error.cause, error.key, error.source or source) from None
            deliver(answer, as_json, csv_path, plot)
            click.get_current_context().exit(0 if answer.positive else 1)

        return click.command(cls=CliCommand)(declare(framed))

    return decorate


def check_distinct(inputs: Sequence[str | None], outputs: Sequence[Path | None]) -> None:
    """Raise if a command would write over one of its own files."""
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise ClfCbfError(f"{path}: cannot write: this command already uses that file")
        taken.add(os.path.realpath(path))


def _check_coordinates(coordinates: tuple[int, int] | None, dimension: int) -> None:
    if coordinates and len(set(coordinates) & set(range(dimension))) != 2:
        raise ClfCbfError(f"--axes: needs two different entries of the state's {dimension}")


def _load(source: str, start: list[float] | None, goal: list[float] | None) -> Scenario:
    from clfcbf_ros.model.files.scenario_file import load_scenario

    scenario = load_scenario(source)
    try:
        scenario = scenario if goal is None else scenario.with_goal(goal)
        return scenario if start is None else scenario.with_start(start)
    except ScenarioError as error:
        raise ScenarioError(error.cause, f"--{error.key}", source) from None


def controllers_to_run(fixed: bool, compare: bool) -> list[bool]:
    """Return the values of `adaptive` to run with. The last is the one that the answer is about."""
    if fixed and compare:
        raise click.UsageError("--compare runs both controllers, so leave out --fixed")
    return [False, True] if compare else [not fixed]


def chosen_shapes(
    scenario: Scenario,
    fixed: bool,
    shapes: str | None,
    method: str | None,
    time_limit: float | None,
) -> Compatibilization | None:
    """Return the shapes that the options ask for, or None to let the controller find its own."""
    from clfcbf_ros.simulation.kinds import kind_of

    searching = method is not None or time_limit is not None
    if shapes is None and not searching:
        return None
    scenario.require_clf()
    if fixed or not kind_of(scenario).takes_shapes:
        why = "--fixed keeps the CLF's shape" if fixed else "a robot finds its shapes as it drives"
        raise click.UsageError(f"{why}, so leave out --shapes, --method and --time-limit")
    if shapes is None:
        return search_shapes(scenario, method, time_limit)
    if searching:
        raise click.UsageError("--shapes skips the search, so leave out --method and --time-limit")
    from clfcbf_ros.analysis.shapes import Compatibilization

    with located(source=shapes):
        loaded = Compatibilization.load(os.path.expanduser(shapes))
        loaded.check(scenario)
    return loaded


def search_shapes(scenario: Scenario, method: Any, time_limit: float | None) -> Compatibilization:
    """Compatibilize as the search options ask."""
    from clfcbf_ros.analysis.compatibilization import compatibilize

    return compatibilize(scenario, method=method or "exact", time_limit=time_limit)
