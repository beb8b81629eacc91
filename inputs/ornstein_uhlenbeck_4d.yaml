# The Fokker-Planck equation of an Ornstein-Uhlenbeck process in 4D: a Gaussian drifts to the origin
# and narrows towards unit variance. The summary has its error. 315,392 coefficients; half a minute.
#   mpirun -n 2 python -m sgdg_mpi ornstein_uhlenbeck_4d.yaml
model: transport
constants: {start: 0.8, excess: 0.3}  # the mean along each axis, and the variance less 1, at t = 0
domain:
  w: &axis {range: [-6, 6], boundary: zero}
  x: *axis
  y: *axis
  z: *axis
velocity: {w: -w, x: -x, y: -y, z: -z}
diffusion: {w: 1, x: 1, y: 1, z: 1}
grid: {degree: 3, level: 7, max_level: {w: 3, x: 3, y: 3, z: 3}}
initial: &gaussian >-
  exp(-((w - start*exp(-t))^2 + (x - start*exp(-t))^2 + (y - start*exp(-t))^2 + (z - start*exp(-t))^2)
  / (2 + 2*excess*exp(-2*t))) / (2*pi*(1 + excess*exp(-2*t)))^2
exact: *gaussian
time: {end: 1}
output: {diagnostics_every: 0.1, snapshot_every: 0.5}
