# Bernstein waves in 1D2V: across a given B, a ripple is not damped but rings at the frequencies
# 0.6888, 1.2105 and 1.5830, one in each gap between the harmonics of the gyration. 45,056
# coefficients; ten seconds.
#   python -m sgdg_mpi bernstein.yaml
model: vlasov
field: poisson
constants: {A: 1e-4, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
grid: {degree: 3, level: 8, max_level: {x: 2, vx: 4, vy: 4}}
initial: maxwellian(1 + A*cos(k*x), 1)
external_magnetic_field: {z: 0.5}
time: {end: 60, scheme: split}
output: {diagnostics_every: 0.25, snapshot_every: 20}
