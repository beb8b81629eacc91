# Hot electrons and cold protons come to one temperature, at a collision rate that goes as
# n / T^1.5. The gap closes at the rate 2 nu / M under dougherty, so it takes about a thousand
# collision times. The plasma is uniform. 512 coefficients; a few seconds.
#   python -m sgdg_mpi equilibration.yaml
model: vlasov
field: none
constants: {M: 1836.15}
domain:
  x: {range: [0, 1e4]}
  v: {range: [-10, 10]}
species:
  electrons:
    charge: -1
    initial: maxwellian(1, 2)
    collides_with:
      protons: {kind: dougherty, rate: density_protons / temperature^1.5}
  protons:
    mass: M
    domain: {v: {range: [-8/sqrt(M), 8/sqrt(M)]}}
    initial: maxwellian(1, 0.5)
grid: {degree: 3, level: 4, max_level: {x: 0}}
time: {end: 3000}
output:
  diagnostics_every: 50
  probes:
    T_electrons: {quantity: temperature, species: electrons, x: 0}
    T_protons: {quantity: temperature, species: protons, x: 0}
