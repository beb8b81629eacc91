# A sine wave carried along the diagonal of a periodic 6D box.
# 3,889,944 coefficients; under a minute.
#   mpirun -n 2 python -m sgdg_mpi advection_6d.yaml
model: transport
domain:
  x1: {range: [0, 1]}
  x2: {range: [0, 1]}
  x3: {range: [0, 1]}
  x4: {range: [0, 1]}
  x5: {range: [0, 1]}
  x6: {range: [0, 1]}
velocity: {x1: 1, x2: 1, x3: 1, x4: 1, x5: 1, x6: 1}
grid: {degree: 2, level: 6}
initial: sin(2*pi*(x1 + x2 + x3 + x4 + x5 + x6))
exact: sin(2*pi*(x1 + x2 + x3 + x4 + x5 + x6 - 6*t))
time: {end: 1/6}
