"""Far goals on a mapped site: are they reached, and how much longer is the way than the shortest?

    python -m benchmarks.sites MAP.yaml [--robot turtlebot4] [--goals 10] [--seed 0]

The world is the map itself, seen by a 360° lidar of 12 m. The shortest way is that of a disc as
wide as the robot, with no margin, by Dijkstra's algorithm over 32 directions.
"""

import argparse
import json
import math
import time

import numba
import numpy as np
from scipy import ndimage, sparse

from clfcbf_ros import Navigator, dump_scenario, load_scenario, parse_scenario
from clfcbf_ros.model.files.map_file import load_map
from clfcbf_ros.robot.base.footprint import Footprint, least_gap
from clfcbf_ros.simulation.robot_simulator import RobotSimulator

BEAMS, RANGE, NOISE = 360, 12.0, 0.01


@numba.njit(cache=False)
def march(room, cell, x, y, angles):
    """Return the range to an occupied cell along each angle, from a place in the grid's frame."""
    ranges = np.full(len(angles), np.inf)
    for k, angle in enumerate(angles):
        along = 0.0
        while along < RANGE:
            i = math.floor((y + along * math.sin(angle)) / cell)
            j = math.floor((x + along * math.cos(angle)) / cell)
            if not (0 <= i < room.shape[0] and 0 <= j < room.shape[1]):
                break
            if room[i, j] == 0:
                ranges[k] = along
                break
            along += max(room[i, j] - 1.5 * cell, 0.005)
    return ranges


def lattice(free, cell):
    """Return the graph that joins free cells in 32 directions."""
    rows, columns = free.shape
    index, padded, edges = np.arange(free.size).reshape(free.shape), np.pad(free, 3), []
    for i, j in ((i, j) for i in range(4) for j in range(-3, 4) if (i, j) > (0, 0)):
        if math.gcd(i, j) == 1:
            first = index[free & padded[3 + i : 3 + i + rows, 3 + j : 3 + j + columns]]
            length = np.full(len(first), cell * math.hypot(i, j))
            edges.append((length, first, first + i * columns + j))
    lengths, *ends = map(np.concatenate, zip(*edges, strict=True))
    return sparse.csr_matrix((lengths, tuple(ends)), (free.size, free.size))


def trips(grid, room, body, count, rng):
    """Yield a start, a goal among the farther half of the floor, and the shortest way's length."""
    every = max(1, round(0.05 / grid.resolution))
    cell, room, known = every * grid.resolution, room[::every, ::every], grid.cells == 0
    graph = lattice(room - grid.resolution / 2 >= body.half_width, cell)
    parts, _ = ndimage.label((room > body.radius + 0.3) & known[::every, ::every])
    floor = np.flatnonzero(parts == np.bincount(parts[parts > 0]).argmax())
    for start in rng.choice(floor, count):
        lengths = sparse.csgraph.dijkstra(graph, directed=False, indices=start)
        goal = rng.choice(floor[lengths[floor] > np.median(lengths[floor])])
        ends = np.column_stack(np.divmod([start, goal], room.shape[1])[::-1])
        yield *(ends * cell + grid.resolution / 2), lengths[goal]


def drive(scenario, grid, room, start, goal, seconds, rng):
    """Drive in the grid's own frame. Return the last status, the poses and each period's time."""
    navigator, base = Navigator(scenario), RobotSimulator(empty_floor(scenario, start))
    navigator.set_map(grid)
    navigator.set_map_origin([-grid.origin[0], -grid.origin[1], 0.0])
    navigator.set_goal(goal)
    lidar, poses, times = scenario.robot.sources[0], [base.state], []
    angles = np.arange(BEAMS) * math.tau / BEAMS
    fields = {"angle_min": 0, "angle_increment": angles[1], "range_min": 0.1, "range_max": RANGE}
    for period in range(round(seconds / scenario.simulation.dt)):
        x, y, yaw = pose = base.state
        at = complex(x, y) + complex(*lidar.pose[:2]) * np.exp(1j * yaw)
        ranges = march(room, grid.resolution, at.real, at.imag, yaw + lidar.pose[2] + angles)
        ranges += rng.normal(0, NOISE, BEAMS)
        began = time.process_time()
        if period % 2 == 0:
            navigator.update_scan(ranges, pose=pose, **fields)
        command = navigator.step(pose)
        times.append(time.process_time() - began)
        base.advance(command.v, command.omega)
        poses.append(base.state)
        if command.status == "reached":
            break
    return command, np.array(poses), times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", help="a YAML file of Nav2's map server, whose origin has no yaw")
    parser.add_argument("--robot", default="turtlebot4")
    parser.add_argument("--goals", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scenario, grid = load_scenario(arguments.robot), load_map(arguments.map)
    body, rng = Footprint(scenario.robot), np.random.default_rng(arguments.seed)
    room = ndimage.distance_transform_edt(grid.cells != 100) * grid.resolution
    walls = grid.outline(0.02) - complex(*grid.origin[:2])
    walls = np.column_stack([walls.real, walls.imag, np.zeros(len(walls))])
    ratios, gaps, periods = [], [], []
    for start, goal, shortest in list(trips(grid, room, body, arguments.goals, rng)):
        seconds = 60 + 4 * shortest / scenario.robot.max_speed
        start = [*start, rng.uniform(-math.pi, math.pi)]
        last, poses, times = drive(scenario, grid, room, start, goal, seconds, rng)
        way = np.hypot(*np.diff(poses[:, :2], axis=0).T).sum()
        gaps.append(min(clearance(part, walls, body) for part in np.array_split(poses, 30)))
        ratios.append(way / shortest if last.status == "reached" and gaps[-1] > 0 else math.inf)
        periods += times
        took = len(times) * scenario.simulation.dt
        print(f"{last.status}: {way:.1f} m for {shortest:.1f} m in {took:.0f} s", last.reason)
    print(
        f"reached {np.isfinite(ratios).sum()} of {len(ratios)}; way over the shortest: median "
        f"{np.median(ratios):.3f}, worst {max(ratios):.3f}; least clearance {min(gaps):.3f} m; "
        f"a period takes {1e3 * np.median(periods):.1f} ms, at most {1e3 * max(periods):.0f} ms"
    )


def clearance(poses, walls, body):
    low, high = poses[:, :2].min(axis=0) - 2, poses[:, :2].max(axis=0) + 2
    near = walls[((walls[:, :2] > low) & (walls[:, :2] < high)).all(axis=1)]
    return least_gap(np.ascontiguousarray(poses), near, body.corners, body.rounding)


def empty_floor(scenario, start):
    """Return the scenario for a simulator that only moves the base."""
    document = json.loads(dump_scenario(scenario))
    return parse_scenario(json.dumps({**document, "start": start, "world": {}}))


if __name__ == "__main__":
    main()
