# The paper's Simulation 2. At alpha 1 the three barriers together keep the state from the goal.
version: 1
plant: {type: lti, A: [[0, 1], [-1, -1]], B: [[0], [1]]}
goal: [0, 0]
start: [8, 3]
clf: {hessian: [[1.17130219, -1.08155948], [-1.08155948, 7.82869781]]}
obstacles:
  - {name: left, center: [-6, 2], semi_axes: [1, 2], angle_deg: -10}
  - {name: top, center: [0, 5], semi_axes: [4, 1], angle_deg: 10}
  - {name: right, center: [6, 0], semi_axes: [1, 4], angle_deg: 10}
gains: {p: 1, gamma: 1, alpha: 5}
