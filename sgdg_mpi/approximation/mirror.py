"""The signs that coefficients take when axes are reflected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space


def flip_signs(part: Space, coefficients: Floats, axes: Sequence[int]) -> None:
    """Mirror each element within its support, in place.

    The i-th Legendre polynomial has the parity of i, and the i-th wavelet that of p + i.
    """
    p = part.degree + 1
    for axis in axes:
        parity = np.arange(p) + p * (part.nodes[:, axis, None] > 0)
        rows = coefficients.reshape(len(part), p**axis, p, p ** (part.dimensions - 1 - axis))
        rows *= (-1.0) ** parity[:, None, :, None]
