# The two-stream instability in 2D2V, through saturation: a wave along the beams and an oblique one
# trap particles. The positions are coarse, to be quick, so the run warns of its resolution once the
# waves grow. 819,200 coefficients; under a minute.
#   mpirun -n 2 python -m sgdg_mpi two_stream_2d2v.yaml
model: vlasov
field: ampere
constants: {A: 0.02, kx: 0.2, ky: 0.1, u: 2.4}
profiles:
  ripple: 1 + A*(cos(kx*x) + cos(kx*x + ky*y))
domain:
  x: {range: [0, 2*pi/kx]}
  y: {range: [0, 2*pi/ky]}
  vx: {range: [-11, 11]}
  vy: {range: [-8, 8]}
grid: {degree: 3, level: 10, max_level: {x: 2, y: 1, vx: 5, vy: 4}}
initial: ripple * (maxwellian(0.5, 1, u) + maxwellian(0.5, 1, -u))
time: {end: 32, scheme: split}
output: {diagnostics_every: 0.2, snapshot_every: 8}
