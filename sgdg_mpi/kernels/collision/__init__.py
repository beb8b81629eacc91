"""Kernels that build Maxwellians."""
