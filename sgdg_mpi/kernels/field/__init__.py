"""Kernels for moments, for Poisson's equation and for products with a field."""
