"""Solvers of Poisson's equation on a sparse grid of positions, periodic or between walls."""
