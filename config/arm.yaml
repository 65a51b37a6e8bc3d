# A two-link arm with limited torque, which folds its elbow to pass a lamp overhead.
version: 1
plant:
  type: nonlinear
  model: arm   # two joint angles from upright, and their rates; the inputs are torques
  input_limits: {lower: [-38, -14], upper: [38, 14]}
  stop_input: hold
goal: [1.5, 0]
start: [-1.5, 0, 0, 0]
workspace: {box: {lower: [-2, -2.6], upper: [2, 2.6]}}   # the joints' limits
obstacles:   # among the joint angles: those at which the forearm comes near the lamp
  - {name: lamp, center: [0, 0], semi_axes: [0.25, 1.9], angle_deg: 25}
predictive:
  state_limits: [[2, -3, 3], [3, -3, 3]]   # index, lowest, highest
simulation: {dt: 0.02, duration: 30, goal_tolerance: 0.05}
