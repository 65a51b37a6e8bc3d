# A Clearpath Jackal among walls. The footprint and the limits are those of its jackal_navigation
# and jackal_control packages. Measure where your lidar sits, and start with a lower max_speed.
version: 1
plant:
  type: differential_drive
  footprint: [[0.21, 0.165], [0.21, -0.165], [-0.21, -0.165], [-0.21, 0.165]]
  max_speed: 2.0
  max_turn_rate: 4.0
  max_acceleration: 20.0
  max_turn_acceleration: 25.0
  lidar_pose: [0.055, 0, 0]
simulation: {dt: 0.05, duration: 60}

# Only a simulation reads the rest. The robot has to find these walls and discs with its lidar.
start: [0, 0, 0]
goal: [13, 0, 1.57]
world:
  lidar: {beams: 720, field_of_view_deg: 270, range_min: 0.1, range_max: 30, noise: 0.01}
  discs: [[3, 0, 0.4], [10.6, 1.5, 0.25], [11.2, -1.2, 0.3], [11.8, 0.5, 0.15]]
  walls:
    - [[-1.5, -3], [14.5, -3], [14.5, 3], [-1.5, 3], [-1.5, -3]]
    - [[6, -1.3], [7.5, -1.3], [7.5, 1.3], [6, 1.3]]   # a dead end
    - [[9, -3], [9, 1.2]]                              # a wall with a door 0.8 m wide
    - [[9, 2], [9, 3]]
