# The rotating cosine bell on a grid that follows it. About 2,300 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi rotation_adaptive.yaml
model: transport
constants: {b: 0.23}
domain:
  x: {range: [0, 1]}
  y: {range: [0, 1]}
velocity: {x: 0.5 - y, y: x - 0.5}
grid: {degree: 2, level: 8, adapt: {tolerance: 1e-3}}
initial: &bell b * cos(pi/2 * min(1, sqrt((x - 0.5 - cos(t)/4)^2 + (y - 0.5 - sin(t)/4)^2) / b))^6
exact: *bell
time: {end: 2*pi}
output: {diagnostics_every: pi/16, snapshot_every: pi/2}
