# The cross-section of a charged beam in an earthed square pipe, held by a linear focusing force. It
# starts too narrow, so its width breathes, as the envelope equation says. The grid's error
# reaches the velocity cut-off, with a warning. Up to 506,000 coefficients; about 15 seconds.
#   mpirun -n 2 python -m sgdg_mpi beam_2d2v.yaml
model: vlasov
field: poisson
constants: {charge: 4*pi, width: 0.85, theta: 0.6}
domain:
  x: {range: [-6, 6], boundary: zero, electric: {potential: 0}}
  y: {range: [-6, 6], boundary: zero, electric: {potential: 0}}
  vx: {range: [-5, 5]}
  vy: {range: [-5, 5]}
initial: charge * exp(-(x^2 + y^2)/(2*width^2)) / (2*pi*width^2) * maxwellian(1, theta)
potential: (x^2 + y^2) / 2
grid: {degree: 3, level: 4, adapt: {tolerance: 3e-3}}
time: {end: 4, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 1}
