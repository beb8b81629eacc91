# Landau damping in a large 2D2V box, for a cluster. The box has n x n wavelengths, and each is one
# patch of 196,608 coefficients. 201 million coefficients and 15 GB in all; about a
# core-hour. Lower n for a smaller machine: n = 2 takes under half a minute.
#   mpirun -n 1024 python -m sgdg_mpi box_2d2v.yaml
#   mpirun -n 2 python -m sgdg_mpi box_2d2v.yaml --set constants.n=2
model: vlasov
field: poisson
constants: {n: 32, A: 0.1, k: 0.5}
domain:
  x: {range: [0, n*2*pi/k]}
  y: {range: [0, n*2*pi/k]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
grid: {degree: 3, level: 6, max_level: {x: 2, y: 2, vx: 5, vy: 5}, patches: {x: n, y: n}}
initial: maxwellian(1 + A*(cos(k*x) + cos(k*y)), 1)
time: {end: 5}
output: {diagnostics_every: 0.25}
