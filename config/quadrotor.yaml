# A planar quadrotor with little thrust to spare, which flies over one wall and under another.
version: 1
plant:
  type: nonlinear
  model: quadrotor   # x, height, tilt and their rates; the inputs are two thrusts
  input_limits: {lower: [0, 0], upper: [7, 7]}
  stop_input: [4.905, 4.905]   # hover
goal: [6, 4]
start: [-6, 1, 0, 0, 0, 0]
workspace: {box: {lower: [-8, 0], upper: [8, 8]}}
clearance: 0.25
obstacles:
  - {name: wall, box: {lower: [-3, 0], upper: [-2.5, 5]}}
  - {name: beam, box: {lower: [2, 2.5], upper: [2.5, 8]}}
predictive:
  state_range: [[-8, 0, -0.6, -3, -3, -4], [8, 8, 0.6, 3, 3, 4]]
  state_limits: [[2, -0.6, 0.6], [3, -3, 3], [4, -3, 3]]   # index, lowest, highest
simulation: {dt: 0.05, goal_tolerance: 0.2}
