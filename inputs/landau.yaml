# Strong Landau damping in 1D1V, as in Guo and Cheng's paper: the wave damps until t = 15, and then
# grows again as particles are trapped. 20,480 coefficients; under a minute.
#   mpirun -n 2 python -m sgdg_mpi landau.yaml
model: vlasov
field: ampere
constants: {A: 0.5, k: 0.5}
domain:
  x: {range: [0, 4*pi]}
  v: {range: [-2*pi, 2*pi]}
grid: {degree: 3, level: 8}
initial: maxwellian(1 + A*cos(k*x), 1)
time: {end: 20}
output: {diagnostics_every: 0.05, snapshot_every: 1}
