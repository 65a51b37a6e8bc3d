# The CLF is compatible, yet this start runs straight into the unstable equilibrium at (6, 0).
version: 1
plant: {type: driftless, g: [[1, 0], [0, 1]]}
goal: [0, 0]
start: [9, 0]
clf: {hessian: [[1, 0], [0, 1]]}
obstacles:
  - {center: [5, 0], radius: 1}
gains: {p: 1, gamma: 1, alpha: 1}
