# The linear phase of the bump-on-tail instability in 1D1V: a weak beam drives a wave of frequency
# 1.0012, which grows at rate 0.1981. 2,048 coefficients; about a second.
#   python -m sgdg_mpi bump_on_tail.yaml
model: vlasov
field: ampere
neutralize_current: true  # or the beam's current would drive a uniform plasma oscillation
constants: {A: 1e-6, k: 0.3}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-6, 8]}
grid: {degree: 3, level: 6, max_level: {x: 3, v: 5}}
initial: (1 + A*cos(k*x)) * (maxwellian(0.9, 1) + maxwellian(0.1, 0.25, 4.5))
time: {end: 36}
output: {diagnostics_every: 0.2, snapshot_every: 2}
