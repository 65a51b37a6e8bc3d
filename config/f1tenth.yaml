# An F1TENTH (RoboRacer) car. The size, the wheelbase and the steering rate are those of the
# project's simulator, with equal overhangs assumed. The lidar's place and the acceleration are from
# its driver stack, whose stock servo limits allow 0.26 rad to the right. That stack allows 5 m/s.
version: 1
plant:
  type: ackermann
  footprint: [[0.455, 0.155], [0.455, -0.155], [-0.125, -0.155], [-0.125, 0.155]]
  wheelbase: 0.3302
  max_steering_angle: 0.26
  max_steering_rate: 3.2
  max_speed: 2.0
  max_acceleration: 2.5
  lidar_pose: [0.27, 0, 0]
simulation: {dt: 0.05, duration: 60}

# Only a simulation reads the rest. The car drives round two cones, and backs into a bay.
start: [0, 0, 0]
goal: [7, -2.05, 1.57]
world:
  lidar: {beams: 1081, field_of_view_deg: 270, range_min: 0.06, range_max: 10, noise: 0.01}
  discs: [[2.2, 0.1, 0.15], [4.4, -0.7, 0.15]]
  walls:
    - [[-1, -1.5], [6.6, -1.5], [6.6, -2.4], [7.4, -2.4], [7.4, -1.5], [10, -1.5], [10, 1.5], [-1, 1.5], [-1, -1.5]]
