# Jeans collapse in 2D2V: two oblique waves grow at rate 0.6872, and form clumps where their crests
# cross.
#   mpirun -n 2 python -m sgdg_mpi jeans_2d2v.yaml
model: vlasov
field: gravity
gravitational_constant: 1/(4*pi)
constants: {A: 0.01, kx: 0.3, ky: 0.4}
domain:
  x: {range: [0, 2*pi/kx]}
  y: {range: [0, 2*pi/ky]}
  vx: {range: [-8, 8]}
  vy: {range: [-8, 8]}
initial: maxwellian(1 + A*(cos(kx*x + ky*y) + cos(kx*x - ky*y)), 1)
grid: {degree: 3, level: 5, adapt: {tolerance: 3e-3}}
time: {end: 6, scheme: split}
output: {diagnostics_every: 0.2}
