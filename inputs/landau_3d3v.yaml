# Linear Landau damping in 3D3V, with one wave along each axis. All have frequency 1.4157 and damp
# at rate 0.1534. 2,715,648 coefficients; under a minute on one rank.
#   mpirun -n 2 python -m sgdg_mpi landau_3d3v.yaml
model: vlasov
field: ampere
constants: {A: 1e-4, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  y: {range: [0, 2*pi/k]}
  z: {range: [0, 2*pi/k]}
  vx: {range: [-4.6, 4.6]}
  vy: {range: [-4.6, 4.6]}
  vz: {range: [-4.6, 4.6]}
grid: {degree: 3, level: 5, max_level: {x: 1, y: 1, z: 1, vx: 4, vy: 4, vz: 4}}
initial: maxwellian(1 + A*(sin(k*x) + sin(k*y) + sin(k*z)), 1)
time: {end: 10, scheme: split}
output: {diagnostics_every: 0.2}
