"""Run the navigator against the simulated robot, without ROS."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clfcbf_ros.analysis.shapes import Compatibilization
from clfcbf_ros.errors import ScenarioError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.robot.base.models import motion_model
from clfcbf_ros.robot.base.twist import Twist
from clfcbf_ros.robot.navigator import Navigator
from clfcbf_ros.simulation.robot_scene import Scene
from clfcbf_ros.simulation.robot_simulator import RobotSimulator
from clfcbf_ros.simulation.run import Ending, Kind, Run


def required_goal(scenario: Scenario) -> Array:
    """Return the goal of a robot's run, or raise because there is none."""
    goal = required_robot(scenario.robot).goal_pose
    if goal is None:
        raise ScenarioError("is missing, and a robot's run needs one", "goal")
    return goal


class RobotKind(Kind):
    """A mobile base under `Navigator`."""

    safety = "least clearance", " m"
    takes_shapes = False
    caveats = (
        "for a robot this covers only the file's obstacles, and a point without a footprint",
    )

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.state_names, self.input_names = (
            ["x", "y", "yaw"],
            [*motion_model(scenario).command_fields],
        )

    def simulate(self, adaptive: bool, solver: str, shapes: Compatibilization | None) -> Run:
        return simulate_robot(self.scenario, adaptive)

    def endings(
        self, starts: Array, adaptive: bool, shapes: Compatibilization | None
    ) -> list[Ending]:
        runs = (simulate_robot(self.scenario.with_start(start), adaptive) for start in starts)
        return [(r.outcome, r.time, r.final_state, r.min_barrier, r.infeasible_steps) for r in runs]

    def least_barrier(self, states: Array) -> Array:
        scene, dt = Scene(self.scenario), self.scenario.simulation.dt
        return np.array([scene.clearance(pose[None], k * dt) for k, pose in enumerate(states)])

    def walls(self) -> list[Array]:
        return required_robot(self.scenario.robot).world.outlines()

    def free_starts(self, points: Array) -> Array:
        scene, poses = Scene(self.scenario), np.column_stack([points, np.zeros(len(points))])
        return points[np.array([scene.clearance(pose[None]) for pose in poses]) > 0]


def simulate_robot(scenario: Scenario, adaptive: bool = True) -> Run:
    """Drive from the start to the goal. Not adaptive is the plain controller, with no detours."""
    goal = required_goal(scenario)
    navigator, simulator = Navigator(scenario, adaptive, detour=adaptive), RobotSimulator(scenario)
    navigator.set_goal(goal)
    states, hessians, inputs = [simulator.state], [navigator.hessian], []
    while simulator.outcome is None:
        simulator.feed(navigator)
        command = navigator.step(simulator.odometry, simulator.measured_velocity)
        simulator.advance(command.v, command.omega, command.vy)
        states.append(simulator.state)
        hessians.append(navigator.hessian)
        inputs.append(command.twist)
    return robot_run(scenario, adaptive, simulator, states, inputs, hessians)


def robot_run(
    scenario: Scenario,
    adaptive: bool,
    simulator: RobotSimulator,
    states: Sequence[Array],
    twists: Sequence[Twist],
    hessians: Sequence[Array],
) -> Run:
    """Return the record of a finished run. Its `min_barrier` is a clearance in metres."""
    model, inputs = motion_model(scenario), []
    for twist in twists:
        angle = model.steering_angle(model.actuation(twist, 0.0))
        fields = {"v": twist[0], "vy": twist[1], "omega": twist[2], "steering_angle": angle}
        inputs.append([fields[name] for name in model.command_fields])
    return Run(
        outcome=simulator.outcome or "timeout",
        min_barrier=simulator.min_barrier,
        infeasible_steps=0,  # Standing still meets every barrier.
        times=scenario.simulation.dt * np.arange(len(states), dtype=np.float64),
        states=np.array(states),
        inputs=np.array(inputs).reshape(-1, len(model.command_fields)),
        scenario=scenario,
        adaptive=adaptive,
        hessians=np.array(hessians),
        active_obstacles=np.full(len(inputs), -1),
    )
