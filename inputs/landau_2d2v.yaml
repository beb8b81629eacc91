# Linear Landau damping in 2D2V, with one wave along each axis. Both have frequency 1.4157 and damp
# at rate 0.1534. 163,840 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi landau_2d2v.yaml
model: vlasov
field: ampere
constants: {A: 1e-4, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  y: {range: [0, 2*pi/k]}
  vx: {range: [-5.5, 5.5]}
  vy: {range: [-5.5, 5.5]}
grid: {degree: 3, level: 6, max_level: {x: 2, y: 2, vx: 4, vy: 4}}
initial: maxwellian(1 + A*(cos(k*x) + cos(k*y)), 1)
time: {end: 15, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 5}
