# An ion-acoustic wave in 1D1V, with kinetic ions and Boltzmann electrons. The ions' plasma
# frequency is 1. The wave has frequency 0.5480 and damps at rate 0.01622.
#   python -m sgdg_mpi boltzmann_wave.yaml
model: vlasov
field: poisson
boltzmann_electrons: {density: 1, temperature: 1}
constants: {A: 1e-4, k: 0.5, T: 0.1}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-7*sqrt(T), 7*sqrt(T)]}
initial: maxwellian(1 + A*cos(k*x), T)
grid: {degree: 3, level: 6, max_level: {x: 2, v: 4}}
time: {end: 40, scheme: split}
output: {diagnostics_every: 0.5}
