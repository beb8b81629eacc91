# A wave that is driven at the phase speed 1.5, where a Maxwellian has no mode of its own. It traps
# electrons, and outlives its driver: a KEEN wave. Its filaments reach the grid's limit near t = 75.
# 65,536 coefficients; a few seconds.
#   python -m sgdg_mpi driven_wave.yaml
model: vlasov
field: poisson
constants: {A: 0.25, k: 0.3, omega: 0.45}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-7, 7]}
grid: {degree: 3, level: 7, kind: full, max_level: {x: 5}}
initial: maxwellian(1, 1)
external_field:
  x: where(t < 60, A * sin(pi*t/60)^2, 0) * sin(k*x - omega*t)
time: {end: 100, scheme: split, order: 4}
output:
  diagnostics_every: 0.5
  snapshot_every: 50
  fields_every: 0.5
  integrals: {resonant: "where(abs(v - omega/k) < 0.5, 1, 0)"}
  probes: {E_0: {quantity: E_x, x: 0}}
