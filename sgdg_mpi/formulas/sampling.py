"""Quasi-random points at which to evaluate a formula. They are the same on every machine.

The checks of the input and the estimates of a formula's size use these points. A lattice of as many
points would have very few values along each of six axes, and could fall on the zeros of a wave.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.formula import Formula

Points = dict[str, Floats]  # the coordinates of the points, by variable

_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17])
MOST_VARIABLES = len(_STRIDES)


def scattered(count: int, dimensions: int, first: int = 0) -> Floats:
    """Return points of a Kronecker sequence in the unit cube, of shape (dimensions, count).

    Coordinate i of point n is the fractional part of n sqrt(p_i), where p_i is the i-th prime and n
    starts at `first` + 1.
    """
    return np.asarray(np.modf(np.outer(_STRIDES[:dimensions], first + 1 + np.arange(count)))[0])


def sample(ranges: Mapping[str, Sequence[float]], count: int) -> Points:
    """Return `count` points in a box, with every second one drawn towards the box's faces.

    `ranges` maps each variable to its (lower, upper) ends. The result maps each variable to an
    array of shape (count,), so that `formula(**points)` evaluates a formula there.

    Snapshots hold fingerprints that were taken at these points, so the points must never change.
    """
    fractions = scattered(count, len(ranges))
    fractions[:, 1::2] = fractions[:, 1::2] ** 2 * (3 - 2 * fractions[:, 1::2])
    return {
        name: lower + (upper - lower) * fraction
        for (name, (lower, upper)), fraction in zip(ranges.items(), fractions, strict=True)
    }


def finite(formula: Formula, **points: Floats) -> Floats:
    """Return the values of `formula`, with 0 in place of any that is NaN or infinite."""
    return np.nan_to_num(formula(**points), nan=0, posinf=0, neginf=0)
