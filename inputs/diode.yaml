# A space-charge-limited diode. The cathode emits three times Child and Langmuir's current, J, at
# temperature T, and the electrons' own charge turns most of them back. The beam has a sharp edge,
# which the run warns of, but its current is right. Up to 89,000 coefficients; about 10 seconds.
#   python -m sgdg_mpi diode.yaml
model: vlasov
field: poisson
constants: {T: 0.01, J: 4*sqrt(2)/9}
domain:
  x: {range: [0, 1], boundary: [inflow, zero], electric: [{potential: 0}, {potential: 1}]}
  v: {range: [-0.65, 1.95]}
species:
  electrons: {charge: -1, initial: 0, inflow: 3*J/T * exp(-v^2/(2*T))}
grid: {degree: 3, level: 8, adapt: {tolerance: 3e-3}}
time: {end: 8, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 2}
