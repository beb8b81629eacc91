# The two-stream instability in 1D1V, as in Guo and Cheng's paper: two beams roll up into a vortex
# in phase space. 20,480 coefficients; about a minute.
#   mpirun -n 2 python -m sgdg_mpi two_stream.yaml
model: vlasov
field: ampere
constants: {A: 0.05, k: 0.5}
domain:
  x: {range: [0, 4*pi]}
  v: {range: [-2*pi, 2*pi]}
grid: {degree: 3, level: 8}
initial: v^2 * maxwellian(1 + A*cos(k*x), 1)
time: {end: 40}
output: {diagnostics_every: 0.05, snapshot_every: 5}
