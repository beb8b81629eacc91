# A sine wave carried along the diagonal of a periodic 2D box, as in Guo and Cheng's paper (Table 1).
# 9,216 coefficients; a second.
#   mpirun -n 2 python -m sgdg_mpi advection_2d.yaml
model: transport
domain:
  x1: {range: [0, 1]}
  x2: {range: [0, 1]}
velocity: {x1: 1, x2: 1}
grid: {degree: 3, level: 7}
initial: sin(2*pi*(x1 + x2))
exact: sin(2*pi*(x1 + x2 - 2*t))
time: {end: 1}
