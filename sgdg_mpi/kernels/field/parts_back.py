"""The transpose of `parts`: adds each element's polynomial parts to its ancestors, in place.

Along each axis, an element has 2p numbers: its *wavelet part* of p coefficients, and then its
*polynomial part*, for the p polynomials on its support. Afterwards the polynomial parts are 0, and
each element's wavelet part holds its coefficients.

    parts      (elements, functions, (2p)^axes), with every parent before its children
    parents    (elements, axes): the index of each element's parent along each axis
    kinds      (elements, axes): 0 for a left child, 1 for a right child, 2 for an only child, and
               -1 at level 0
    transfers  flat, and starts with (3, p, 2p): for each kind, the matrix from a parent's parts to
               its child's polynomial
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, :, ::1], i8[:, ::1], i8[:, ::1], f8[::1], i8)"


def kernel(parts: Any, parents: Any, kinds: Any, transfers: Any, p: int) -> None:
    # Children come first, so that what a parent receives is passed on to its own ancestors.
    for element in range(len(parts) - 1, 0, -1):
        for function in range(parts.shape[1]):
            child = parts[element, function]
            stride = 1
            for axis in range(parents.shape[1] - 1, -1, -1):
                kind = kinds[element, axis]
                parent = parts[parents[element, axis], function]
                # With the shape (outer, 2p, stride): parent += transfer^T @ child[:, p:, :].
                # The range is empty at level 0, where there is no parent.
                for outer in range(0, len(child) * (kind >= 0), 2 * p * stride):
                    for at in range(outer, outer + stride):
                        for i in range(p):
                            value = child[at + (p + i) * stride]
                            row = 2 * p * (kind * p + i)
                            child[at + (p + i) * stride] = 0
                            for j in range(2 * p):
                                parent[at + j * stride] += transfers[row + j] * value
                stride *= 2 * p
