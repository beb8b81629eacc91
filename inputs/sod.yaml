# Sod's shock tube in 1D1V, near the fluid limit: on each side of the contact the density has the
# value of Euler's equations, 0.6486 and 0.1707. The box is periodic, so it holds two tubes. 36,864
# coefficients; a few seconds.
#   python -m sgdg_mpi sod.yaml
model: vlasov
field: none
domain:
  x: {range: [-1, 1]}
  v: {range: [-7, 7]}
grid: {degree: 2, level: 8, kind: full, max_level: {v: 4}}
initial: where(abs(x) < 0.5, maxwellian(1, 1), maxwellian(0.125, 0.8))
collisions: {kind: bgk, tau: 1e-4}
time: {end: 0.16}
output: {diagnostics_every: 0.01, snapshot_every: 0.04}
