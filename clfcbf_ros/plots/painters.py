"""The choice between the kinds of plant and controller. Pictures make it only here."""

from __future__ import annotations

from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.plots.painter import Painter
from clfcbf_ros.plots.predictive import PredictivePainter
from clfcbf_ros.plots.robot import RobotPainter
from clfcbf_ros.plots.state_space import StateSpacePainter


def painter_of(scenario: Scenario) -> Painter:
    """Return what draws this scenario."""
    if scenario.predictive is not None:
        return PredictivePainter(scenario)
    return StateSpacePainter(scenario) if scenario.robot is None else RobotPainter(scenario)
