# A driftless plant whose g depends on the state: grip and sideways slip vary over the ground.
version: 1
plant: {type: driftless, model: terrain}
goal: [0, 0]
start: [8, 1]
obstacles:
  - {name: ridge, center: [4.5, 0.5], semi_axes: [0.8, 2.8], angle_deg: 10}
simulation: {dt: 0.02}
