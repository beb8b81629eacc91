# The streaming Weibel instability in 1D2V: two beams along y pinch into filaments, and Bz grows at
# rate 0.05566 until it traps them near t = 80. 229,376 coefficients; under a minute.
#   mpirun -n 2 python -m sgdg_mpi weibel.yaml
model: vlasov
field: maxwell
constants: {b: 1e-3, k: 0.2, u: 0.3, theta: 0.005}
domain:
  x: {range: [0, 2*pi/k]}
  vx: {range: [-1.2, 1.2]}
  vy: {range: [-1.2, 1.2]}
grid: {degree: 3, level: 9, max_level: {x: 4, vx: 5, vy: 5}}
initial: maxwellian(0.5, theta, 0, u) + maxwellian(0.5, theta, 0, -u)
initial_field: {Bz: b*sin(k*x)}
time: {end: 85}
output: {diagnostics_every: 0.5, snapshot_every: 20}
