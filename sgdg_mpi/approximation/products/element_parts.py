"""The *parts* of a function of position: on each element, its wavelets and its ancestors' sum.

Along each axis an element has two, so there are 2^d. They fix the function on the element's
support, but for what finer elements add.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise


class ElementParts:
    """Converts between coefficients and parts, on a `space` of 1 to 3 axes that holds its parents.

    Peaks are looked for on the elements whose `heights`, the scales of their halves, are not 0.
    """

    def __init__(self, space: Space, heights: Floats | None = None) -> None:
        self._p, self._axes, nodes = space.degree + 1, space.dimensions, space.nodes
        parents = space.parents.T.astype(np.int64, order="C")
        kinds = np.where(nodes > 1, nodes % 2, 3 * nodes - 1)
        transfers, self._sampling = _tables(space.degree)
        self._tree = parents, kinds, transfers
        self._heights = np.zeros(len(space)) if heights is None else heights
        self._work = np.zeros(2 * (2 * self._p + 2) ** self._axes)

    def split(self, functions: Floats, parts: Floats) -> list[float]:
        """Overwrite `parts`, (elements, functions, (2p)^d), and give each function's peak.

        The entries that level 0 lacks must be 0.
        """
        kernel = specialise("parts", p=self._p, axes=self._axes)
        fixed = *self._tree, self._heights, self._sampling, parts.reshape(-1), self._work
        return [kernel(each.ravel(), c, len(functions), *fixed) for c, each in enumerate(functions)]

    def gather(self, parts: Floats) -> Floats:
        """The transpose of `split`, which uses up `parts`: (functions, elements, p^d)."""
        (elements, count, _), p, d = parts.shape, self._p, self._axes
        specialise("parts_back")(parts, *self._tree, p)
        own = parts.reshape(elements, count, *[2 * p] * d)[(slice(None),) * 2 + (slice(p),) * d]
        return np.ascontiguousarray(own.swapaxes(0, 1)).reshape(count, elements, p**d)


def peak_points(degree: int) -> Floats:
    """Where, in each cell, the largest modulus of a field is looked for."""
    return np.linspace(0, 1, degree + 2)


def cell_values(degree: int, points: Floats) -> Floats:
    """From the two parts along an axis to values, on level 0 and on each half: (3, 2p, points)."""
    p, values = degree + 1, legendre.values(degree, points).T
    halves = np.roll(wavelets.two_scale(degree), p, axis=0).reshape(2 * p, 2, p).swapaxes(0, 1)
    return np.stack([np.pad(values, [(0, p), (0, 0)]), *(halves @ values)])


@cache
def _tables(degree: int) -> tuple[Floats, Floats]:
    """The `transfers` and the `sampling` of `kernels.field.parts`."""
    p = degree + 1
    transfers = np.roll(tables.child_polynomials(p, p), p, axis=2)  # wavelets first
    whole, left, right = cell_values(degree, peak_points(degree))
    sampling = np.hstack([whole, whole]), np.hstack([left, right])
    return np.concatenate([transfers, transfers.swapaxes(1, 2)], None), np.concatenate(
        sampling, None
    )
