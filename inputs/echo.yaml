# A plasma echo in 1D1V: a wave damps away, a brief push at t = 30 starts one of half its length,
# and at t = 60 the first comes back. 32,768 coefficients; about a second.
#   python -m sgdg_mpi echo.yaml
model: vlasov
field: poisson
constants: {A: 1e-3, k: 0.5, brief: 1e-3}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-6, 6]}
grid: {degree: 3, level: 7, kind: full, max_level: {x: 4}}
initial: maxwellian(1 + A*cos(k*x), 1)
external_field:
  x: where(abs(t - 30) < brief, A/(2*brief), 0) * cos(2*k*x)
time: {end: 70, scheme: split}
output: {diagnostics_every: 0.5, snapshot_every: 10}
