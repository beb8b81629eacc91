"""Alpert's multiwavelets on the unit interval.

Node 0 holds the p = degree + 1 Legendre polynomials, and node 2^(l-1) + j the p wavelets of level l
on the j-th of 2^(l-1) cells. All are orthonormal on [0, 1], whatever the physical length of the
axis, so an integral over a box is the box's volume times a sum over coefficients.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre


@cache
def two_scale(degree: int) -> Floats:
    """The orthogonal matrix from the polynomials of two halves to (polynomials, wavelets).

    Orthonormalising the Legendre polynomials up to degree 2p - 1, as the halves see them, gives
    Alpert's choice: the i-th wavelet has p + i vanishing moments. Its sign makes the next positive.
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


def values(degree: int, level: int, points: Floats) -> tuple[Integers, Floats]:
    """The node of `level` that covers each point, and its p functions there along a last axis."""
    if level == 0:
        return np.zeros(points.shape, dtype=np.int64), legendre.values(degree, points)
    p, cells = degree + 1, 1 << level
    cell = np.clip((points * cells).astype(np.int64), 0, cells - 1)
    polynomials = legendre.values(degree, points * cells - cell) * np.sqrt(cells)
    left, right = np.hsplit(two_scale(degree)[p:], 2)
    wavelets = np.where(cell[..., None] & 1, polynomials @ right.T, polynomials @ left.T)
    return (cells + cell) >> 1, wavelets


def from_cells(cells: Floats) -> Floats:
    """The wavelet transform, from the polynomials of 2^L cells to the first 2^L nodes.

    Both have the shape (..., 2^L, p).
    """
    *batch, count, p = cells.shape
    nodes = np.empty_like(cells)
    transform = two_scale(p - 1).T
    while count > 1:
        count //= 2
        both = (cells.reshape(-1, 2 * p) @ transform).reshape(*batch, count, 2 * p)
        cells, nodes[..., count : 2 * count, :] = both[..., :p], both[..., p:]
    nodes[..., :1, :] = cells
    return nodes


def to_cells(nodes: Floats) -> Floats:
    """The inverse of `from_cells`."""
    *batch, total, p = nodes.shape
    cells, count = nodes[..., :1, :], 1
    transform = two_scale(p - 1)
    while count < total:
        both = np.concatenate([cells, nodes[..., count : 2 * count, :]], axis=-1)
        count *= 2
        cells = (both.reshape(-1, 2 * p) @ transform).reshape(*batch, count, p)
    return cells
