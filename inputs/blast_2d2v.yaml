# A blast wave in 2D2V, near the fluid limit: a hot, dense disc drives a ring-shaped shock into a
# gas at a tenth of its pressure, on an adaptive grid. Up to 1.3 million coefficients; about a
# minute.
#   mpirun -n 2 python -m sgdg_mpi blast_2d2v.yaml
model: vlasov
field: none
constants: {R: 0.3, w: 0.04}
profiles:
  disc: (1 - tanh((x^2 + y^2 - R^2)/(2*R*w))) / 2
domain:
  x: {range: [-1, 1]}
  y: {range: [-1, 1]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
grid: {degree: 3, level: 5, max_level: {vx: 3, vy: 3}, adapt: {tolerance: 1e-3}}
initial: maxwellian(disc, 1) + maxwellian(0.125*(1 - disc), 0.8)
collisions: {kind: bgk, tau: 1e-3}
time: {end: 0.25}
output: {diagnostics_every: 0.025, snapshot_every: 0.125}
