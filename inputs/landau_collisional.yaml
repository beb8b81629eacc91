# Landau damping with collisions in 1D1V: they turn the wave into sound, and weaken its damping to
# the rate 0.03161, at the frequency 1.3311. With `bgk` those are 0.06518 and 1.3518. 1,024
# coefficients; a few seconds.
#   python -m sgdg_mpi landau_collisional.yaml --set collisions.kind=bgk
model: vlasov
field: poisson
constants: {A: 1e-4, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-7, 7]}
grid: {degree: 3, level: 4, kind: full, max_level: {x: 2}}
initial: maxwellian(1 + A*cos(k*x), 1)
collisions: {kind: dougherty, tau: 1}
time: {end: 30}
output: {diagnostics_every: 0.1, snapshot_every: 10}
