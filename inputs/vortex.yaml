# A vortex that turns at the rate 1/(1 + r^2) winds a dipole into a spiral. Neither the velocity nor
# the exact solution is a product of 1D functions. 9,216 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi vortex.yaml
model: transport
domain:
  x: {range: [-3, 3], boundary: zero}
  y: {range: [-3, 3], boundary: zero}
velocity:
  x: -y / (1 + x^2 + y^2)
  y: x / (1 + x^2 + y^2)
grid: {degree: 3, level: 7}
initial: x * exp(-2*(x^2 + y^2))
exact: (x*cos(t/(1 + x^2 + y^2)) + y*sin(t/(1 + x^2 + y^2))) * exp(-2*(x^2 + y^2))
time: {end: pi}
output: {diagnostics_every: pi/16, snapshot_every: pi/4}
