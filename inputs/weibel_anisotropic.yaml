# The Weibel instability of a plasma that is 12 times as hot along y as along x, in 1D2V: Bz grows
# at rate 0.02784. 45,056 coefficients; ten seconds.
#   python -m sgdg_mpi weibel_anisotropic.yaml
model: vlasov
field: maxwell
constants: {b: 1e-4, k: 1.25, cold: 0.0002, hot: 0.0024}
domain:
  x: {range: [0, 2*pi/k]}
  vx: {range: [-9*sqrt(cold), 9*sqrt(cold)]}
  vy: {range: [-7*sqrt(hot), 7*sqrt(hot)]}
grid: {degree: 3, level: 8, max_level: {x: 2, vx: 4, vy: 4}}
initial: exp(-vx^2/(2*cold) - vy^2/(2*hot)) / (2*pi*sqrt(cold*hot))
initial_field: {Bz: b*cos(k*x)}
time: {end: 190}
output: {diagnostics_every: 1, snapshot_every: 95}
