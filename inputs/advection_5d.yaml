# A sine wave carried along the diagonal of a periodic 5D box.
# 722,196 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi advection_5d.yaml
model: transport
domain:
  x1: {range: [0, 1]}
  x2: {range: [0, 1]}
  x3: {range: [0, 1]}
  x4: {range: [0, 1]}
  x5: {range: [0, 1]}
velocity: {x1: 1, x2: 1, x3: 1, x4: 1, x5: 1}
grid: {degree: 2, level: 6}
initial: sin(2*pi*(x1 + x2 + x3 + x4 + x5))
exact: sin(2*pi*(x1 + x2 + x3 + x4 + x5 - 5*t))
time: {end: 0.2}
