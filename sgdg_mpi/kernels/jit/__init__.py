"""Compiles, caches and calls the kernels, and gives them explicit SIMD vectors."""
