"""Alpert's multiwavelets on the unit interval.

The basis functions come in numbered sets of p = degree + 1, called *nodes*. A node of level 0 holds
the Legendre polynomials on one of the axis's `patches`, and any other node holds the wavelets on
one cell of one level: see `basis.mesh`. All are orthonormal on [0, 1], whatever the physical length
of the axis, so an integral over the domain is the domain's volume times a sum over coefficients.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre


@cache
def two_scale(degree: int) -> Floats:
    """Return the two-scale matrix, which is orthogonal and has the shape (2p, 2p).

    The matrix maps the Legendre coefficients on the (left, right) halves of a cell to the
    coefficients of the cell's own (polynomials, wavelets).

    It is found by projecting the Legendre polynomials up to degree 2p - 1 on the two halves and
    orthonormalising the projections. This gives Alpert's wavelets: wavelet i has p + i vanishing
    moments. The sign of each wavelet makes its next moment positive.
    """
    p = degree + 1
    samples = legendre.values(2 * p - 1, legendre.cell_points(1, 2 * p))
    halves = legendre.cell_coefficients(degree, np.moveaxis(samples, -1, 0)).reshape(2 * p, 2 * p)
    q, r = np.linalg.qr(halves.T)
    rows = (q * np.sign(np.diag(r))).T
    # Each row is even or odd; imposing that exactly keeps symmetric problems symmetric.
    mirror = (-1.0) ** np.add.outer(np.arange(2 * p), np.arange(p))
    right = (rows[:, p:] + mirror * rows[:, :p]) / 2
    right[:p] = np.tril(right[:p])
    return np.hstack([mirror * right, right])


def values(degree: int, level: int, points: Floats, patches: int = 1) -> tuple[Integers, Floats]:
    """Evaluate the basis functions of one `level` at `points` of the unit interval.

    Returns:
        The node whose support holds each point, with the shape of `points`, and the values of that
        node's functions there, with the shape (*points.shape, p).
    """
    p = degree + 1
    cells = patches << level  # above level 0, each is the left or the right half of a support
    cell = np.clip((points * cells).astype(np.int64), 0, cells - 1)
    polynomials = legendre.values(degree, points * cells - cell) * np.sqrt(cells)
    if level == 0:
        return cell, polynomials
    left, right = np.hsplit(two_scale(degree)[p:], 2)
    wavelets = np.where(cell[..., None] & 1, polynomials @ right.T, polynomials @ left.T)
    return (cells + cell) >> 1, wavelets


def from_cells(cells: Floats, patches: int = 1) -> Floats:
    """Return the wavelet transform, from Legendre coefficients on n cells to the first n nodes.

    The argument and the result both have the shape (..., n, p), where n = patches * 2^L.
    """
    *batch, count, p = cells.shape
    nodes = np.empty_like(cells)
    transform = two_scale(p - 1).T
    while count > patches:
        count //= 2
        both = (cells.reshape(-1, 2 * p) @ transform).reshape(*batch, count, 2 * p)
        cells = both[..., :p]
        nodes[..., count : 2 * count, :] = both[..., p:]
    nodes[..., :patches, :] = cells
    return nodes


def to_cells(nodes: Floats, patches: int = 1) -> Floats:
    """Return the inverse wavelet transform, which undoes `from_cells`."""
    *batch, total, p = nodes.shape
    cells = nodes[..., :patches, :]
    count = patches
    transform = two_scale(p - 1)
    while count < total:
        both = np.concatenate([cells, nodes[..., count : 2 * count, :]], axis=-1)
        count *= 2
        cells = (both.reshape(-1, 2 * p) @ transform).reshape(*batch, count, p)
    return cells
