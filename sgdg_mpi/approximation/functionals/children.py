"""Foretells, from an element's own coefficients, how large its children are along each axis."""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.grid.space import Space

_DECAY = 0.3  # from one Legendre coefficient to the next, of a function that level 0 nearly holds
_CHUNK = 1 << 15  # coefficients that are squared at a time


def estimated_squares(part: Space, f: Floats, positions: int, is_cautious: bool = True) -> Floats:
    """Each element's squared norm, and then by axis that foretold for one of its children.

    The shape is (2, species, elements, 1 + d): for f, and for f less its mean over the positions.
    At level 0 the best estimate comes from the highest Legendre coefficient alone. One that
    `is_cautious` allows for that coefficient being 0 by chance, and counts the lower ones too.
    """
    d, nodes = part.dimensions, part.nodes
    table = _table(part.degree, d, is_cautious)
    means = (part.degree + 1) ** (d - positions)
    sums = np.empty((2, *f.shape[:2], 1 + 2 * d))
    count = max(_CHUNK // part.element_size, 1)
    for start in range(0, len(part), count):
        squares = np.square(f[:, start : start + count])
        np.matmul(squares[..., means:], table[means:], out=sums[1, :, start : start + count])
        np.matmul(squares[..., :means], table[:means], out=sums[0, :, start : start + count])
    sums[0] += sums[1]
    np.copyto(sums[1], sums[0], where=nodes[:, :positions].any(axis=1, keepdims=True))
    np.copyto(sums[..., 1 : 1 + d], sums[..., 1 + d :], where=nodes == 0)
    return sums[..., : 1 + d]


@cache
def _table(degree: int, dimensions: int, is_cautious: bool) -> Floats:
    """What each square counts for: in the norm, by axis above level 0, and by axis at level 0."""
    digits = np.indices([degree + 1] * dimensions).reshape(dimensions, -1).T
    coarsest = (
        _DECAY ** (2.0 * (degree - digits)) if is_cautious else _DECAY**2 * (digits == degree)
    )
    return np.hstack([np.ones((len(digits), 1)), _child_squares(degree)[digits], coarsest])


def _child_squares(degree: int) -> Floats:
    """A child's squared norm for each wavelet of unit size, at most as for a jump.

    The p wavelets fix a polynomial of degree 2p - 1 but for its lower terms, and so its children.
    """
    p = degree + 1
    samples = np.moveaxis(legendre.values(2 * p - 1, legendre.cell_points(2, 2 * p)), -1, 0)
    nodes = wavelets.from_cells(legendre.cell_coefficients(degree, samples[p:]))
    return np.asarray(
        np.minimum((np.linalg.solve(nodes[:, 1], nodes[:, 2]) ** 2).sum(axis=1), 0.25)
    )
