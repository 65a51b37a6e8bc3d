# The paper's Simulation 1: the fixed CLF deadlocks at (6.7936, -1.0151).
version: 1
plant: {type: lti, A: [[-2, 0], [0, -2]], B: [[1, 0], [0, 1]]}
goal: [0, 0]
start: [9, -1]
clf: {hessian: [[0.125, 0], [0, 2]]}
obstacles:
  - {name: left, center: [-6, 2], semi_axes: [1, 2], angle_deg: -10}
  - {name: top, center: [0, 5], semi_axes: [4, 1], angle_deg: 10}
  - {name: right, center: [6, 0], semi_axes: [1, 3], angle_deg: -10}
gains: {p: 1, gamma: 1, alpha: 1}
