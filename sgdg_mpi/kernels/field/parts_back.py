"""The transpose of `parts`: adds each element's polynomial parts to its ancestors, in place.

Along each axis, an element has 2p numbers: its *wavelet part* of p coefficients, and then its
*polynomial part*, for the p polynomials on its support. Afterwards the polynomial parts are 0, and
each element's wavelet part holds its coefficients.

    parts      (elements, functions, (2p)^AXES), flat, with every parent before its children
    parents    (elements, AXES): the index of each element's parent along each axis
    kinds      (elements, AXES): 0 for a left child, 1 for a right child, 2 for an only child, and
               -1 at level 0
    transfers  flat, (3, p, 2p): for each kind, the matrix from a parent's parts to its child's
               polynomial; then each matrix again, transposed

The functions of `kernels.jit.vectors` are as in `parts`.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import add_product, load, store, zeros

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
P = 4  # specialised
AXES = 2  # specialised

SIGNATURE = "void(f8[::1], i8, i8[:, ::1], i8[:, ::1], f8[::1])"
DOUBLE = 2 * P
TRANSFER = P * DOUBLE  # the size of one transfer matrix
SIZE = DOUBLE**AXES  # numbers in all parts of an element


def kernel(parts: Any, functions: int, parents: Any, kinds: Any, transfers: Any) -> None:
    # Children come first, so that what a parent receives is passed on to its own ancestors.
    for element in range(len(parents) - 1, 0, -1):
        for function in range(functions):
            child = SIZE * (functions * element + function)
            stride = 1
            for axis in range(AXES - 1, -1, -1):
                kind = kinds[element, axis]
                parent = SIZE * (functions * parents[element, axis] + function)
                # With the shape (outer, 2p, stride): parent += transfer^T @ child[:, p:, :].
                # The range is empty at level 0, where there is no parent.
                for outer in range(0, SIZE * (kind >= 0), DOUBLE * stride):
                    if stride == 1:  # the vectors run along the axis itself
                        matrix = load(transfers, kind * TRANSFER, DOUBLE, P, DOUBLE)
                        line = load(parts, parent + outer, 0, 1, DOUBLE)
                        line = add_product(line, parts, child + outer + P, matrix)
                        store(parts, parent + outer, 0, line)
                        store(parts, child + outer + P, 0, zeros(1, P))
                        continue
                    for at in range(outer, outer + stride, DOUBLE):
                        below = load(parts, child + at + P * stride, stride, P, DOUBLE)
                        above = load(parts, parent + at, stride, DOUBLE, DOUBLE)
                        above = add_product(above, transfers, (3 + kind) * TRANSFER, below)
                        store(parts, parent + at, stride, above)
                        store(parts, child + at + P * stride, stride, zeros(P, DOUBLE))
                stride *= DOUBLE
