"""The navigator: poses and scans in, safe velocity commands out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array, bounded
from clfcbf_ros.model.obstacles import Obstacle
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.model.scenario import Scenario
from clfcbf_ros.model.sensors import Cloud, Lidar, Ranger
from clfcbf_ros.robot.arguments import MapSource, checked_grid, checked_pose, numbers, rows
from clfcbf_ros.robot.base.desired import Cause, Decision, DesiredTwist, Motion, Status
from clfcbf_ros.robot.base.dynamic_obstacles import NO_DYNAMIC_OBSTACLES
from clfcbf_ros.robot.base.footprint import Footprint
from clfcbf_ros.robot.base.history import CommandHistory
from clfcbf_ros.robot.base.models import motion_model
from clfcbf_ros.robot.base.motion import Actuation
from clfcbf_ros.robot.base.twist import STANDSTILL, Pose, Twist
from clfcbf_ros.robot.behavior.state_machine import StateMachine
from clfcbf_ros.robot.command import Command
from clfcbf_ros.robot.following.coverage import row_tolerance, straight_ahead
from clfcbf_ros.robot.following.local_planner import LocalPlanner
from clfcbf_ros.robot.following.steering import Steering
from clfcbf_ros.robot.perception.cloud import Points
from clfcbf_ros.robot.perception.ellipses import ISOLATED, PointCluster, level
from clfcbf_ros.robot.perception.local_map import LocalMap
from clfcbf_ros.robot.perception.ranger import Distance
from clfcbf_ros.robot.perception.scan import Readings
from clfcbf_ros.robot.perception.site import OPEN_FLOOR
from clfcbf_ros.robot.perception.sources import Sources
from clfcbf_ros.robot.perception.sweep import SweepEstimator, sweep_time
from clfcbf_ros.robot.perception.tracks import Track
from clfcbf_ros.robot.planning.collision import LocalPath, collision_map, simulate_steering
from clfcbf_ros.robot.planning.grid_search import GridSearch
from clfcbf_ros.robot.planning.hybrid_search import HybridSearch
from clfcbf_ros.robot.planning.polyline import Polyline
from clfcbf_ros.robot.planning.tuning import Tuning
from clfcbf_ros.robot.safety.velocity_filter import VelocityFilter

# A speed limit below this one (m/s) is a stop.
_STANDING = 1e-3
_REASONS: dict[Cause, str] = {
    "obstacle": "keeping clear of an obstacle",
    "stop": "slowing, to be able to stop short of an obstacle",
    "unseen": "the lidar has not seen the space in that direction",
    "covered": "something is too close to the lidar to measure",
    "dynamic": "keeping clear of someone who is moving",
}


class Navigator:
    """Drives a mobile robot to a goal or along a path, or filters its commands.

    >>> from clfcbf_ros import load_scenario
    >>> navigator = Navigator(load_scenario("turtlebot3"))
    >>> navigator.set_goal([2, 0])
    >>> navigator.update_scan([3.0] * 360, angle_min=0, angle_increment=math.tau / 360,
    ...                       range_min=0.12, range_max=3.5, pose=(0, 0, 0))
    True
    >>> navigator.step((0, 0, 0)).v
    0.125

    Call one of `step`, `filter_velocity` and `hold` in every period of ``simulation.dt``, and send
    its command: they are the navigator's only clock, so a run is repeatable. Poses are (x, y, yaw)
    of the point that the footprint is measured from, in one fixed frame that does not jump, such
    as odometry's. There is no goal until one is set; the file's is for simulations. It is compiled
    and ready when the constructor returns. Use it from one thread at a time. A deep copy or a
    pickle goes on as the original does.

    Args:
        scenario: One whose plant is a ``differential_drive``, ``omnidirectional`` or ``ackermann``.
        adaptive: Reshape the CLF for the compact obstacle that is in the way.
        detour: Search for a way round walls and out of dead ends.
        tracking: Follow what moves. Without it, everything is taken to be at rest.
        prediction: Choose a speed and a heading that pass what moves.
        moving_barriers: Give what moves a barrier, and play it forward in the stop check.
    """

    def __init__(
        self,
        scenario: Scenario,
        adaptive: bool = True,
        *,
        detour: bool = True,
        tracking: bool = True,
        prediction: bool = True,
        moving_barriers: bool = True,
    ) -> None:
        self._scenario, self._detour = scenario, bool(detour)
        self._prediction, self._moving_barriers = bool(prediction), bool(moving_barriers)
        robot = required_robot(scenario.robot)
        bounded(scenario.simulation.dt, "simulation.dt", 0.001, 1.0)
        self._footprint = Footprint(robot)
        model = self._model = motion_model(scenario)
        self._history = CommandHistory(model, robot.delay)
        stopping = self._history.stopping_distance(robot.max_speed)
        self._map = LocalMap(scenario, robot, self._footprint, stopping, bool(tracking))
        self._sources = Sources(robot, self._footprint, self._map)
        self._tuning, parts = (
            Tuning(scenario, robot, self._footprint, model),
            (self._history, self._map),
        )
        self._filter = VelocityFilter(robot, self._footprint, *parts, scenario.gains.alpha)
        self._local_planner = LocalPlanner(robot, self._tuning, *parts, self._filter.rate)
        self._steering = Steering(scenario, self._tuning, bool(adaptive))
        self.reset()
        self._compile()

    def set_goal(self, goal: ArrayLike) -> None:
        """Go to (x, y), or to (x, y, yaw). Raises StateError, and changes nothing, on a bad one."""
        x, y, *yaw = numbers(goal, "the goal", "(x, y) or (x, y, yaw)", (2, 3))
        self._begin(np.array([[x, y]]), yaw[0] if yaw else None)

    def set_path(self, points: ArrayLike, yaw: float | None = None) -> None:
        """Follow rows of (x, y) from the nearest one, then turn to `yaw`. No rows cancel."""
        path = rows(points, "the path", "(x, y) points", (2, 3))
        if not len(path):
            self.cancel()
            return
        heading = None if yaw is None else numbers([yaw], "the yaw", "a number", (1,))[0]
        self._begin(path[:, :2].copy(), heading)

    def set_map(self, source: MapSource) -> None:
        """Plan over a map: a YAML file of Nav2's map server, or an `OccupancyMap`. None drops it.

        The sensors overrule it. Raises ScenarioError, and changes nothing, on a bad one.
        """
        self._map.site.set_map(checked_grid(source))

    def set_keep_out(self, source: MapSource) -> None:
        """Keep out of a mask's occupied cells, whatever the sensors say. It is given like a map."""
        self._map.site.set_keep_out(checked_grid(source))

    def set_map_origin(self, origin: ArrayLike) -> None:
        """Say where the map's origin is in the frame of the poses, as (x, y, yaw).

        The map, the mask, and the file's obstacles and workspace move with it. A goal does not.
        """
        self._map.site.set_origin(checked_pose(origin, "the map's origin"))

    def set_speed_limit(self, limit: float | None) -> None:
        """Drive no faster than this (m/s). Zero stops the robot, and None lifts the limit."""
        speed = math.inf
        if limit is not None:
            (speed,) = numbers([limit], "the speed limit", "a number or None", (1,))
        if speed < 0:
            raise StateError(f"the speed limit must be 0 or more, not {speed:g}")
        self._filter.speed_limit = speed
        if speed >= max(self._model.min_speed, _STANDING):
            self._tuning.limit_speed(speed)
            self._local_planner.retune()

    def cancel(self) -> None:
        """Drop the goal or the path. The next `step` stops the robot."""
        self._machine: StateMachine | None = None
        self._steering.reset()
        self._local_planner.reset()

    def reset(self) -> None:
        """Forget the goal, the scans and the commands sent, as after a jump of the odometry.

        The map, its origin, the mask and the speed limit stay.
        """
        self.cancel()
        self._sources.clear()
        self._sweeps = SweepEstimator(self._model)
        self._history.reset()
        self._filter.reset()
        self._periods = 0
        self._cause: Cause = ""

    def update_scan(
        self,
        ranges: ArrayLike,
        *,
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
        pose: ArrayLike,
        stamp: float | None = None,
        time_increment: float = 0.0,
        sweep: ArrayLike | None = None,
        sensor: str | None = None,
    ) -> bool:
        """Take in the fields of a LaserScan.

        Args:
            pose: The robot's, not the lidar's, when the sweep began.
            stamp: That time (s), on the clock of `step`'s stamp.
            time_increment: The time (s) from each beam to the next. Each is then placed at its own
                pose, by the motion that `step` and `filter_velocity` have been told of.
            sweep: In place of that estimate, the robot's poses at even steps of time after `pose`,
                the last being that at the sweep's end.
            sensor: The lidar's name, if the robot has several.

        Returns:
            False for a scan that is empty, invalid or of a lidar that has failed, which stops the
            robot until a good one.

        Raises:
            StateError: If an argument is malformed, or there are over 100,000 beams.
        """
        source, first = self._sources.find(Lidar, sensor), checked_pose(pose)
        readings = Readings.checked(ranges, angle_min, angle_increment, range_min, range_max)
        if sweep is not None:
            poses = np.vstack([first, rows(sweep, "the sweep", "(x, y, yaw)", (3,))])
        elif time_increment:
            (increment,) = numbers([time_increment], "time_increment", "a number", (1,))
            duration = sweep_time(source.sensor, increment, len(readings.ranges))
            poses = self._sweeps.poses(first, duration, self._now, stamp)
        else:
            poses = np.array([first])
        return self._sources.take(source, readings, poses, self._now, stamp)

    def update_cloud(
        self,
        points: ArrayLike,
        *,
        pose: ArrayLike,
        stamp: float | None = None,
        sensor: str | None = None,
        frame: str = "",
    ) -> bool:
        """Take in up to 10 million points of (x, y, z) from a cloud in ``plant.sensors``.

        Args:
            points: In the sensor's own frame, as rows or as an image. NaN and zeros are skipped.
            frame: That frame's name. If it contains "optical", z is forward and y is down.

        The other arguments, and the result, are those of `update_scan`.
        """
        source, poses = self._sources.find(Cloud, sensor), np.array([checked_pose(pose)])
        return self._sources.take(source, Points.checked(points, frame), poses, self._now, stamp)

    def update_range(
        self,
        distance: float,
        *,
        field_of_view: float,
        min_range: float,
        max_range: float,
        pose: ArrayLike,
        stamp: float | None = None,
        sensor: str | None = None,
    ) -> bool:
        """Take in the fields of a Range, from a sonar or the like in ``plant.sensors``.

        The other arguments, and the result, are those of `update_scan`.
        """
        source, poses = self._sources.find(Ranger, sensor), np.array([checked_pose(pose)])
        reading = Distance.checked(distance, field_of_view, min_range, max_range)
        return self._sources.take(source, reading, poses, self._now, stamp)

    def step(
        self, pose: ArrayLike, velocity: ArrayLike | None = None, stamp: float | None = None
    ) -> Command:
        """Return the command that leads to the goal, for one period.

        Args:
            velocity: The measured (v, omega) or (v, omega, vy). The robot must then also be able
                to stop from it.
            stamp: The time (s), which lets a scan's age count from its own stamp.

        Raises:
            StateError: If the pose or the velocity is not finite. Nothing changes.
        """
        place, measured = checked_pose(pose), self._measured(velocity)
        self._sweeps.note(place, measured, self._now, stamp)
        if self._machine is None:
            return self.hold("there is no goal")
        if halt := self._halt(place, stamp):
            return halt
        coming = self._history.predict(place)
        rest, last, model = self._history.rest(coming), self._history.last, self._model
        curvature = 0.0 if model.turns_in_place else model.twist((1.0, 0.0, last[2]))[2]
        motion = Motion(self._now, place, coming, rest, model.twist(last), self._cause, curvature)
        decision = self._machine.advance(motion)
        return self._carry_out(decision, self._machine, (place, coming), measured, stamp)

    def filter_velocity(
        self,
        pose: ArrayLike,
        v: float,
        omega: float,
        velocity: ArrayLike | None = None,
        stamp: float | None = None,
        *,
        vy: float = 0.0,
    ) -> Command:
        """Return the safe command nearest to another source's (v, omega, vy), for one period.

        The other arguments are those of `step`. A goal is kept, and waits.
        """
        place, measured = checked_pose(pose), self._measured(velocity)
        v, omega, vy = numbers((v, omega, vy), "the command", "(v, omega, vy)", (3,), math.inf)
        self._sweeps.note(place, measured, self._now, stamp)
        if self._machine is not None:
            self._machine.pause()
        if halt := self._halt(place, stamp):
            return halt
        twist, infeasible = self._model.feasible((v, vy, omega))
        twist, reason = self._model.within_speed_limits(twist)
        if math.hypot(*twist[:2]) > self._filter.speed_limit:
            infeasible = "the command is over the speed limit"
        desired = DesiredTwist(twist, self._footprint.radius, smooth=False)
        decision, coming = (
            Decision("ok", desired, infeasible or reason),
            self._history.predict(place),
        )
        command = self._carry_out(decision, None, (place, coming), measured, stamp)
        return replace(command, limited=True) if infeasible else command

    def hold(self, reason: str = "told to stand still") -> Command:
        """Return a stop for one period, with no need of a pose. A goal is kept, and waits."""
        return self._stop("idle", reason)

    @property
    def scenario(self) -> Scenario:
        """The robot and its settings."""
        return self._scenario

    @property
    def returns(self) -> Array:
        """Rows of (x, y): the remembered returns, and the nearby edges of the zones and the map."""
        return self._map.returns.copy()

    @property
    def tracks(self) -> tuple[Track, ...]:
        """What is moving, as of the last scan."""
        return self._map.tracks.tracks()

    @property
    def clusters(self) -> tuple[PointCluster, ...]:
        """The compact groups of returns, each with its ellipse."""
        return self._map.clusters()

    @property
    def route(self) -> Array:
        """Rows of (x, y): the rest of the path or the detour, or else only the goal."""
        return np.zeros((0, 2)) if self._machine is None else self._machine.state.path_ahead()

    @property
    def target(self) -> Array | None:
        """The point that the CLF is centred near: the goal, or a point a little along the route."""
        return None if self._machine is None else np.array(self._machine.target)

    @property
    def hessian(self) -> Array:
        """The CLF's Hessian now."""
        return self._steering.controller.hessian.copy()

    @property
    def active_obstacle(self) -> Obstacle | None:
        """The ellipse, grown by the robot's size, that the CLF is steering round."""
        barrier = self._steering.controller.barrier
        return None if barrier is None else Obstacle(*barrier)

    @property
    def _now(self) -> float:
        return self._periods * self._model.dt

    def _begin(self, path: Array, yaw: float | None) -> None:
        if self._machine is None or not self._machine.amend(path, yaw):
            self._machine = StateMachine(yaw, self._tuning, self._steering, self._map, self._detour)
            self._machine.follow(path)

    def _measured(self, velocity: ArrayLike | None) -> Twist | None:
        if velocity is None:
            return None
        v, omega, *vy = numbers(velocity, "the velocity", "(v, omega) or (v, omega, vy)", (2, 3))
        return self._model.measured((v, sum(vy, 0.0), omega))

    def _halt(self, pose: Pose, stamp: float | None) -> Command | None:
        """Return a stop if the robot must not move at all."""
        if halt := self._sources.halt(self._now, stamp):
            return self._stop(*halt)
        if where := self._map.site.around(pose[:2]):
            return self._stop("blocked", f"the robot is {where}", gently=True)
        if (limit := self._filter.speed_limit) < max(self._model.min_speed, _STANDING):
            reason = f"the speed limit of {limit:g} m/s is less than the base can drive"
            return self._stop("idle", reason, gently=True)
        if self._map.site.changed:
            self._map.gather(pose, self._now)
        return None

    def _stop(self, status: Status, reason: str, gently: bool = False) -> Command:
        if self._machine is not None:
            self._machine.pause()
        stop = self._history.brake() if gently else self._model.stop(self._history.last)
        return self._send(stop, status, reason)

    def _carry_out(
        self,
        asked: Decision,
        machine: StateMachine | None,
        poses: tuple[Pose, Pose],
        measured: Twist | None,
        stamp: float | None,
    ) -> Command:
        """Pass a decision through the local planner and the safety filter."""
        dynamic, decision = self._map.tracks.dynamic_obstacles(self._now, stamp), asked
        if self._prediction:
            planner, coming = self._local_planner, poses[1]
            path = machine.state.path_ahead if machine and not machine.state.at_goal else None
            was_aside = not planner.keeps_to_path
            decision = planner.adjust(asked, path, coming, dynamic, self._now)
            if machine and path and was_aside and planner.keeps_to_path:
                machine.resume(coming[:2])
        if decision.desired is None:
            brake = self._history.brake()
            moves = any(self._model.twist(brake))
            return self._send(brake, "ok" if moves else decision.status, decision.reason)
        dynamic = dynamic if self._moving_barriers else NO_DYNAMIC_OBSTACLES
        actuation, cause, gap = self._filter.apply(decision.desired, poses, measured, dynamic)
        gives_way = decision is not asked
        if machine and (gives_way or cause == "dynamic"):
            machine.pause()
        reason = _REASONS[cause] if cause and not gives_way else decision.reason
        return self._send(actuation, decision.status, reason, bool(cause) or gives_way, gap, cause)

    def _send(
        self,
        actuation: Actuation,
        status: Status,
        reason: str,
        limited: bool = False,
        gap: float = math.inf,
        cause: Cause = "",
    ) -> Command:
        self._history.record(actuation)
        self._periods, self._cause = self._periods + 1, cause
        (vx, vy, omega), angle = self._model.twist(actuation), self._model.steering_angle(actuation)
        return Command(vx, omega, status, reason, limited, gap, vy, angle)

    def _compile(self) -> None:
        """Run every compiled function once, so that no control step waits for the compiler."""
        origin, path, tuning = STANDSTILL, np.array([[0.0, 0.0], [0.1, 0.0]]), self._tuning
        self._sources.compile()
        self._local_planner.compile()
        self.set_path(path)
        self.step(origin)
        turn = DesiredTwist((0.0, 0.0, 0.1), 1.0)
        self._filter.apply(turn, (origin, origin), None, NO_DYNAMIC_OBSTACLES)
        local, world = (
            LocalPath(path, 0.1, 0.0, math.nan, 0.0),
            collision_map((0.0, 0.0), 1.0, path, self._footprint),
        )
        simulate_steering(world, origin, local, (0, 1), tuning.steering_law(self._map), 0.0)
        for search in (
            GridSearch(path + 0.1, path[0], path[1], tuning.room),
            GridSearch(path + 9.0, path[0], path[1], tuning.room, floor=OPEN_FLOOR),
            HybridSearch(origin, local, 0.0, tuning, self._map),
        ):
            while not search.advance():
                pass
        straight_ahead(Polyline(path), 1.0, row_tolerance(Polyline(path), 0.0, 1.0))
        self._model.actuation(STANDSTILL, 0.0)
        level(np.ones((1, ISOLATED + 1)), 0, 0.0, 0.0, 0.0)
        self._steering.controller.velocity(9j, 0j, (np.array([0.0, 5.0]), np.diag([0.1, 1])), 1.0)
        self.reset()
