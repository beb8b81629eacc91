# A small plasma wave, with no grid: the solver chooses one. A scan over the wave number k gives the
# dispersion curve of Landau damping. Each run takes about a second.
#   mpirun -n 2 python -m sgdg_mpi scan dispersion.yaml --vary constants.k=0.3:0.7:9 --fit 6:16
model: vlasov
constants: {k: 0.5}
domain:
  x: {range: [0, 2*pi/k]}
  v: {range: [-7, 7]}
initial: maxwellian(1 + 1e-4*cos(k*x), 1)
time: {end: 18}
output: {diagnostics_every: 0.1}
