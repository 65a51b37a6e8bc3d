# A point in the plane with limited speed, behind a wall that deadlocks a round CLF.
version: 1
plant:
  type: driftless
  g: [[1, 0], [0, 1]]
  input_limits: {lower: [-3, -3], upper: [3, 3]}
goal: [0, 0]
start: [9, 1]
obstacles:
  - {name: wall, center: [5, 0], semi_axes: [0.8, 3], angle_deg: 5}
  - {name: post, center: [2, 4.5], radius: 0.8}
