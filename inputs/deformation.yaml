# The deformational flow of Guo and Cheng's paper (Table 3): a bell is drawn out into a crescent, and
# is back in place at t = T. 9,216 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi deformation.yaml
model: transport
constants: {T: 1.5, b: 0.35}
domain:
  x: {range: [0, 1]}
  y: {range: [0, 1]}
velocity:
  x: sin(pi*x)^2 * sin(2*pi*y) * cos(pi*t/T)
  y: -sin(pi*y)^2 * sin(2*pi*x) * cos(pi*t/T)
grid: {degree: 3, level: 7}
initial: &bell b * cos(pi/2 * min(1, sqrt((x - 0.65)^2 + (y - 0.5)^2) / b))^6
exact: *bell  # at t = T only
time: {end: T}
output: {diagnostics_every: 0.05, snapshot_every: 0.75}
