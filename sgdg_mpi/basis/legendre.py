"""Orthonormal Legendre polynomials and Gauss quadrature on the unit interval.

The polynomials are phi_i(x) = sqrt(2i + 1) P_i(2x - 1), for i from 0 to the degree. There are
p = degree + 1 of them.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the points and weights of the Gauss-Legendre rule with `count` points on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def values(degree: int, points: ArrayLike) -> Floats:
    """Return phi_i at `points`, with the shape (*points.shape, p)."""
    x = np.asarray(points, dtype=np.float64)
    table = legendre.legvander(2 * x - 1, degree).reshape(*x.shape, degree + 1)
    return np.asarray(table * np.sqrt(2 * np.arange(degree + 1) + 1))


@cache
def derivative(degree: int) -> Floats:
    """Return the matrix D of shape (p, p), where D[i, j] is the integral of phi_i' phi_j."""
    i, j = np.indices((degree + 1, degree + 1))
    return np.where((i > j) & ((i - j) % 2 == 1), 2 * np.sqrt((2 * i + 1) * (2 * j + 1)), 0.0)


def cell_points(level: int, count: int) -> Floats:
    """Return the Gauss points of each of 2^level equal cells, with the shape (cells, count)."""
    return np.asarray((np.arange(1 << level)[:, None] + gauss(count)[0]) / (1 << level))


def cell_coefficients(degree: int, samples: Floats) -> Floats:
    """Project a function on the polynomials of each cell, scaled to be orthonormal on [0, 1].

    `samples` holds the function at `cell_points`, with the shape (..., cells, count). The result
    has the shape (..., cells, p).
    """
    cells, count = samples.shape[-2:]
    points, weights = gauss(count)
    return np.asarray(samples @ (weights[:, None] * values(degree, points)) / np.sqrt(cells))
