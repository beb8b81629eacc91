# A vortex that turns at the rate 1/(1 + r^2) winds a blob into a spiral. Neither the velocity nor the
# exact solution is a product of 1D functions. 9,216 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi vortex.yaml
model: transport
domain:
  x: {range: [-4, 4], boundary: zero}
  y: {range: [-4, 4], boundary: zero}
velocity:
  x: -y / (1 + x^2 + y^2)
  y: x / (1 + x^2 + y^2)
grid: {degree: 3, level: 7}
initial: exp(-3*((x - 1)^2 + y^2))
exact: exp(-3*(x^2 + y^2 + 1 - 2*x*cos(t/(1 + x^2 + y^2)) - 2*y*sin(t/(1 + x^2 + y^2))))
time: {end: 6}
output: {diagnostics_every: 0.25, snapshot_every: 1}
