# A TurtleBot 4. The radius covers its 342 x 339 mm, and the speeds are those of its Create 3 base
# in safe mode. The lidar is where its URDF has it, turned a quarter to the left; on a Lite, it is
# at [0.004, 0, 1.5708].
version: 1
plant:
  type: differential_drive
  radius: 0.175
  max_speed: 0.3
  max_turn_rate: 1.9
  # Each wheel, 0.1165 m from the middle, is limited to 0.9 m/s², which these two have to share.
  max_acceleration: 0.55
  max_turn_acceleration: 3.0
  lidar_pose: [-0.04, 0, 1.5708]
  latest_first: true   # As rplidar_ros does. Up to its version 2.1.0, add stamp_at_end: true.
simulation: {dt: 0.05, duration: 120}

# Only a simulation reads the rest. The robot has to find these walls and discs with its lidar.
start: [0, 0, 0]
goal: [5, 0, 1.57]
world:
  lidar: {beams: 720, field_of_view_deg: 360, range_min: 0.15, range_max: 12, noise: 0.01}
  discs: [[1.4, 0, 0.25], [4.2, 0.9, 0.2]]
  walls:
    - [[-1, -2], [6, -2], [6, 2], [-1, 2], [-1, -2]]
    - [[3, -2], [3, 0.4]]   # a wall with a door 0.8 m wide
    - [[3, 1.2], [3, 2]]
