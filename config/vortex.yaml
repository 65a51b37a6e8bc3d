# A nonlinear drift: a current that circles the goal. Sontag's formula tames it, and the equilibria
# come from a numerical search. The CLF is not reshaped for such a plant.
version: 1
plant: {type: nonlinear, model: vortex}
goal: [0, 0]
start: [7, 1]
obstacles:
  - {name: rock, center: [3.5, 1], semi_axes: [0.9, 1.3], angle_deg: 20}
simulation: {dt: 0.02}
