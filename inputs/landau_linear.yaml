# Linear Landau damping in 1D1V: the field oscillates at frequency 1.4157 and damps at rate 0.1534.
# 2,048 coefficients; about a second.
#   python -m sgdg_mpi landau_linear.yaml
model: vlasov
field: ampere
constants: {A: 1e-4, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-6, 6]}
grid: {degree: 3, level: 6, max_level: {x: 3, v: 5}}
initial: maxwellian(1 + A*cos(k*x), 1)
time: {end: 20}
output: {diagnostics_every: 0.1, snapshot_every: 5}
