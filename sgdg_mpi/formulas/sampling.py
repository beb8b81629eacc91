"""Points at which to try a formula. They are the same on every machine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.formula import Formula

Points = dict[str, Floats]

_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17])
MOST_VARIABLES = len(_STRIDES)


def scattered(count: int, dimensions: int, first: int = 0) -> Floats:
    """Points of a Kronecker sequence in the unit cube, of shape (dimensions, count)."""
    return np.asarray(np.modf(np.outer(_STRIDES[:dimensions], first + 1 + np.arange(count)))[0])


def sample(ranges: Mapping[str, Sequence[float]], count: int) -> Points:
    """The `scattered` points in a box, with every second one drawn towards the faces.

    Snapshots hold fingerprints that were taken at these points, so they must never change.
    """
    shares = scattered(count, len(ranges))
    shares[:, 1::2] = shares[:, 1::2] ** 2 * (3 - 2 * shares[:, 1::2])
    return {
        name: lower + (upper - lower) * share
        for (name, (lower, upper)), share in zip(ranges.items(), shares, strict=True)
    }


def finite(formula: Formula, **points: Floats) -> Floats:
    """The values of `formula`, with 0 at a singular point such as the end of the box."""
    return np.nan_to_num(formula(**points), nan=0, posinf=0, neginf=0)
