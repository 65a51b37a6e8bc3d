"""``clfcbf replay``: what the navigator would have seen and done on a recording."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from clfcbf_ros.cli import options, text
from clfcbf_ros.cli.output import Answer, deliver
from clfcbf_ros.cli.values import PICTURES, OutputFile
from clfcbf_ros.errors import located

_MOST_ROWS = 15


def _topic(flag: str, about: str, metavar: str = "TOPIC") -> options.Decorator:
    return click.option(f"--{flag}", metavar=metavar, multiple=True, help=about)


@click.command()
@click.argument("source", metavar="SCENARIO")
@click.argument("bag")
@_topic(
    "scan", "A lidar's topic, if it is not found by itself. Repeat it for each.", "[NAME=]TOPIC"
)
@_topic("cloud", "A cloud's, likewise.", "[NAME=]TOPIC")
@_topic("range", "A sonar's or another ranger's, likewise.", "[NAME=]TOPIC")
@_topic("odom", "The odometry, likewise; 'none' takes the robot to stand still.")
@_topic("cmd-vel", "The commands to filter, likewise, or 'none'.")
@_topic("tf", "The transforms, likewise, or 'none'. Repeat it for the static ones.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and no more.")
@click.option(
    "--plot",
    type=OutputFile((*PICTURES, ".gif")),
    help="Draw what the robot saw (.png, .pdf, .svg), or animate it (.gif).",
)
@click.option("--progress/--no-progress", default=True, help="Show a progress bar on stderr.")
def replay(
    source: str, bag: str, as_json: bool, plot: Path | None, progress: bool, **topics: Sequence[str]
) -> None:
    """Run a robot's navigator over a recording, with no ROS.

    BAG is a ROS 1 file, or a ROS 2 folder or file in SQLite or MCAP. Exits 0 if it was replayed,
    whatever problems it shows.
    """
    from clfcbf_ros.model.files.scenario_file import load_scenario
    from clfcbf_ros.model.robot import required_robot
    from clfcbf_ros.replay.report import Replay

    options.check_distinct([source, bag], [plot])
    scenario = load_scenario(source)
    with located(source=source):
        required_robot(scenario.robot)
    given = {name.replace("_", "-"): value for name, value in topics.items()}
    result = Replay(scenario, bag, given, for_picture=plot is not None, progress=progress)

    def draw(path: Path) -> None:
        from clfcbf_ros.plots.replay import save_replay

        save_replay(result.journal, result.robot, Path(bag).name, path)

    report = result.to_dict()
    deliver(Answer(True, report, _summary(report, bag), (), draw), as_json, None, plot)


def _summary(report: Mapping[str, Any], bag: str) -> Iterator[str]:
    nearest, changes = report["least_clearance"], report["interventions"]
    rows = [(topic, _stream(figures)) for topic, figures in report["topics"].items()]
    rows += [
        ("returns", f"up to {report['most_returns']:,} known at once"),
        (
            "least clearance",
            f"{nearest['distance']:.3f} m at {nearest['time']:.2f} s"
            if nearest
            else "nothing seen",
        ),
        ("moving tracks", f"{report['moving_tracks']:,}"),
    ]
    if report["commands"]:
        rows.append(("filter", f"would have stepped in {text.counted(len(changes), 'time')}"))
    if report["unused_topics"]:
        rows.append(("not used", ", ".join(report["unused_topics"])))
    yield f"{report['scenario']} on {bag}, {report['duration']:.1f} s"
    yield from text.columns(rows)
    if changes:
        rows_of_changes = [
            (
                f"{change['start']:.2f} to {change['end']:.2f} s",
                _command(change["recorded"]),
                _command(change["filtered"]),
                change["reason"],
            )
            for change in changes[:_MOST_ROWS]
        ]
        yield ""
        sideways = any(len(change["recorded"]) > 2 for change in changes)
        yield from text.columns(
            [
                ("when", "(v, omega, vy)" if sideways else "(v, omega)", "filtered", "reason"),
                *rows_of_changes,
            ]
        )
        if len(changes) > _MOST_ROWS:
            yield f"  and {len(changes) - _MOST_ROWS:,} more, which --json lists"
    yield ""
    yield from text.problems(report["problems"])
    yield from text.notes("Note", report["notes"])


def _command(numbers: Sequence[float]) -> str:
    return f"({', '.join(f'{number:.2f}' for number in numbers)})"


def _stream(figures: Mapping[str, Any]) -> str:
    words = f"{figures['kind']}, {text.counted(figures['messages'], 'message')}"
    return f"{words} at {figures['rate']:.1f} Hz" if figures.get("rate") else words
