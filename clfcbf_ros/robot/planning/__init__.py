"""Where to drive: paths, grid A*, hybrid A* and the replanner."""
