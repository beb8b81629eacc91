# The two-stream instability in 1D1V on a grid that follows the vortex. Up to about 32,000
# coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi two_stream_adaptive.yaml
model: vlasov
constants: {A: 0.05, k: 0.5}
domain:
  x: {range: [0, 4*pi]}
  v: {range: [-2*pi, 2*pi]}
grid: {degree: 3, level: 7, adapt: {tolerance: 1e-3}}
initial: v^2 * maxwellian(1 + A*cos(k*x), 1)
time: {end: 30, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 5}
