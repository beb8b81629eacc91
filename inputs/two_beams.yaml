# Two beams that collide to one Maxwellian, in a uniform 1D2V plasma: the temperatures along them
# and across them approach each other as exp(-2 t / tau). 16,384 coefficients; ten seconds.
#   python -m sgdg_mpi two_beams.yaml
model: vlasov
field: none
constants: {u: 1.5, theta: 0.25}
domain:
  x: {range: [0, 1]}
  vx: {range: [-7, 7]}
  vy: {range: [-7, 7]}
grid: {degree: 3, level: 4, kind: full, max_level: {x: 0}}
initial: maxwellian(0.5, theta, u) + maxwellian(0.5, theta, -u)
collisions: {kind: dougherty, tau: 1}
time: {end: 3}
output: {diagnostics_every: 0.1, snapshot_every: 0.5}
