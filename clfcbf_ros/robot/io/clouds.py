"""The points in a PointCloud2's bytes. It may come from rclpy or from a bag: no ROS is needed."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clfcbf_ros.errors import StateError
from clfcbf_ros.robot.perception.cloud import check_size

# sensor_msgs/PointField's datatypes.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


def cloud_points(message: Any) -> NDArray[np.float32]:
    """Return rows of x, y and z in the cloud's own frame, NaN included. Raises StateError."""
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    check_size(height * width)
    points = np.empty((height, width, 3), np.float32)
    if not points.size:
        return points.reshape(0, 3)
    data, fields = np.frombuffer(message.data, np.uint8), {f.name: f for f in message.fields}
    # Some drivers leave row_step at zero.
    row_step = max(int(message.row_step), width * step)
    if len(data) < (needed := (height - 1) * row_step + width * step):
        raise StateError(
            f"a cloud of {width} x {height} points needs {needed} bytes, but has {len(data)}"
        )
    for axis, name in enumerate("xyz"):
        if name not in fields:
            raise StateError(f"a cloud has no field {name!r}, only {', '.join(fields) or 'none'}")
        offset, datatype = int(fields[name].offset), int(fields[name].datatype)
        if datatype not in _TYPES:
            raise StateError(f"a cloud's field {name!r} has the unknown datatype {datatype}")
        dtype = np.dtype((">" if message.is_bigendian else "<") + _TYPES[datatype])
        if offset + dtype.itemsize > step:
            raise StateError(f"a cloud's field {name!r} lies outside its point_step of {step}")
        with np.errstate(over="ignore", invalid="ignore"):
            points[..., axis] = np.ndarray((height, width), dtype, data, offset, (row_step, step))
    return points.reshape(-1, 3)
