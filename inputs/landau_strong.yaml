# Strong Landau damping in 1D1V: the wave damps at rate 0.292, and from t = 20 grows again at rate
# 0.0815 as particles are trapped. 131,072 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi landau_strong.yaml
model: vlasov
constants: {A: 0.5, k: 0.5}
domain:
  x: {range: [0, 4*pi]}
  v: {range: [-2*pi, 2*pi]}
grid: {degree: 3, level: 8, kind: full, max_level: {x: 5}}
initial: maxwellian(1 + A*cos(k*x), 1)
time: {end: 50, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 5}
