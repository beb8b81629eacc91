# Electrons and light ions between an earthed wall and a floating one, with a ripple along the
# walls. The floating wall charges until it turns back all but the fastest electrons.
# The grid is coarse, and the run says so. Up to 465,000 coefficients; about 10 seconds.
#   mpirun -n 2 python -m sgdg_mpi walls_2d2v.yaml
model: vlasov
field: poisson
constants: {m: 25}
profiles:
  n: 1 + 0.2*cos(pi*y/8)
domain:
  x: {range: [0, 16], boundary: zero, electric: [{potential: 0}, floating]}
  y: {range: [0, 16]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
species:
  electrons:
    charge: -1
    initial: maxwellian(n, 1)
  ions:
    mass: m
    domain: {vx: {range: [-1.6, 1.6]}, vy: {range: [-1.2, 1.2]}}
    initial: maxwellian(n, 1)
grid: {degree: 2, level: 5, adapt: {tolerance: 3e-3}}
time: {end: 8, scheme: split}
output: {diagnostics_every: 0.2, snapshot_every: 2}
