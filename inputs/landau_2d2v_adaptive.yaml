# Landau damping in 2D2V on a grid that follows the filaments. Up to about 400,000 coefficients;
# a few seconds.
#   mpirun -n 2 python -m sgdg_mpi landau_2d2v_adaptive.yaml
model: vlasov
constants: {A: 0.05, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  y: {range: [0, 2*pi/k]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
grid: {degree: 3, level: 8, adapt: {tolerance: 1e-4}}
initial: maxwellian(1 + A*(cos(k*x) + cos(k*y)), 1)
time: {end: 10, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 5}
