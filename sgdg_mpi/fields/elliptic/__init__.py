"""Solvers of Poisson's equation on a sparse grid of positions, periodic or between walls.

Both solvers find E = -grad phi with div E = rho. Start with `periodic_solver` or `wall_solver`.
Throughout, p = degree + 1, and a *node* is a node of one axis's tree, as in `grid.space`.
"""
