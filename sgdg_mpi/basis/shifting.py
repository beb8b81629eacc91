"""The tables of the kernels that shift a piecewise polynomial (semi-Lagrangian DG).

When a function is shifted by a fraction a of a cell and projected, each cell j receives parts of
two old cells. The coefficients become

    u_j <- A(a) u_j + B(a) u_(j-1),
    A_ik(a) = integral from a to 1 of phi_i(x) phi_k(x - a) dx,
    B_ik(a) = integral from 0 to a of phi_i(x) phi_k(x + 1 - a) dx,

where the phi_i are the p = degree + 1 orthonormal Legendre polynomials on [0, 1].

`shifts.semi_lagrangian` passes `shift_table` to its kernel. The table also has the *two-scale
matrix* of `basis.wavelets`, with which the kernel converts between wavelets and cells. That matrix
maps the Legendre coefficients on a cell's two halves to the cell's (polynomials, wavelets).
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.wavelets import two_scale


def parity_table(degree: int, lanes: int) -> Floats:
    """Return the two-scale matrix in the form of its even and odd rows, as one flat array.

    Each row is even or odd about the middle of the cell, so the right half of the matrix is enough.
    The table holds, in turn: the even and the odd rows of that half; the transposes of both; the
    transposes again, for the polynomials' rows only; and the signs (-1)^i that mirror a cell, each
    repeated for `lanes` vector lanes.
    """
    p = degree + 1
    right = two_scale(degree)[:, p:]
    even = right[::2]
    odd = right[1::2]
    signs = np.repeat((-1.0) ** np.arange(p), lanes)
    parts = [even, odd, even.T, odd.T, right[:p:2].T, right[1:p:2].T, signs]
    return np.concatenate(parts, axis=None)


def overlap_series(degree: int) -> Floats:
    """Return the Chebyshev series of A(a) and B(a) on 0 <= a <= 1, with the shape (2p, 2, p, p).

    The indices are the order of the Chebyshev polynomial in 2a - 1, the matrix (A or B), i and k.
    Both matrices are polynomials in a of degree at most 2p - 1, so the series are exact.
    """
    p = degree + 1
    knots = chebyshev.chebpts1(2 * p)
    fraction = (knots[:, None] + 1) / 2
    points, weights = legendre.gauss(p)

    def overlap(length: Floats, target: Floats | float, source: Floats | float) -> Floats:
        """Integrate phi_i(target + s) phi_k(source + s) over 0 <= s <= length."""
        tests = legendre.values(degree, target + length * points)
        trials = legendre.values(degree, source + length * points)
        return np.asarray(np.einsum("nq,nqi,nqj->nij", length * weights, tests, trials))

    from_same_cell = overlap(1 - fraction, fraction, 0.0)
    from_previous_cell = overlap(fraction, 0.0, 1 - fraction)
    blocks = np.stack([from_same_cell, from_previous_cell], axis=1)
    series = chebyshev.chebfit(knots, blocks.reshape(2 * p, -1), 2 * p - 1).reshape(blocks.shape)
    # A shift conserves mass and preserves a constant, so the first row and the first column of A +
    # B are those of the identity. Imposing this exactly keeps round-off from building up a bias.
    series[:, 1, 0] = -series[:, 0, 0]
    series[:, 1, :, 0] = -series[:, 0, :, 0]
    series[0, :, 0, 0] = 0.5
    return np.asarray(series)


@cache
def shift_table(degree: int, lanes: int, is_single: bool) -> Floats:
    """Return the flat table of the kernel `shift_tiles`.

    The table holds, in turn: the `parity_table`; the orthogonal matrix from a cell's coefficients
    to its weighted values at Gauss points, and its transpose; the two-scale matrix and its
    transpose; and the `overlap_series`.

    Args:
        lanes: The number of floats in one of the kernel's SIMD vectors.
        is_single: Whether an element has only p^2 coefficients, as on a grid of two axes. The
            kernel then takes the blocks of the series transposed.
    """
    points, weights = legendre.gauss(degree + 1)
    nodal = np.sqrt(weights)[:, None] * legendre.values(degree, points)
    scales = two_scale(degree)
    series = overlap_series(degree)
    if is_single:
        series = series.swapaxes(2, 3)
    parts = [parity_table(degree, lanes), nodal, nodal.T, scales, scales.T, series]
    return np.concatenate(parts, axis=None)
