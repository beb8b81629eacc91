"""Chebyshev samples of a formula on a box, and series that stand in for its factors.

`low_rank.py` calls `sample`, checks the samples with `roughness`, and decomposes them into 1D
vectors. `transform` turns each vector into the coefficients of a `Series`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebval

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.formula import Formula


@dataclass(frozen=True)
class Range:
    """The interval over which one named variable runs."""

    name: str
    lower: float
    upper: float

    def at(self, unit: Floats) -> Floats:
        """Map points of [-1, 1] to this range."""
        return (self.lower + self.upper) / 2 + (self.upper - self.lower) / 2 * unit


class Series:
    """A Chebyshev series on a range. Beyond the range it keeps its value at the nearer end."""

    def __init__(self, coefficients: Floats, span: Range) -> None:
        self._coefficients = coefficients
        self._orders = np.arange(len(coefficients), dtype=np.float64)
        self._centre = (span.lower + span.upper) / 2
        self._radius = (span.upper - span.lower) / 2

    def __call__(self, x: Floats) -> Floats:
        unit = np.minimum(np.maximum((x - self._centre) / self._radius, -1.0), 1.0)
        if unit.size > 128:  # Clenshaw's loop over the orders pays only for many points
            return np.asarray(chebval(unit, self._coefficients))
        return np.asarray(np.cos(np.arccos(unit)[..., None] * self._orders) @ self._coefficients)


def sample(formula: Formula, ranges: Sequence[Range], counts: Sequence[int]) -> Floats:
    """Return the formula's values on a tensor grid of Chebyshev points of the first kind.

    The result has the shape `counts`, and the points descend along each axis.

    These points avoid the ends. Even counts avoid the centre too, where a vortex often has a
    removable singularity.
    """
    unit = np.ix_(*(np.cos(np.pi * (np.arange(count) + 0.5) / count) for count in counts))
    return formula(**{span.name: span.at(x) for span, x in zip(ranges, unit, strict=True)})


def transform(count: int, first: int = 0) -> Floats:
    """Return the matrix from `count` samples to the coefficients from order `first` on."""
    orders = np.arange(first, count)[:, None]
    angles = orders * (2 * np.arange(count) + 1) % (4 * count)
    return np.asarray(np.cos(np.pi / (2 * count) * angles) * np.where(orders, 2, 1) / count)


def roughness(samples: Floats, axis: int) -> float:
    """Estimate the error of interpolating `samples` along `axis`.

    The estimate is the sum of |c_n| over the last eighth of the Chebyshev coefficients c_n along
    that axis, maximised over the points of the other axes.
    """
    count = samples.shape[axis]
    last = np.tensordot(transform(count, count - max(count // 8, 2)), samples, (1, axis))
    return float(abs(last).sum(axis=0).max())
