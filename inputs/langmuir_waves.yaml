# A small bump sets off Langmuir waves of every length, and the omega-k diagram of E shows their
# branch, omega^2 = 1 + 3 k^2 by Bohm and Gross. 32,768 coefficients; a few seconds.
#   python -m sgdg_mpi langmuir_waves.yaml
model: vlasov
field: poisson
domain:
  x: {range: [-100, 100]}
  v: {range: [-6, 6]}
grid: {degree: 3, level: 6, kind: full, max_level: {x: 5}}
initial: maxwellian(1 + 1e-4*x*exp(-x^2/32), 1)
time: {end: 100}
output: {diagnostics_every: 1, fields_every: 0.1, fields: [E_x]}
