# Landau damping in a large 3D3V box, for a cluster. The box has 2n x n x n wavelengths, and a patch
# is half a wavelength wide, with 190,269 coefficients. 195 million coefficients and 22 GB in all;
# about two core-hours. Lower n for a smaller machine: n = 1 takes about two minutes. The grid is
# sized for timing, and the run warns that it is coarse in velocity: raise grid.level for physics.
#   mpirun -n 1024 python -m sgdg_mpi box_3d3v.yaml
#   mpirun -n 2 python -m sgdg_mpi box_3d3v.yaml --set constants.n=1
model: vlasov
field: poisson
constants: {n: 4, A: 0.1, k: 0.5}
domain:
  x: {range: [0, 2*n*2*pi/k]}
  y: {range: [0, n*2*pi/k]}
  z: {range: [0, n*2*pi/k]}
  vx: {range: [-6, 6]}
  vy: {range: [-6, 6]}
  vz: {range: [-6, 6]}
grid: {degree: 2, level: 4, max_level: {x: 1, y: 1, z: 1}, patches: {x: 4*n, y: 2*n, z: 2*n}}
initial: maxwellian(1 + A*(cos(k*x) + cos(k*y) + cos(k*z)), 1)
time: {end: 5}
output: {diagnostics_every: 0.25}
