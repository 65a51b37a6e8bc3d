# Two of the three equilibria sit on an eigenvalue of the pencil, where the Q-function is blind.
version: 1
plant: {type: driftless, g: [[1, 0], [0, 1]]}
goal: [0, 0]
start: [9, 0]
clf: {hessian: [[1, 0], [0, 1]]}
obstacles:
  - {center: [5, 0], semi_axes: [1, 3]}
gains: {p: 1, gamma: 1, alpha: 1}
