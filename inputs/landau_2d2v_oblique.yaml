# Linear Landau damping in 2D2V, of a wave along (0.3, 0.4). It has frequency 1.4157 and damps at
# rate 0.1534. 286,720 coefficients; a few seconds.
#   mpirun -n 2 python -m sgdg_mpi landau_2d2v_oblique.yaml
model: vlasov
field: ampere
constants: {A: 1e-4, kx: 0.3, ky: 0.4}
domain:
  x: {range: [0, 2*pi/kx]}
  y: {range: [0, 2*pi/ky]}
  vx: {range: [-5.5, 5.5]}
  vy: {range: [-5.5, 5.5]}
grid: {degree: 3, level: 7, max_level: {x: 2, y: 2, vx: 4, vy: 4}}
initial: maxwellian(1 + A*cos(kx*x + ky*y), 1)
time: {end: 15, scheme: split}
output: {diagnostics_every: 0.1, snapshot_every: 5}
