# A hydrogen plasma, 128 Debye lengths deep, meets an earthed wall. The electrons leave first, until
# the sheath's potential holds them back. The mirror at x = 0 stands for the other half of a slab.
# Up to 32,000 coefficients; about 10 seconds.
#   python -m sgdg_mpi sheath.yaml
model: vlasov
field: poisson
constants: {m: 1836.15}
domain:
  x: {range: [0, 128], boundary: [reflecting, zero], electric: [{field: 0}, {potential: 0}]}
  v: {range: [-6, 6]}
species:
  electrons:
    charge: -1
    initial: maxwellian(1, 1)
  protons:
    mass: m
    domain: {v: {range: [-8/sqrt(m), 8/sqrt(m)]}}
    initial: maxwellian(1, 1)
grid: {degree: 3, level: 9, max_level: {v: 6}, adapt: {tolerance: 1e-3}}
time: {end: 100, scheme: split}
output: {diagnostics_every: 0.5, snapshot_every: 25}
