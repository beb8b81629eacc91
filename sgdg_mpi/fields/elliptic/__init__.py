"""Solvers of Poisson's equation on a sparse grid of positions, periodic or between walls.

The solvers find E = -grad phi with div E = rho. Start with `periodic_solver` or `wall_solver`.
`screened_solver` adds a term s phi to the equation.

Throughout, p = degree + 1, and d is the number of position axes, so an element has p^d
coefficients. A *node* is an index in the 1D hierarchy of one axis, as in `basis.mesh`: a node of
level 0 has the p polynomials on one patch, and every other node has the p wavelets on one cell.

A solve has these steps:

1. `combination` writes the sparse grid as a signed sum of tensor grids.
2. `tasks` assigns each of those grids to a rank, or to a group of ranks.
3. `tensor_solver` solves on each grid mode by mode, and `shares` moves the data between the ranks.
4. The part of the charge that varies along one axis alone, its `lines`, is integrated exactly, by
   `antiderivative` or `gauss_line`, unless the walls of another axis prevent that.
"""
