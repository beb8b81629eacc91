"""Kernels of the semi-Lagrangian shift."""
