# The paper's Example 2. The CLF fails the CLF condition, and no CLF suits this obstacle.
version: 1
plant: {type: lti, A: [[0, 1], [-1, -1]], B: [[0], [1]]}
goal: [0, 0]
start: [3, 1]
clf: {hessian: [[1.17130219, -1.08155948], [-1.08155948, 7.82869781]]}
obstacles:
  - {name: right, center: [6, 0], semi_axes: [1, 4], angle_deg: 10}
gains: {p: 1, gamma: 1, alpha: 1}
