# A Clearpath Ridgeback, on mecanum wheels. The footprint is that of Clearpath's Nav2 settings, the
# turn rate and the accelerations are its driver's, and the lidars those of its dual-laser sample.
# The ROS 2 driver allows 1.3 m/s; this is the 1 m/s of the ROS 1 driver.
version: 1
plant:
  type: omnidirectional
  footprint: [[0.48, 0.3965], [0.48, -0.3965], [-0.48, -0.3965], [-0.48, 0.3965]]
  max_speed: 1.0
  max_lateral_speed: 1.0
  max_turn_rate: 4.0
  max_acceleration: 1.0
  max_turn_acceleration: 2.0
  sensors:
    - {name: front, type: scan, topic: sensors/lidar2d_0/scan, pose: [0.3455, 0, 0], pose_from_tf: true}
    - {name: rear, type: scan, topic: sensors/lidar2d_1/scan, pose: [-0.3455, 0, 3.14159], pose_from_tf: true}
simulation: {dt: 0.05, duration: 60}

# Only a simulation reads the rest. The robot goes round a pillar, and sideways into a dock.
start: [0, 0, 0]
goal: [6, 2.6, 0]
world:
  lidar: {beams: 541, field_of_view_deg: 270, range_min: 0.1, range_max: 20, noise: 0.01}
  discs: [[2.8, 0.6, 0.35]]
  walls:
    - [[-1.5, -2], [8, -2], [8, 2], [6.7, 2], [6.7, 3.3], [5.3, 3.3], [5.3, 2], [-1.5, 2], [-1.5, -2]]
