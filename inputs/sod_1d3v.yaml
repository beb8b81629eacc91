# Sod's shock tube in 1D3V, as in a monatomic gas: on each side of the contact the density has the
# value of Euler's equations, 0.4797 and 0.2298. The box is periodic, so it holds two tubes. 1,036,800
# coefficients; under a minute.
#   mpirun -n 2 python -m sgdg_mpi sod_1d3v.yaml
model: vlasov
field: none
domain:
  x: {range: [-1, 1]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
  vz: {range: [-6, 6]}
grid: {degree: 2, level: 10, max_level: {x: 7, vx: 3, vy: 3, vz: 3}}
initial: where(abs(x) < 0.5, maxwellian(1, 1), maxwellian(0.125, 0.8))
collisions: {kind: bgk, tau: 1e-4}
time: {end: 0.2}
output: {diagnostics_every: 0.02, snapshot_every: 0.1}
