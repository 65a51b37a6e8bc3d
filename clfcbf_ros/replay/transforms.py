"""The tree of frames that a recording's tf messages describe."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from clfcbf_ros.errors import StateError
from clfcbf_ros.model.checks import Array
from clfcbf_ros.robot.io.messages import frame_name, position, unit_quaternion


class Transforms:
    """Keeps the latest transform from each frame to its parent."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Any]] = {}

    def add(self, message: Any) -> None:
        """Take in a TFMessage."""
        for link in message.transforms:
            parent = frame_name(link.header.frame_id)
            self._links[frame_name(link.child_frame_id)] = parent, link.transform

    def latest(self, target: str, source: str) -> tuple[Rotation, Array]:
        """Return the rotation and then the shift from `source` to `target`, or raise StateError."""
        ours, theirs = self._ancestors(source), self._ancestors(target)
        common = next((frame for frame in ours if frame in theirs), None)
        if common is None:
            raise StateError(f"tf does not connect {source!r} to {target!r}")
        (rotation, shift), (turn, offset) = ours[common], theirs[common]
        return turn.inv() * rotation, turn.inv().apply(shift - offset)

    def _ancestors(self, frame: str) -> dict[str, tuple[Rotation, Array]]:
        """Return the transform from `frame` to itself and to each frame above it."""
        found, rotation, shift = {}, Rotation.identity(), np.zeros(3)
        while frame not in found:
            found[frame] = rotation, shift
            if frame in self._links:
                frame, link = self._links[frame]
                turn = Rotation.from_quat(unit_quaternion(link.rotation) or (0, 0, 0, 1))
                rotation, shift = turn * rotation, turn.apply(shift) + position(link.translation)
        return found
