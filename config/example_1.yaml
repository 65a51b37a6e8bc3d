# The paper's Example 1: one stable and two unstable equilibria.
version: 1
plant: {type: lti, A: [[-2, 0], [0, -2]], B: [[1, 0], [0, 1]]}
goal: [0, 0]
start: [9, -1]
clf: {hessian: [[0.125, 0], [0, 2]]}
obstacles:
  - {name: right, center: [6, 0], semi_axes: [1, 3], angle_deg: -10}
gains: {p: 1, gamma: 1, alpha: 1}
