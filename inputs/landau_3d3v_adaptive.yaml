# Landau damping in 3D3V on a grid that follows the filaments. Up to about 530,000 coefficients;
# a few seconds.
#   mpirun -n 2 python -m sgdg_mpi landau_3d3v_adaptive.yaml
model: vlasov
constants: {A: 0.01, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  y: {range: [0, 2*pi/k]}
  z: {range: [0, 2*pi/k]}
  vx: {range: [-5, 5]}
  vy: {range: [-5, 5]}
  vz: {range: [-5, 5]}
grid: {degree: 2, level: 6, adapt: {tolerance: 1e-2}}
initial: maxwellian(1 + A*(cos(k*x) + cos(k*y) + cos(k*z)), 1)
time: {end: 10, scheme: split}
output: {diagnostics_every: 0.1}
