# Every key of format version 1 outside a robot's. Later releases must read this file unchanged.
version: 1
plant:
  type: lti
  A: [[-2, 0.5], [0, -1]]
  B: [[1, 0], [0, 2]]
  input_limits: {lower: [-30, -.inf], upper: [30, 20]}
  stop_input: hold
  stabilize: false
goal: [1, -1]
start: [9, -1]
clf: {hessian: [[0.125, 0], [0, 2]]}
obstacles:
  - {name: right, center: [6, 0], semi_axes: [1, 2], angle_deg: 90}
  - {center: [0, 5], hessian: [[0.1, 0], [0, 1]]}
  - {center: [-4, -4], radius: 2}
gains: {p: 2, gamma: 3, alpha: 4}
shape: {p: 10000, gamma: 10, margin: 1.2, escape: 0.25}
simulation: {dt: 0.001, duration: 30, goal_tolerance: 0.1}
