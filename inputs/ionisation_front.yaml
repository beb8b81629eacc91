# A plasma eats its way into a gas. The electrons ionise the gas at the rate s n_e n_gas, and
# collide with a heat bath that keeps them warm. 27,648 coefficients; about 15 seconds.
#   python -m sgdg_mpi ionisation_front.yaml
model: vlasov
field: poisson
constants: {s: 1, M: 25, T: 0.5}
profiles:
  ionised: (1 - tanh(x - 5)) / 2
  births: s * density_electrons * density_gas
domain:
  x: {range: [0, 40], boundary: reflecting, electric: {field: 0}}
  v: {range: [-6, 6]}
species:
  electrons:
    charge: -1
    initial: maxwellian(ionised, 1)
    source: births * maxwellian(1, 1)
    collisions: {kind: relaxation, rate: 4}
  ions:
    mass: M
    domain: {v: {range: [-1.2, 1.2]}}
    initial: maxwellian(ionised, T)
    source: births * maxwellian(1, T)
  gas:
    charge: 0
    mass: M
    domain: {v: {range: [-1.2, 1.2]}}
    initial: maxwellian(1 - ionised, T)
    reaction: -s * density_electrons
grid: {degree: 2, level: 6, kind: full, max_level: {v: 4}}
time: {end: 24}
output: {diagnostics_every: 0.5, fields_every: 0.25}
