"""Values of a sparse-grid function at the centres of 2^m equal cells along a patch's axes.

`DyadicLattice` plans the evaluation once for a set of elements, and can then be called for many
functions. `thinned` bounds the size of a lattice. The diagnostics and fields.h5 use both.

A *node* is the index of a level and a cell within a patch. All nodes of one level have these
points at the same offsets within their supports. So one matrix evaluates a whole level at once.
A *fibre* is a set of elements of one patch whose nodes differ along one axis only.

In shapes, p = degree + 1 and d is the number of axes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.grid.space import Space, unique_keys

_AT_ONCE = 1 << 14  # coefficients in a chunk of elements, unless that makes too many chunks
_BITS = 21  # bits for a node, when it is packed into one integer with the number of a fibre
# A patch may be a whole wavelength, whose phases too few cells would not see. So an axis falls
# below this level only after all axes have come down to it.
_SPARED_LEVEL = 2

# The elements of one level along an axis: the level, their indices, the fibre of each, and the
# position of each among the nodes of that level that cover a centre.
_LevelGroup = tuple[int, Integers, Integers, Integers]


def thinned(levels: Sequence[int], patches: Sequence[int], most_cells: float) -> list[int]:
    """Return `levels`, lowered until the box has at most `most_cells`, or one cell in each patch.

    The axis with the most cells is halved first.
    """
    levels = list(levels)
    while any(levels) and math.prod(patches) << sum(levels) > most_cells:
        priorities = [
            (min(level, _SPARED_LEVEL + 1), count << level)
            for level, count in zip(levels, patches, strict=True)
        ]
        levels[priorities.index(max(priorities))] -= 1
    return levels


class DyadicLattice:
    """Evaluates functions at the centres of a uniform grid of cells.

    Args:
        part: Any set of elements. The values from disjoint sets add up.
        levels: The m of each axis, along which a patch then has 2^m points.
        patches: The ascending patches for `by_patch`. They must include those of `part`, which are
            the default.
    """

    def __init__(self, part: Space, levels: Sequence[int], patches: Integers | None = None) -> None:
        self._degree = part.degree
        self._levels = levels
        self._patch_counts = part.patches
        self._patches = unique_keys(part.patch_of) if patches is None else patches
        # A cell holds 2^finer supports of a node's level. If it holds several, only the support
        # that starts at the cell's centre counts as covering the centre.
        finer = np.maximum(part.levels - 1 - np.array(levels), 0)
        covers_centre = part.local_nodes % (1 << finer) == (1 << finer) >> 1
        active = np.flatnonzero(covers_centre.all(axis=1))
        # The patch acts as one more axis, which is never evaluated.
        nodes = np.column_stack([part.local_nodes, self._patches.searchsorted(part.patch_of)])
        active = active[np.lexsort(nodes[active].T)]  # so that a chunk has few fibres
        count = max(_AT_ONCE // part.element_size, len(active) // 32, 1)
        chunks = (active[start : start + count] for start in range(0, len(active), count))
        self._chunks = [
            (chunk, unique_keys(nodes[chunk, -1]), self._plan(nodes[chunk])) for chunk in chunks
        ]

    def _plan(self, nodes: Integers) -> list[tuple[int, list[_LevelGroup]]]:
        """Return, for each axis in turn, the number of fibres and the elements grouped by level.

        Evaluating along one axis merges each fibre into a single element of the later axes.
        """
        plan = []
        for m in self._levels:
            # Number the fibres along the first axis, taking in one later axis at a time.
            fibres = np.zeros(len(nodes), dtype=np.int64)
            for column in nodes.T[1:]:
                fibres = np.unique(fibres << _BITS | column, return_inverse=True)[1]
            levels = level_of(nodes[:, 0])
            groups = []
            for level in np.flatnonzero(np.bincount(levels)).tolist():
                members = np.flatnonzero(levels == level)
                in_level = (nodes[members, 0] - (1 << level >> 1)) >> max(level - 1 - m, 0)
                groups.append((level, members, fibres[members], in_level))
            rest = np.empty((fibres.max() + 1, nodes.shape[1] - 1), dtype=np.int64)
            rest[fibres] = nodes[:, 1:]
            nodes = rest
            plan.append((len(nodes), groups))
        return plan

    def __call__(self, coefficients: Floats) -> Floats:
        """Return the values in the whole box, for `coefficients` of the shape (elements, p^d).

        An axis of B patches has B 2^m values.
        """
        values = self.by_patch(coefficients)
        sizes = list(zip(self._patch_counts, values.shape[1:], strict=True))
        box = np.zeros([size for pair in sizes for size in pair])  # (B_1, 2^m_1, B_2, ...)
        corners = np.unravel_index(self._patches, self._patch_counts)
        patches_first = np.moveaxis(box, range(0, box.ndim, 2), range(len(sizes)))
        patches_first[corners] = values
        return box.reshape([count * points for count, points in sizes])

    def by_patch(self, coefficients: Floats) -> Floats:
        """Return the values in each of the patches, with the shape (patches, 2^m_1, ..., 2^m_d)."""
        p = self._degree + 1
        shape = [1 << m for m in self._levels]
        total = np.zeros([len(self._patches), *shape])
        for chunk, patches, plan in self._chunks:
            data = coefficients[chunk]
            for m, (count, groups) in zip(self._levels, plan, strict=True):
                data = data.reshape(len(data), p, -1)
                values = np.zeros((count, 1 << m, data.shape[2]))
                for level, members, fibres, in_level in groups:
                    basis = _basis(self._degree, level, m)
                    by_node = values.reshape(count, -1, len(basis), data.shape[2])
                    by_node[fibres, in_level] += basis @ data[members]
                data = values.transpose(0, 2, 1)
            total[patches] += data.reshape(len(patches), *shape)
        return total * math.sqrt(math.prod(self._patch_counts))  # the basis is normed on the box


@cache
def _basis(degree: int, level: int, m: int) -> Floats:
    """Return a node's functions at the centres that it covers, with the shape (points, p)."""
    covered = 1 << max(m - max(level - 1, 0), 0)
    return wavelets.values(degree, level, (np.arange(covered) + 0.5) / (1 << m))[1]
