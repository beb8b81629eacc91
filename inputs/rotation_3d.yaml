# Solid-body rotation of a cosine bell about a slanted axis, as in Guo and Cheng's paper (Table 2).
# 45,792 coefficients; under a minute.
#   mpirun -n 2 python -m sgdg_mpi rotation_3d.yaml
model: transport
constants: {b: 0.45, s: sqrt(2)/2}
domain:
  x: {range: [0, 1]}
  y: {range: [0, 1]}
  z: {range: [0, 1]}
velocity:
  x: -s*(y - 0.5)
  y: s*(x - 0.5) + s*(z - 0.5)
  z: -s*(y - 0.5)
grid: {degree: 2, level: 7}
initial: &bell b^2 * cos(pi/2 * min(1, sqrt((x - 0.5)^2 + (y - 0.55)^2 + (z - 0.5)^2) / b))^6
exact: *bell  # after whole turns only
time: {end: 2*pi}
output: {diagnostics_every: pi/16, snapshot_every: pi}
