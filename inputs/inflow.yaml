# A puff of dye enters a channel from the left, and is bent by the parabolic profile of the flow.
# 9,216 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi inflow.yaml
model: transport
domain:
  x: {range: [0, 4], boundary: inflow}
  y: {range: [-1, 1], boundary: zero}
velocity: {x: 1 - y^2/2}
flux: upwind
inflow: exp(-(t - 2)^2 - 4*y^2)
grid: {degree: 3, level: 7}
initial: &puff exp(-(t - 2 - x/(1 - y^2/2))^2 - 4*y^2)
exact: *puff
time: {end: 4}
output: {diagnostics_every: 0.1, snapshot_every: 1}
