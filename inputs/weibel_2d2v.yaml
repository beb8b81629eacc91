# The streaming Weibel instability in 2D2V, turned by 45 degrees: the beams run along one diagonal
# and the wave along the other. Bz grows at the rate of weibel.yaml, 0.05566. 68,352 coefficients at
# first; half a minute.
#   mpirun -n 2 python -m sgdg_mpi weibel_2d2v.yaml
model: vlasov
field: maxwell
constants: {b: 1e-3, k: 0.2/sqrt(2), u: 0.3/sqrt(2), theta: 0.005}
domain:
  x: {range: [0, 2*pi/k]}
  y: {range: [0, 2*pi/k]}
  vx: {range: [-0.7, 0.7]}
  vy: {range: [-0.7, 0.7]}
grid: {degree: 3, level: 5, adapt: {tolerance: 3e-3}}
initial: maxwellian(0.5, theta, -u, u) + maxwellian(0.5, theta, u, -u)
initial_field: {Bz: b*sin(k*(x + y))}
time: {end: 60}
output: {diagnostics_every: 0.5, snapshot_every: 20}
