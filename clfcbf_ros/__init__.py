"""CLF-CBF safety-critical control that finds and removes its own deadlocks.

The names in ``__all__`` are the public interface. They load on first use, so that importing the
package costs nothing.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": ["BarrierWarning", "ClfCbfError", "ScenarioError", "SlowPathWarning", "StateError"],
    "model.double_integrator": ["DoubleIntegrator"],
    "model.general": ["GeneralProblem", "ScalarField"],
    "model.obstacles": ["Obstacle", "Polygon"],
    "model.occupancy": ["OccupancyMap"],
    "model.plants": ["InputLimits", "LinearPlant", "NonlinearPlant"],
    "model.predictive": ["PredictiveSettings"],
    "model.scenario": ["Scenario"],
    "model.files.scenario_file": ["dump_scenario", "load_scenario", "parse_scenario"],
    "model.settings": ["Gains", "ShapeSettings", "SimulationSettings"],
    "analysis.analyze": ["analyze"],
    "analysis.compatibilization": ["compatibilize"],
    "analysis.general": ["analyze_general"],
    "analysis.pencil": ["Pencil"],
    "analysis.report": ["Analysis"],
    "analysis.shapes": ["Compatibilization", "ObstacleShape"],
    "analysis.stability": ["Equilibrium"],
    "control.controller": ["Controller"],
    "control.filter": ["SafetyFilter"],
    "control.general": ["GeneralController"],
    "control.predictive.controller": ["PredictiveController"],
    "control.predictive.filter": ["PredictiveFilter"],
    "control.predictive.forecast": ["PredictedPlan"],
    "control.result": ["BatchResult", "StepResult"],
    "robot.command": ["Command"],
    "robot.navigator": ["Navigator"],
    "robot.perception.tracks": ["Track"],
    "simulation.closed_loop": ["simulate_general"],
    "simulation.kinds": ["simulate"],
    "simulation.run": ["Run", "Trajectory"],
    "simulation.starts": ["grid_starts", "random_starts"],
    "simulation.sweep": ["Sweep", "sweep"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
