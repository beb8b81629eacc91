"""The tables with which the kernels shift a piecewise polynomial."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.wavelets import two_scale


def parity_table(degree: int, lanes: int) -> Floats:
    """The right half of the two-scale matrix, by its even and odd rows, for `kernels.two_scale`.

    It holds those two matrices, their transposes, the polynomials' part of each transpose, and the
    signs that mirror a cell.
    """
    p = degree + 1
    right = two_scale(degree)[:, p:]
    even, odd = right[::2], right[1::2]
    signs = np.repeat((-1.0) ** np.arange(p), lanes)
    parts = [even, odd, even.T, odd.T, right[:p:2].T, right[1:p:2].T, signs]
    return np.concatenate(parts, axis=None)


def overlap_series(degree: int) -> Floats:
    """What a cell takes from itself and from the one before, in a shift by a fraction of a cell.

    These two blocks are polynomials in the fraction. The result is their Chebyshev series on
    [0, 1], of shape (2p, 2, p, p).
    """
    p = degree + 1
    knots = chebyshev.chebpts1(2 * p)
    a, (s, w) = (knots[:, None] + 1) / 2, legendre.gauss(p)

    def overlap(length: Floats, target: Floats | float, source: Floats | float) -> Floats:
        tests, trials = (legendre.values(degree, start + length * s) for start in (target, source))
        return np.asarray(np.einsum("nq,nqi,nqj->nij", length * w, tests, trials))

    blocks = np.stack([overlap(1 - a, a, 0.0), overlap(a, 0.0, 1 - a)], axis=1)
    series = chebyshev.chebfit(knots, blocks.reshape(2 * p, -1), 2 * p - 1).reshape(blocks.shape)
    # Together they keep the mass and a constant, which is imposed so that no bias builds up.
    series[:, 1, 0], series[:, 1, :, 0] = -series[:, 0, 0], -series[:, 0, :, 0]
    series[0, :, 0, 0] = 0.5
    return np.asarray(series)


@cache
def shift_table(degree: int, lanes: int, is_single: bool) -> Floats:
    """The table of `kernels.shift.shift_tiles`.

    After the `parity_table` come the orthogonal matrix from a cell's polynomials to its Gauss
    points and the two-scale matrix, each with its transpose, and then the `overlap_series`.
    """
    points, weights = legendre.gauss(degree + 1)
    nodal = np.sqrt(weights)[:, None] * legendre.values(degree, points)
    scales, series = two_scale(degree), overlap_series(degree)
    if is_single:
        series = series.swapaxes(2, 3)
    parts = [parity_table(degree, lanes), nodal, nodal.T, scales, scales.T, series]
    return np.concatenate(parts, axis=None)
