# A steady sheath. Each ion that reaches the floating wall comes back, with an electron, as a pair
# born in the plasma. So the number of ions stays the same, and the two fluxes become equal.
# The mirror at x = 0 stands for the other half of a slab. 4,608 coefficients; about 20 seconds.
#   python -m sgdg_mpi recycling.yaml
model: vlasov
field: poisson
constants: {M: 25, L: 12}
profiles:
  births: particle_flux_x_upper_ions * 2/L * cos(pi*x/(2*L))^2  # its integral is that flux
domain:
  x: {range: [0, L], boundary: [reflecting, zero], electric: [{field: 0}, floating]}
  v: {range: [-7, 7]}
species:
  electrons:
    charge: -1
    initial: maxwellian(1, 1)
    source: births * maxwellian(1, 1)
    collisions: {kind: relaxation, rate: 0.1}  # a heater, which makes up for the losses
  ions:
    mass: M
    domain: {v: {range: [-7/sqrt(M), 7/sqrt(M)]}}
    initial: maxwellian(1, 1)
    source: births * maxwellian(1, 1)
    collisions: {kind: relaxation, rate: 0.05}  # with a gas at rest
grid: {degree: 2, level: 5, kind: full, max_level: {x: 3}}
time: {end: 100}
output: {diagnostics_every: 1}
