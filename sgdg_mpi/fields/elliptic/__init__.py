"""Solvers of Poisson's equation on a sparse grid of positions, periodic or between walls.

Both solvers find E = -grad phi with div E = rho. Start with `periodic_solver` or `wall_solver`.

Throughout, p = degree + 1, and d is the number of position axes, so an element has p^d
coefficients. A *node* is an index in the 1D hierarchy of one axis, as in `grid.space`: node 0 has
the p polynomials on the whole axis, and every other node has the p wavelets on one cell.

A solve has these steps:

1. `combination` writes the sparse grid as a signed sum of tensor grids.
2. `tasks` divides the modes of those grids into tasks, and assigns the tasks to ranks.
3. Each rank solves its tasks mode by mode, and `shares` adds up that rank's results.
4. The part of the charge that varies along one axis alone is integrated exactly, by
   `antiderivative` or `gauss_line`, unless the walls of another axis prevent that.
"""
