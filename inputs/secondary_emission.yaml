# A floating wall emits a cool electron for a fraction of those that strike it. Maxwellian electrons
# and protons at the speed of sound enter from a plasma at x = 0. Hobbs and Wesson give the drop of
# the potential as log((1 - yield) sqrt(M / (2 pi))), which is 2.146 here.
# 4,608 coefficients; about 30 seconds.
#   python -m sgdg_mpi secondary_emission.yaml
model: vlasov
field: poisson
constants: {M: 1836.15, yield: 0.5, Ts: 0.2, sound: 1/sqrt(M)}
profiles:
  emitted: (v < 0) * exp(-v^2/(2*Ts)) / Ts  # whose flux is 1
  drop: 2*(x/10)^3  # a first guess at the sheath
  speed: sqrt(1 + 2*drop)
domain:
  x: {range: [0, 10], boundary: inflow, electric: [{potential: 0}, floating]}
  v: {range: [-6, 6]}
species:
  electrons:
    charge: -1
    initial: maxwellian(1/speed, 1)
    inflow: (v > 0) * maxwellian(1, 1) + yield * incident_flux_x_upper * emitted
  protons:
    mass: M
    domain: {v: {range: [0, 4*sound]}}
    initial: maxwellian(1/speed, 0.04, speed*sound)
    inflow: maxwellian(1, 0.04, sound)
grid: {degree: 2, level: 5, kind: full, max_level: {x: 3}}
time: {end: 160}
output: {diagnostics_every: 1}
