"""The signs that coefficients take when axes are reflected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space


def flip_signs(part: Space, coefficients: Floats, axes: Sequence[int]) -> None:
    """Mirror each element's function about the middle of its support along `axes`, in place.

    Legendre polynomial i changes by (-1)^i, and wavelet i by (-1)^(p + i). Here p = degree + 1.
    To reflect a whole function, the elements must also move to their mirror images
    (`grid.refinement.mirrored`).

    `part` is any set of elements, and `coefficients` is contiguous, of shape (elements, p^d).
    """
    p = part.degree + 1
    for axis in axes:
        parity = np.arange(p) + p * (part.local_nodes[:, axis, None] > 0)
        rows = coefficients.reshape(len(part), p**axis, p, p ** (part.dimensions - 1 - axis))
        rows *= (-1.0) ** parity[:, None, :, None]
