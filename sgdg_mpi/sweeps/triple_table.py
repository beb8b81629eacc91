"""The constants with which `kernels.field.triple` integrates a product of three functions."""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.kernels.jit.layout import aligned_zeros, triangle


@cache
def triple_table(degree: int, lanes: int) -> Floats:
    """The table of `kernels.field.triple`, for an element whose support is the unit interval.

    It holds these in turn, with n Gauss points in a cell and the wavelets first among 2p functions:

    - the even and the odd functions at the first half of the whole's points, and of the halves';
    - the same four matrices, transposed; all eight have each entry once for each of the `lanes`;
    - (4n, 2p): the functions times the weights, at the n points of level 0 and the 3n of another;
    - p and 2p packed matrices: what level 0, and another, adds to the integral of three functions.
    """
    p, count = degree + 1, 3 * degree // 2 + 1  # exact for three polynomials
    points, weights = legendre.gauss(count)
    whole, none = legendre.values(degree, points), np.zeros((count, p))
    halves = np.concatenate([points, 1 + points]) / 2
    fine = np.hstack([wavelets.values(degree, 1, halves)[1], legendre.values(degree, halves)])

    # Polynomial i has the parity of i, and wavelet i that of p + i.
    by_degree, pairs = np.roll(fine[:count], p, axis=1), whole[: (count + 1) // 2]
    sampling = [values[:, parity::2] for values in (pairs, by_degree) for parity in (0, 1)]

    # A point in the middle is its own mirror image, and would count twice.
    shares = np.where(np.arange(count) == (count - 1) / 2, 0.5, 1)
    weighted = (shares * weights)[:, None] * whole
    weighing = [[weighted, none], [none, -weighted], [np.tile(weights / 2, 2)[:, None] * fine]]

    coarsest, finer = tables.triple_table(degree, 1).reshape(2, 2, 2, 2 * p, p, p)
    triples = coarsest[0, 0, :p], finer.transpose(2, 0, 3, 1, 4).reshape(2 * p, 2 * p, 2 * p)
    spread = np.concatenate([*sampling, *(matrix.T for matrix in sampling)], axis=None)
    packed = [_packed(each, p) for each in triples]
    pieces = np.concatenate([spread.repeat(lanes), np.block(weighing), *packed], axis=None)
    table = aligned_zeros(len(pieces))
    table[:] = pieces
    return table


def _packed(triples: Floats, p: int) -> Floats:
    """The `triangle` of each matrix, padded to a multiple of 4."""
    lines, columns = zip(*triangle(len(triples), p), strict=True)
    return np.pad(triples[:, lines, columns], [(0, 0), (0, -len(lines) % 4)])
