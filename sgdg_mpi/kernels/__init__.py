"""Compiled loops over plain arrays. No physics and no MPI.

To read a kernel, start with these modules:

    kernels.jit.cache    compiles a kernel once for each set of values of its *specialised*
                         constants. The values in the source are only placeholders
    kernels.jit.vectors  the SIMD operations: `load`, `store`, `product` and the others
    kernels.jit.layout   the memory layout, the terms and the arguments of the sweep kernels
"""
