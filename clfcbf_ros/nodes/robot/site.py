"""The controller's site: the map's frame, the map, the keep-out mask and the speed limit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from clfcbf_ros.errors import ClfCbfError, StateError
from clfcbf_ros.model.files.map_file import load_map
from clfcbf_ros.model.occupancy import OccupancyMap, check_size
from clfcbf_ros.model.robot import required_robot
from clfcbf_ros.nodes import topics
from clfcbf_ros.nodes.base import ScenarioNode
from clfcbf_ros.nodes.diagnostics import BRIEFLY
from clfcbf_ros.nodes.parameters import Option, given
from clfcbf_ros.nodes.robot.frames import Frames
from clfcbf_ros.robot.base.twist import Pose
from clfcbf_ros.robot.io import messages
from clfcbf_ros.robot.io.loop import ControlLoop
from clfcbf_ros.robot.navigator import Navigator

try:
    from nav2_msgs.msg import SpeedLimit
except ImportError:
    SpeedLimit = None

MAP_FRAME = Option("map_frame", str, "The frame of the obstacles, map and mask.", live=False)
MAP_TIMEOUT = Option(
    "map_timeout", float, "With zones, stop when the localizer is this old (s).", (0.01, 1e9)
)
MAP = Option("map", str, "A map's YAML file, in place of the topic map.")
KEEP_OUT = Option("keep_out", str, "A mask's YAML file, in place of the topic keepout_filter_mask.")
SPEED_LIMIT = Option("speed_limit", float, "Drive no faster (m/s). 0 is no limit.", (0.0, 1e3))

_TOPICS = {MAP.name: "map", KEEP_OUT.name: "keepout_filter_mask"}
_WORDS = {MAP.name: "map", KEEP_OUT.name: "keep-out mask"}


class SiteInputs:
    """Keeps the loop's navigator told of the site, from parameters, topics and tf2.

    A map that cannot be used is done without. A mask that cannot be used stops the robot.
    """

    def __init__(self, node: ScenarioNode, loop: ControlLoop, frames: Frames) -> None:
        self._node, self._loop, self._frames, parameters = node, loop, frames, node.parameters
        named = given(node, MAP_FRAME)
        self._frame = messages.frame_name(parameters.declare_as(MAP_FRAME, named or "map"))
        self._insists = bool(named)
        parameters.declare(MAP_TIMEOUT, 10.0)
        self._origin: Pose | None = None
        self._bad_mask = ""
        # For each of the two grids: its file's, its topic's, and the one that is in force.
        self._files: dict[str, OccupancyMap | None] = dict.fromkeys(_TOPICS)
        self._heard, self._used = self._files.copy(), self._files.copy()
        self._on_files({each.name: parameters.declare(each, "") for each in (MAP, KEEP_OUT)})
        parameters.watch(_TOPICS, self._on_files)
        for name, topic in _TOPICS.items():
            callback = partial(self._on_grid, name)
            topics.subscribe(node, OccupancyGrid, topic, callback, topics.LATCHED)

        self._own_limit, self._heard_limit = parameters.declare(SPEED_LIMIT, 0.0), (0.0, False)
        parameters.watch([SPEED_LIMIT.name], self._on_own_limit)
        if SpeedLimit is not None:
            topics.subscribe(node, SpeedLimit, "speed_limit", self._on_limit, topics.RELIABLE)
        self._limit_speed(loop.navigator)

    @property
    def frame(self) -> str:
        """The map's frame, once it has been placed; until then, nothing."""
        return "" if self._origin is None else self._frame

    def tell(self, navigator: Navigator) -> None:
        """Tell a new navigator all that the last one knew."""
        navigator.set_map(self._used[MAP.name])
        navigator.set_keep_out(self._used[KEEP_OUT.name])
        navigator.set_map_origin(self._origin or (0.0, 0.0, 0.0))
        self._limit_speed(navigator)

    def follow(self) -> str:
        """Place the site as the localizer has it now. Return why not to drive, or nothing."""
        odometry, navigator = self._loop.odometry, self._loop.navigator
        if odometry.frame is None:
            return ""
        has_mask, has_zones = self._used[KEEP_OUT.name] is not None, navigator.scenario.barriers
        try:
            turn, shift, stamp = self._frames.stamped(odometry.frame, self._frame)
            origin = shift[0], shift[1], messages.yaw_of(*turn.as_quat())
            navigator.set_map_origin(origin)
        except StateError as error:
            words = f"the frame {self._frame!r} is not placed in {odometry.frame!r}: {error}"
            # With no localizer, a file's obstacles are in the odometry's frame.
            if has_mask or (has_zones and (self._insists or self._origin)):
                return f"{words}; start the localizer, or set map_frame"
            if self._origin is None and (self._files[MAP.name] or self._heard[MAP.name]):
                self._node.diagnostics.warn("map", f"driving without the map, as {words}", BRIEFLY)
            return self._bad_mask
        is_first, self._origin = self._origin is None, origin
        if is_first:
            self._choose_map()
        timeout = self._node.parameters[MAP_TIMEOUT.name]
        if (has_mask or has_zones) and stamp and odometry.history.stamp - stamp > timeout:
            return f"the localizer is silent: the frame {self._frame!r} is older than map_timeout"
        return self._bad_mask

    def _choose_map(self) -> None:
        if self._origin is not None:
            try:
                self._use(MAP.name, self._files[MAP.name] or self._heard[MAP.name])
            except ClfCbfError as error:
                self._node.diagnostics.error("bad_map", f"rejected the map: {error}")

    def _use(self, name: str, grid: OccupancyMap | None) -> None:
        navigator = self._loop.navigator
        if grid is not self._used[name] and (name != MAP.name or self._origin is not None):
            (navigator.set_map if name == MAP.name else navigator.set_keep_out)(grid)
            self._used[name] = grid

    def _on_files(self, values: Mapping[str, Any]) -> None:
        grids = {name: load_map(path) if path else None for name, path in values.items()}
        for name, grid in grids.items():
            self._use(name, grid or self._heard[name])
            self._files[name] = grid
        if grids.get(KEEP_OUT.name):
            self._bad_mask = ""

    def _on_grid(self, name: str, message: OccupancyGrid) -> None:
        old, words = self._heard[name], ""
        try:
            grid = self._read(message)
            # A map that is sent again must not undo what the sensors have said of it.
            grid = old if old is not None and _same(grid, old) else grid
            self._use(name, self._files[name] or grid)
            self._heard[name] = grid
            self._node.diagnostics.clear(f"bad_{name}")
        except ClfCbfError as error:
            words = f"rejected the {_WORDS[name]}: {error}"
            self._node.diagnostics.error(f"bad_{name}", words)
        if name == KEEP_OUT.name and self._files[name] is None:
            self._bad_mask = words

    def _read(self, message: OccupancyGrid) -> OccupancyMap:
        info, frame = message.info, messages.frame_name(message.header.frame_id)
        if frame not in ("", self._frame):
            raise StateError(f"it is in frame {frame!r}, but map_frame is {self._frame!r}")
        check_size(info.width, info.height, info.resolution)
        if len(message.data) != info.width * info.height:
            raise StateError(f"it has {len(message.data)} cells, not {info.width} × {info.height}")
        x, y, _ = messages.position(info.origin.position)
        quaternion = messages.unit_quaternion(info.origin.orientation)
        yaw = 0.0 if quaternion is None else messages.yaw_of(*quaternion)
        cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
        return OccupancyMap(cells, info.resolution, (x, y, yaw))

    def _on_own_limit(self, values: Mapping[str, Any]) -> None:
        self._own_limit = values[SPEED_LIMIT.name]
        self._limit_speed(self._loop.navigator)

    def _on_limit(self, message: Any) -> None:
        if not 0 <= message.speed_limit < math.inf:
            words = f"rejected a speed limit of {message.speed_limit:g}: the last one holds"
            self._node.diagnostics.error("bad_speed_limit", words, BRIEFLY)
            return
        self._heard_limit = message.speed_limit, message.percentage
        self._limit_speed(self._loop.navigator)

    def _limit_speed(self, navigator: Navigator) -> None:
        """Put the lower of the two limits in force. In either, zero stands for none."""
        limit, is_percentage = self._heard_limit
        top = required_robot(navigator.scenario.robot).max_speed
        limits = self._own_limit, min(limit * top / 100 if is_percentage else limit, top)
        navigator.set_speed_limit(min(filter(None, limits), default=None))


def _same(one: OccupancyMap, other: OccupancyMap) -> bool:
    placed_alike = (one.origin, one.resolution) == (other.origin, other.resolution)
    return placed_alike and np.array_equal(one.cells, other.cells)
