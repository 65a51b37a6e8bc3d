"""``clfcbf doctor``: is this computer ready, and does the scenario fit the running robot?"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from clfcbf_ros.cli import checks, text
from clfcbf_ros.cli.checks import Check
from clfcbf_ros.cli.output import say, strict_json
from clfcbf_ros.errors import located

if TYPE_CHECKING:
    from clfcbf_ros.model.scenario import Scenario

_VERSION = 1
_LISTENING = 4.0
_ORDERS = {
    True: "it lists the latest beam first",
    False: "it lists the earliest beam first",
    None: "the order of its beams is unknown; to find it, turn the robot while the doctor listens",
}
_progress = partial(say, error=True)


@click.command()
@click.argument("source", metavar="[SCENARIO]", required=False)
@click.option("--live", is_flag=True, help="Also listen to a running robot. Sends no command.")
@click.option(
    "--seconds",
    type=click.FloatRange(0.5, 3600),
    help=f"Listen this long.  [default: {_LISTENING:g}]",
)
@click.option("--namespace", help="The robot's namespace, if there are several.")
@click.option("--odom", metavar="TOPIC", help="The odometry, if it is not found by itself.")
@click.option("--scan", metavar="TOPIC", help="The lidar, likewise.")
@click.option("--cmd-vel", metavar="TOPIC", help="Where the base takes commands, likewise.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and no more.")
@click.pass_context
def doctor(
    context: click.Context,
    source: str | None,
    live: bool,
    seconds: float | None,
    as_json: bool,
    **given: str | None,
) -> None:
    """Check the installation, and compile everything ahead.

    With --live, also find a running robot's topics, check its data, and print the launch line and
    the changes to SCENARIO that fit it. Exits 0 if all is well; a missing ROS is only a note.
    """
    chosen = {name.replace("_", "-"): value for name, value in given.items() if value}
    if not live and (chosen or seconds):
        raise click.UsageError(f"--{next(iter(chosen), 'seconds')} needs --live")
    # A model from another package may print, and stdout is kept for the answer.
    with redirect_stdout(sys.stderr):
        found, scenario = _examine(source, live)
        is_well = all(check.status != "failed" for check in found)
        heard = (
            _listen(source, scenario, chosen, seconds or _LISTENING) if live and is_well else None
        )
    is_well = is_well and not (heard and any(p["serious"] for p in heard["problems"]))
    if as_json:
        rows = [check._asdict() for check in found]
        click.echo(strict_json({"version": _VERSION, "ok": is_well, "checks": rows, "live": heard}))
    else:
        lines = [*text.columns([(check.status, check.name, check.message) for check in found], "")]
        verdict = "All is well." if is_well else "Mend what has failed, and run this again."
        for line in (*lines, "", *(_live_summary(heard) if heard else [verdict])):
            say(line)
    context.exit(0 if is_well else 1)


def _examine(source: str | None, live: bool) -> tuple[list[Check], Scenario | None]:
    found, scenario = list(checks.check_libraries()), None
    if any(check.status == "failed" for check in found):
        return found, None
    ros, *parts = checks.check_ros()
    if live and ros.status == "note":
        ros = ros._replace(status="failed", message=f"--live needs it; {ros.message}")
    cache = checks.check_cache()
    found += [ros, *parts, cache]
    if source is not None:
        check, scenario = checks.check_scenario(source)
        found.append(check)
    if all(check.status != "failed" for check in found):
        found.append(checks.check_compiling(source, scenario, ros.status == "ok", _progress))
    return found, scenario


def _listen(
    source: str | None, scenario: Scenario | None, chosen: Mapping[str, str], seconds: float
) -> dict[str, Any]:
    from clfcbf_ros.model.robot import required_robot
    from clfcbf_ros.nodes.robot.survey import survey

    with located(source=source or ""):
        robot = None if scenario is None else required_robot(scenario.robot)
    _progress(f"Looking for the robot, and listening for {seconds:g} s")
    wiring, report = survey(robot, chosen, seconds)
    line = wiring.launch_line(source or "my_robot.yaml") if wiring.is_complete else None
    return {**report, "launch": line}


def _live_summary(heard: Mapping[str, Any]) -> Iterator[str]:
    rows = [("topic", "type", "rate", "delay", "frame")]
    details = []
    for topic, figures in heard["topics"].items():
        rate, delay = figures["rate"], figures["delay"]
        rows.append(
            (
                topic,
                (figures["type"] or "-").rpartition("/")[2],
                "-" if rate is None else f"{rate:.1f} Hz",
                "-" if delay is None else f"{1000 * delay:.0f} ms",
                figures["frame"] or "-",
            )
        )
        if figures.get("pose"):
            details.append(f"{topic}: tf puts it at {figures['pose']} on {heard['base_frame']}")
        if figures.get("beams"):
            spelling = figures["no_echo"] or "unknown, as every beam had one"
            details.append(f"{topic}: {figures['beams']} beams; no echo is {spelling}")
        if figures.get("sweep"):
            details.append(f"{topic}: {_ORDERS[figures['latest_first']]}")
        if figures["kind"] == "command":
            details.append(f"{topic}: published by {', '.join(figures['publishers']) or 'nobody'}")
    if heard["topics"]:
        yield from (*text.columns(rows, ""), "", *details, "")
    yield from text.problems(heard["problems"])
    if heard["problems"]:
        yield ""
    if heard["launch"] is None:
        yield "Start the robot's drivers, and check that ROS_DOMAIN_ID is the same as theirs."
        return
    yield from ("Launch with:", f"  {heard['launch']}")
    yield "Change in the scenario:" if heard["changes"] else "No change to the scenario was found."
    yield from (f"  {key}: {json.dumps(value)}" for key, value in heard["changes"].items())
