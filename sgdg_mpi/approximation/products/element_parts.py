"""The *parts* of a function of position, which describe it locally on each element.

Along one axis an element has two parts: its own p = degree + 1 wavelet coefficients, and the p
Legendre coefficients of the sum of its ancestors on its support. In d dimensions it has 2^d parts,
with (2p)^d coefficients in all. The parts determine the function on the element's support, except
for what finer elements add.

`cells.py` and `sweeps.field_product` use the parts to work on one element without visiting its
ancestors. An element's *cells* are the halves of its support along each axis above level 0.
"""

from __future__ import annotations

from functools import cache, reduce

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise


class ElementParts:
    """Converts between coefficients and parts.

    Args:
        space: A space of 1 to 3 axes that holds its elements' parents.
        heights: For each element, 1 / sqrt(volume of one of its cells in the unit cube), or 0 to
            leave the element out of the largest modulus that `split` returns. By default all are
            left out.
    """

    def __init__(self, space: Space, heights: Floats | None = None) -> None:
        self._p = space.degree + 1
        self._axes = space.dimensions
        nodes = space.local_nodes
        parents = space.parents.T.astype(np.int64, order="C")
        # A left child is 0, a right child 1, the only child of level 0 is 2, and level 0 is -1.
        kinds = np.where(nodes > 1, nodes % 2, 3 * nodes - 1)
        transfers, self._sampling = _tables(space.degree)
        self._tree = parents, kinds, transfers
        self._kernel = specialise("parts", p=self._p, axes=self._axes)
        self._heights = np.zeros(len(space)) if heights is None else heights
        self._work = np.zeros(2 * (2 * self._p + 2) ** self._axes)

    def split(self, functions: Floats, parts: Floats) -> list[float]:
        """Write the parts of `functions` into `parts`, and return each function's largest modulus.

        Args:
            functions: The coefficients, with the shape (functions, elements, p^d).
            parts: The result, with the shape (elements, functions, (2p)^d). Level 0 has no
                ancestors, and the entries for their sum must be 0 on entry.
        """
        fixed = *self._tree, self._heights, self._sampling, parts.reshape(-1), self._work
        count = len(functions)
        return [self._kernel(each.ravel(), c, count, *fixed) for c, each in enumerate(functions)]

    def gather(self, parts: Floats) -> Floats:
        """Apply the transpose of `split`, and return an array of shape (functions, elements, p^d).

        The contents of `parts` are destroyed.
        """
        elements, count, _ = parts.shape
        p = self._p
        d = self._axes
        specialise("parts_back", p=p, axes=d)(parts.reshape(-1), count, *self._tree)
        wavelet_part = (slice(None),) * 2 + (slice(p),) * d
        own = parts.reshape(elements, count, *[2 * p] * d)[wavelet_part]
        return np.ascontiguousarray(own.swapaxes(0, 1)).reshape(count, elements, p**d)


class OnSupports:
    """Samples a function on the supports of some `elements` of `space`, as far as each resolves it.

    Each support has `count` evenly spaced points along each axis, and `count` must be even.
    """

    def __init__(self, space: Space, elements: Integers, count: int) -> None:
        self._parts = ElementParts(space)
        self._shape = len(space), 1, (2 * space.degree + 2) ** space.dimensions
        self._elements = elements
        levels = space.levels[elements]
        self._heights = space.patch_count**0.5 * 2 ** (levels.sum(axis=1, keepdims=True) / 2)
        whole = cell_values(space.degree, (np.arange(count) + 0.5) / count)[0]
        halves = np.hstack(
            [*cell_values(space.degree, (np.arange(count // 2) + 0.5) * 2 / count)[1:]]
        )
        patterns, groups = np.unique(levels > 0, axis=0, return_inverse=True)
        self._groups = [
            (groups.ravel() == i, reduce(np.kron, [halves if each else whole for each in pattern]))
            for i, pattern in enumerate(patterns)
        ]

    def __call__(self, function: Floats) -> Floats:
        """Return the values, (elements, points), for the coefficients on all of the space."""
        parts = np.zeros(self._shape)
        self._parts.split(function[None], parts)
        values = np.empty((len(self._elements), self._groups[0][1].shape[1]))
        for is_member, matrix in self._groups:
            values[is_member] = parts[self._elements[is_member], 0] @ matrix
        return np.asarray(values * self._heights)


def peak_points(degree: int) -> Floats:
    """Return the points of a unit cell at which the largest modulus of a field is looked for."""
    return np.linspace(0, 1, degree + 2)


def cell_values(degree: int, points: Floats) -> Floats:
    """Return the matrices from the two parts along an axis to the values at a cell's `points`.

    The shape is (3, 2p, points): for the whole of level 0, for a left half and for a right half.
    `points` lie in [0, 1]. The values lack the factor 1 / sqrt(cell's width).
    """
    p = degree + 1
    values = legendre.values(degree, points).T
    halves = np.roll(wavelets.two_scale(degree), p, axis=0).reshape(2 * p, 2, p).swapaxes(0, 1)
    return np.stack([np.pad(values, [(0, p), (0, 0)]), *(halves @ values)])


@cache
def _tables(degree: int) -> tuple[Floats, Floats]:
    """Return the flat arrays `transfers` and `sampling` of `kernels.field.parts`."""
    p = degree + 1
    transfers = np.roll(tables.child_polynomials(p, p), p, axis=2)  # wavelets first
    whole, left, right = cell_values(degree, peak_points(degree))
    sampling = np.hstack([whole, whole]), np.hstack([left, right])
    both_ways = np.concatenate([transfers, transfers.swapaxes(1, 2)], axis=None)
    return both_ways, np.concatenate(sampling, axis=None)
