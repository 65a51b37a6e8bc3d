# A point in space behind a flat, wide obstacle.
version: 1
plant: {type: driftless, g: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}
goal: [0, 0, 0]
start: [8, 0.6, 0.4]
obstacles:
  - {name: slab, center: [4, 0.3, 0.2], semi_axes: [0.7, 2.5, 3]}
  - {name: ball, center: [2, -4, 1], radius: 1}
