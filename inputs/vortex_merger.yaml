# Two like vortices of guiding-centre flow circle each other and merge, inside an earthed square.
#   python -m sgdg_mpi vortex_merger.yaml
model: transport
field: poisson
constants: {d: 0.8, a: 0.55}  # half the distance between the vortices, and their radius
domain:
  x: {range: [-pi, pi], boundary: reflecting, electric: {potential: 0}}
  y: {range: [-pi, pi], boundary: reflecting, electric: {potential: 0}}
velocity: {x: E_y, y: -E_x}
initial: exp(-((x - d)^2 + y^2)/a^2) + exp(-((x + d)^2 + y^2)/a^2)
grid: {degree: 3, level: 5, adapt: {tolerance: 1e-3}}
time: {end: 30, scheme: rk4}
output: {diagnostics_every: 1, snapshot_every: 10}
