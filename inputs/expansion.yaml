# A plasma with Boltzmann electrons expands into a vacuum, in 1D1V. The electrons run ahead of the
# ions, and their field pulls the ions' front to several times the sound speed.
#   python -m sgdg_mpi expansion.yaml
model: vlasov
field: poisson
boltzmann_electrons: {density: 1, temperature: 1}
constants: {T: 0.05, width: 0.5}
domain:
  x: {range: [-24, 56], boundary: [reflecting, zero], electric: {field: 0}}
  v: {range: [-6, 6]}
initial: maxwellian((1 - tanh(x/width))/2, T)
grid: {degree: 3, level: 7, adapt: {tolerance: 2e-4}}
time: {end: 12, scheme: split}
output: {diagnostics_every: 0.25, snapshot_every: 4}
