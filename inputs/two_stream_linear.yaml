# The linear phase of the two-stream instability in 1D1V: from a tiny seed, the field grows at rate
# 0.2258. 2,048 coefficients; about a second.
#   python -m sgdg_mpi two_stream_linear.yaml
model: vlasov
field: ampere
constants: {A: 1e-6, k: 0.2, u: 2.4}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-8, 8]}
grid: {degree: 3, level: 6, max_level: {x: 3, v: 5}}
initial: (1 + A*cos(k*x)) * (maxwellian(0.5, 1, u) + maxwellian(0.5, 1, -u))
time: {end: 40}
output: {diagnostics_every: 0.2, snapshot_every: 2}
