"""Kronecker products of 1D operators, as scheduled calls of the kernels."""
