# A car that starts inside a dead end, and has to back out and drive round it.
version: 1
plant:
  type: nonlinear
  model: bicycle   # x, y, heading, speed, steering angle; the inputs are steering rate and throttle
  input_limits: {lower: [-0.6, -1.5], upper: [0.6, 1.5]}
goal: [5, 0]
start: [-1, 0, 0, 0, 0]
workspace: {box: {lower: [-8, -6], upper: [8, 6]}}
clearance: 0.2
obstacles:
  - name: dead_end
    polygon: [[-2, 2.2], [1.2, 2.2], [1.2, -2.2], [-2, -2.2], [-2, -1.8], [0.8, -1.8], [0.8, 1.8], [-2, 1.8]]
predictive:
  state_range: [[-8, -6, -3.2, -1.5, -0.5], [8, 6, 3.2, 4, 0.5]]
  state_limits: [[3, -1.5, 4], [4, -0.5, 0.5]]   # index, lowest, highest
simulation: {dt: 0.05, goal_tolerance: 0.25}
