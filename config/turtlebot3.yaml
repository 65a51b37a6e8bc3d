# A TurtleBot3 Burger. The footprint covers ROBOTIS's 138 x 178 mm, wheels included, placed about
# the axle as in its URDF, which also places the lidar. The speeds are those of its specification,
# and the accelerations those of its Nav2 settings.
version: 1
plant:
  type: differential_drive
  footprint: [[0.04, 0.09], [0.04, -0.09], [-0.104, -0.09], [-0.104, 0.09]]
  max_speed: 0.22
  max_turn_rate: 2.84
  max_acceleration: 2.5
  max_turn_acceleration: 3.2
  lidar_pose: [-0.032, 0, 0]
  # The drivers of the LDS-01 and the LDS-02 both do these two.
  stamp_at_end: true
  latest_first: true
  # The LDS-02's does these as well. They do no harm with an LDS-01.
  trimmed: true
  blind_range: 0.16
  margin: 0.1   # The blind range ends 0.088 m beyond the front. With an LDS-01, 0.06 will do.
simulation: {dt: 0.05, duration: 120}

# Only a simulation reads the rest. The robot has to find these walls and discs with its lidar.
start: [0, 0, 0]
goal: [3.6, 0, 3.14]
world:
  lidar: {beams: 360, field_of_view_deg: 360, range_min: 0.16, range_max: 8, noise: 0.01, no_echo: nan}
  discs: [[0.9, 0.7, 0.15], [1.1, -0.8, 0.15]]
  walls:
    - [[-0.8, -2], [4.5, -2], [4.5, 2], [-0.8, 2], [-0.8, -2]]
    - [[2.2, -0.7], [2.2, 0.7]]   # a screen, at which a fixed CLF stops
