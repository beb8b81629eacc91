"""The constants with which `kernels.field.triple` integrates a product of three functions.

In the Vlasov equation, the three are a field, a derivative of f and a test function.
`sweeps.field_product` passes the flat table to the kernel. Along the last position axis, the kernel
uses the integrals of three 1D basis functions. Along the others it uses Gauss quadrature: on an
element's two halves, minus that on its whole support, which the coarser levels have counted.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.kernels.jit.layout import aligned_zeros, triangle


@cache
def triple_table(degree: int, lanes: int) -> Floats:
    """Return the table of `kernels.field.triple`, for an element supported on the unit interval.

    Let p = degree + 1, and let n be the number of Gauss points in a cell. An element has 2p
    functions: its p wavelets, and then the p polynomials. The table holds, in turn:

    - The even and the odd polynomials at the first half of the whole interval's points. Then the
      even and the odd functions, polynomials first, at the points of the left half.
    - The transposes of those four matrices. All eight repeat each entry `lanes` times, to fill a
      SIMD vector.
    - (4n, 2p): the functions times the quadrature weights, at the n points of level 0, and then at
      the 3n points of any other level.
    - What a level adds to the integral of three functions: p packed matrices for level 0, and then
      2p packed matrices for any other level.
    """
    p = degree + 1
    count = 3 * degree // 2 + 1  # Gauss points: exact for three polynomials
    points, weights = legendre.gauss(count)
    on_whole = legendre.values(degree, points)
    zeros = np.zeros((count, p))
    half_points = np.concatenate([points, 1 + points]) / 2
    on_halves = np.hstack(
        [wavelets.values(degree, 1, half_points)[1], legendre.values(degree, half_points)]
    )

    # Polynomial i has the parity of i, and wavelet i that of p + i.
    by_degree = np.roll(on_halves[:count], p, axis=1)
    first_of_pairs = on_whole[: (count + 1) // 2]
    sampling = [values[:, parity::2] for values in (first_of_pairs, by_degree) for parity in (0, 1)]

    # A point in the middle is its own mirror image, and would count twice.
    shares = np.where(np.arange(count) == (count - 1) / 2, 0.5, 1)
    weighted = (shares * weights)[:, None] * on_whole
    # The rows are for level 0; for the whole support of another level, which is subtracted; and for
    # the two halves of that support.
    weighing = [
        [weighted, zeros],
        [zeros, -weighted],
        [np.tile(weights / 2, 2)[:, None] * on_halves],
    ]

    coarsest, finer = tables.triple_table(degree, finest=1).reshape(2, 2, 2, 2 * p, p, p)
    triples = coarsest[0, 0, :p], finer.transpose(2, 0, 3, 1, 4).reshape(2 * p, 2 * p, 2 * p)
    spread = np.concatenate([*sampling, *(matrix.T for matrix in sampling)], axis=None)
    packed = [_packed(each, p) for each in triples]
    pieces = np.concatenate([spread.repeat(lanes), np.block(weighing), *packed], axis=None)
    table = aligned_zeros(len(pieces))
    table[:] = pieces
    return table


def _packed(triples: Floats, p: int) -> Floats:
    """Return the lower triangle of each symmetric matrix `triples[i]`, padded to a multiple of 4.

    `triangle` chooses the entries, and leaves out those that orthogonality makes 0.
    """
    rows, columns = zip(*triangle(len(triples), p), strict=True)
    return np.pad(triples[:, rows, columns], [(0, 0), (0, -len(rows) % 4)])
