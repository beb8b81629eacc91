# Jeans collapse in 1D1V: a wave of twice the Jeans length grows at rate 0.6872, and the gas winds
# up into a clump.
#   python -m sgdg_mpi jeans.yaml
model: vlasov
field: gravity
gravitational_constant: 1/(4*pi)
constants: {A: 1e-4, k: 0.5}
domain:
  x: {range: [-pi/k, pi/k]}
  v: {range: [-10, 10]}
initial: maxwellian(1 + A*cos(k*x), 1)
grid: {degree: 3, level: 7, adapt: {tolerance: 3e-4}}
time: {end: 17, scheme: split}
output: {diagnostics_every: 0.1}
