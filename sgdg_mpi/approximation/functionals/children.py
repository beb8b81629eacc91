"""Estimates, from an element's own coefficients, of the norm of its children along each axis.

The estimates show how much of a function lies in children that the grid may lack.
`diagnostics.resolution` and `solver.split.widening` use them. Each estimate is a weighted sum of
the element's squared coefficients.

In shapes, p = degree + 1 and d is the number of axes.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.approximation.functionals.spread import Spread
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.grid.space import Space

_DECAY = 0.3  # the assumed ratio of successive Legendre coefficients at level 0
_CHUNK = 1 << 15  # coefficients that are squared at a time


def estimated_squares(
    part: Space, f: Floats, positions: int, spread: Spread | None, is_cautious: bool = True
) -> Floats:
    """Return each element's squared norm, and an estimate of a child's along each axis.

    Args:
        part: Any set of elements.
        f: The coefficients on `part`, with the shape (species, elements, p^d).
        positions: The number of leading axes that are positions.
        spread: The result of `spread_of` for `f`.
        is_cautious: At level 0 the best estimate comes from the highest Legendre coefficient alone.
            That coefficient may be 0 by chance, so a cautious estimate counts the lower ones too.

    Returns:
        An array of shape (2, species, elements, 1 + d). The first index is 0 for f, and 1 for f
        less its mean over the positions. The last index is 0 for the element itself, and 1 + k for
        a child along axis k.
    """
    d = part.dimensions
    nodes = part.local_nodes
    table = _table(part.degree, d, is_cautious)
    means = (part.degree + 1) ** (d - positions)  # leading coefficients, of degree 0 in position
    sums = np.empty((2, *f.shape[:2], 1 + 2 * d))
    count = max(_CHUNK // part.element_size, 1)
    for start in range(0, len(part), count):
        squares = np.square(f[:, start : start + count])
        np.matmul(squares[..., means:], table[means:], out=sums[1, :, start : start + count])
        np.matmul(squares[..., :means], table[:means], out=sums[0, :, start : start + count])
    sums[0] += sums[1]
    # An element that is refined in position adds nothing to the mean over the positions.
    np.copyto(sums[1], sums[0], where=nodes[:, :positions].any(axis=1, keepdims=True))
    # Along an axis where an element is at level 0, the estimate for polynomials applies.
    np.copyto(sums[..., 1 : 1 + d], sums[..., 1 + d :], where=nodes == 0)
    estimates = sums[..., : 1 + d]
    if spread:
        roots = part.part(spread.elements)
        estimates[1][:, spread.elements] += squares_of_means(roots, spread.departures, is_cautious)
    return estimates


def squares_of_means(part: Space, means: Floats, is_cautious: bool = True) -> Floats:
    """Do as `estimated_squares`, for functions that are constant in position on each patch.

    `part` lies at level 0 in position, and `means` has only its elements' leading coefficients,
    (species, elements, p^velocities). The result has the shape (species, elements, 1 + d).
    """
    d = part.dimensions
    sums = np.square(means) @ _table(part.degree, d, is_cautious)[: means.shape[2]]
    np.copyto(sums[..., 1 : 1 + d], sums[..., 1 + d :], where=part.local_nodes == 0)
    return np.asarray(sums[..., : 1 + d])


@cache
def _table(degree: int, dimensions: int, is_cautious: bool) -> Floats:
    """Return the weights of an element's squared coefficients, with the shape (p^d, 1 + 2d).

    Column 0 gives the squared norm. The next d columns give the estimate for a child along each
    axis above level 0, and the last d give the same at level 0. With c_i for the coefficients
    of degree i along the axis, the estimate at level 0 is the sum of (_DECAY^(degree - i) c_i)^2 if
    `is_cautious`, and otherwise (_DECAY c_degree)^2.
    """
    indices = np.indices([degree + 1] * dimensions).reshape(dimensions, -1).T
    if is_cautious:
        at_level_0 = _DECAY ** (2.0 * (degree - indices))
    else:
        at_level_0 = _DECAY**2 * (indices == degree)
    return np.hstack([np.ones((len(indices), 1)), _child_squares(degree)[indices], at_level_0])


def _child_squares(degree: int) -> Floats:
    """Return, for each wavelet, a child's squared norm if that wavelet's coefficient is 1.

    The function is taken to be a polynomial of degree 2p - 1. The parent's p wavelet coefficients
    determine the terms of degree p and above, and those terms determine the children. The result is
    capped at 1/4, the value for a jump.
    """
    p = degree + 1
    samples = np.moveaxis(legendre.values(2 * p - 1, legendre.cell_points(2, 2 * p)), -1, 0)
    nodes = wavelets.from_cells(legendre.cell_coefficients(degree, samples[p:]))
    parent_to_child = np.linalg.solve(nodes[:, 1], nodes[:, 2])
    return np.asarray(np.minimum((parent_to_child**2).sum(axis=1), 0.25))
