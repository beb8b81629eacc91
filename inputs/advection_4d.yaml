# A sine wave carried along the diagonal of a periodic 4D box, as in Guo and Cheng's paper (Table 1).
# 1,036,288 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi advection_4d.yaml
model: transport
domain:
  x1: {range: [0, 1]}
  x2: {range: [0, 1]}
  x3: {range: [0, 1]}
  x4: {range: [0, 1]}
velocity: {x1: 1, x2: 1, x3: 1, x4: 1}
grid: {degree: 3, level: 7}
initial: sin(2*pi*(x1 + x2 + x3 + x4))
exact: sin(2*pi*(x1 + x2 + x3 + x4 - 4*t))
time: {end: 0.25}
