"""``clfcbf demo``: the paper's Simulation 1, with the fixed CLF and with the adaptive one."""

from __future__ import annotations

import os
from pathlib import Path

import click

from clfcbf_ros.cli import runs, text
from clfcbf_ros.cli.output import say
from clfcbf_ros.cli.values import PICTURES, OutputFile
from clfcbf_ros.errors import ClfCbfError
from clfcbf_ros.model.shipped import shipped_scenarios

# Any domain but ROS's default, 0, which is where a robot on the same machine would be.
_DOMAINS = range(1, 101)


@click.command()
@click.option(
    "--plot",
    type=OutputFile((*PICTURES, ".gif"), make_folder=True),
    default=os.path.join("out", "simulation_1.png"),
    show_default=True,
    help="Where to draw both runs (.png, .pdf, .svg), or animate them (.gif).",
)
@click.pass_context
def demo(context: click.Context, plot: Path) -> None:
    """Watch a fixed CLF deadlock and the adaptive one get past.

    Runs the paper's Simulation 1 both ways on the four ROS 2 nodes, or without ROS where it is
    missing. Exits 0 if the first run deadlocks and the second reaches the goal.
    """
    from clfcbf_ros.model.files.scenario_file import load_scenario
    from clfcbf_ros.simulation.kinds import simulate

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(_DOMAINS[os.getpid() % len(_DOMAINS)])
    try:
        runner, where = runs.node_runner(), runs.ON_NODES
    except ClfCbfError as error:
        runner, where = simulate, runs.WITHOUT_ROS
        for line in text.notes("Running without ROS", [str(error)]):
            say(line)
    say("The first run on a machine compiles the controller, and later ones start at once.")
    scenario = load_scenario(shipped_scenarios()["simulation_1"])
    both = []
    for adaptive in (False, True):
        both.append(runner(scenario, adaptive))
        for line in ("", *runs.summary(both[-1], where)):
            say(line)
    runs.draw(both, plot, "paths")
    say("")
    say(f"Wrote {plot}")
    context.exit(0 if [run.outcome for run in both] == ["deadlock", "reached"] else 1)
