# The Kelvin-Helmholtz instability of guiding-centre flow, which is also Euler's equations in 2D.
# The wave grows at rate 0.2612, and rolls the shear layers up into vortices.
#   python -m sgdg_mpi kelvin_helmholtz.yaml
model: transport
field: poisson
constants: {A: 0.015, k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  y: {range: [0, 2*pi]}
velocity: {x: E_y, y: -E_x}
initial: sin(y) + A*cos(k*x)
grid: {degree: 3, level: 6, max_level: {x: 5, y: 5}}
time: {end: 16, scheme: rk4}
output: {diagnostics_every: 0.5, snapshot_every: 4, integrals: {wave: cos(k*x)}}
