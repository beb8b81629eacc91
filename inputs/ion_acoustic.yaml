# An ion-acoustic wave in 1D1V, with hot electrons and cold ions: it has frequency 0.1105 and damps
# at rate 0.0108. So slow a wave needs a fine velocity axis. 16,384 coefficients; about a second.
#   python -m sgdg_mpi ion_acoustic.yaml
model: vlasov
field: ampere
constants: {A: 1e-6, k: 0.5, M: 25, T: 0.1, u: sqrt(T/M)}  # u is the ions' thermal speed
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-6, 6]}
species:
  electrons:
    charge: -1
    initial: maxwellian(1 + A*cos(k*x)/(1 + k^2), 1)  # they shield the ions' ripple
  ions:
    mass: M
    domain: {v: {range: [-7*u, 7*u]}}
    initial: maxwellian(1 + A*cos(k*x), T)
grid: {degree: 3, level: 9, max_level: {x: 2, v: 7}}
time: {end: 180, scheme: split}
output: {diagnostics_every: 1, snapshot_every: 30}
