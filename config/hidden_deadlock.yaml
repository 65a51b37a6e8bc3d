# A stable equilibrium at (7.0144, 0) that the paper's test calls unstable.
version: 1
plant: {type: lti, A: [[0, 1], [-1, -1]], B: [[0], [1]]}
goal: [0, 0]
start: [8, 3]
clf: {hessian: [[3, 1], [1, 2]]}
obstacles:
  - {center: [6, 0], semi_axes: [1, 4], angle_deg: 10}
gains: {p: 1, gamma: 1, alpha: 1}
