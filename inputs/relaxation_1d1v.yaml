# The linear Vlasov-Boltzmann model of Guo and Cheng's paper in 1D1V: particles in a harmonic well
# relax to the Maxwellian. 9,216 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi relaxation_1d1v.yaml
model: vlasov
field: none
potential: x^2/2
collisions: {kind: relaxation, tau: 1, theta: 1}
domain:
  x: {range: [-5, 5], boundary: zero}
  v: {range: [-5, 5]}
grid: {degree: 3, level: 7}
initial: sin(x^2/2)^2 * exp(-(x^2 + v^2)/2)
normalize: true
time: {end: 10}
output: {diagnostics_every: 0.1, snapshot_every: 1}
