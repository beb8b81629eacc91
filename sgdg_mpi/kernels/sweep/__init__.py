"""Kernels that apply a 1D operator to each fibre along an axis."""
