"""Orthonormal Legendre polynomials and Gauss quadrature on the unit interval."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """The points and weights of the Gauss-Legendre rule with `count` points."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def values(degree: int, points: ArrayLike) -> Floats:
    """The polynomials at `points`, along a new last axis."""
    x = np.asarray(points, dtype=np.float64)
    table = legendre.legvander(2 * x - 1, degree).reshape(*x.shape, degree + 1)
    return np.asarray(table * np.sqrt(2 * np.arange(degree + 1) + 1))


@cache
def derivative(degree: int) -> Floats:
    """The matrix whose entry (i, j) is the integral of the i-th's derivative times the j-th."""
    i, j = np.indices((degree + 1, degree + 1))
    return np.where((i > j) & ((i - j) % 2 == 1), 2 * np.sqrt((2 * i + 1) * (2 * j + 1)), 0.0)


def cell_points(level: int, count: int) -> Floats:
    """Gauss points of each of 2^level equal cells, of shape (cells, count)."""
    return np.asarray((np.arange(1 << level)[:, None] + gauss(count)[0]) / (1 << level))


def cell_coefficients(degree: int, samples: Floats) -> Floats:
    """Legendre coefficients, (..., cells, p), from values at `cell_points`, (..., cells, count)."""
    cells, count = samples.shape[-2:]
    points, weights = gauss(count)
    return np.asarray(samples @ (weights[:, None] * values(degree, points)) / np.sqrt(cells))
