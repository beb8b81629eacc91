"""What is measured of a solution: integrals, entropies and warnings.

- Columns of diagnostics.csv: `integrals`, `entropy`, `minimum`, `resolution`, `wall_fluxes` and
  `own_columns`.
- Records of fields.h5: `sampler`, which reads the running state through `live`.
- `lattices` adds up the ranks' samples, patch by patch, for several of these.
- `observer` gathers several of these measurements for the solver, and `warnings` judges the run.

A state `f` holds one rank's coefficients, with the shape (species, elements, p^d). A `Subdomain`
has the grid of that rank's patches as `space`, and that rank's elements as `part`.
"""
