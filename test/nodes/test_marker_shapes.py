"""A marker's pose and scale give back the ellipsoid that it was made from."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from clfcbf_ros.nodes.marker_shapes import ellipsoid


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_a_marker_is_the_shadow_of_its_ellipsoid(n):
    rng, shown = np.random.default_rng(n), min(n, 3)
    for _ in range(20):
        center, root = rng.normal(size=n), rng.normal(size=(n, n)) + 3 * np.eye(n)
        marker = ellipsoid("obstacles", 0, center, np.linalg.inv(root @ root.T), (1.0,) * 4)
        q, p, s = marker.pose.orientation, marker.pose.position, marker.scale
        axes = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix() * [s.x / 2, s.y / 2, s.z / 2]
        assert [p.x, p.y, p.z][:shown] == pytest.approx(center[:shown])
        # Convex bodies are equal if they reach equally far in every direction.
        direction = rng.normal(size=shown)
        reach = np.linalg.norm(direction @ root[:shown])
        assert np.linalg.norm(direction @ axes[:shown]) == pytest.approx(reach)
