# The linear Vlasov-Boltzmann model of Guo and Cheng's paper in 2D2V: particles in a harmonic well
# relax to the Maxwellian. 2,686,976 coefficients; about 20 minutes on 2 ranks.
#   mpirun -n 2 python -m sgdg_mpi relaxation_2d2v.yaml
model: vlasov
field: none
potential: (x^2 + y^2)/2
collisions: {kind: relaxation, tau: 1, theta: 1}
domain:
  x: {range: [-5, 5], boundary: zero}
  y: {range: [-5, 5], boundary: zero}
  vx: {range: [-5, 5]}
  vy: {range: [-5, 5]}
grid: {degree: 3, level: 8}
initial: sin(x^2/2)^2 * cos(y^2/2)^2 * exp(-(x^2 + y^2 + vx^2 + vy^2)/2)
normalize: true
time: {end: 6}
output: {diagnostics_every: 0.25, snapshot_every: 0.5}
