# A light wave in a plasma, in 1D2V: it travels along x at the frequency sqrt(1 + c^2 k^2), which is
# 1.4142 here. 43,008 coefficients; a few seconds.
#   python -m sgdg_mpi light_wave.yaml
model: vlasov
field: maxwell
light_speed: c
constants: {A: 1e-3, c: 10, k: 0.1, omega: sqrt(1 + c^2*k^2), u: 0.1}  # u is the thermal speed
domain:
  x: {range: [0, 2*pi/k]}
  vx: {range: [-6*u, 6*u]}
  vy: {range: [-6*u, 6*u]}
grid: {degree: 3, level: 7, max_level: {x: 3, vx: 4, vy: 4}}
initial: maxwellian(1, u^2, 0, -A/omega*sin(k*x))  # it sways with the wave
initial_field: {Ey: A*cos(k*x), Bz: A*k/omega*cos(k*x)}
time: {end: 20, scheme: rk4}
output: {diagnostics_every: 0.1, snapshot_every: 5}
